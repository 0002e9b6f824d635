"""Mixture weights for multiple importance sampling: the power heuristic of Veach and Guibas (1995).

With one point drawn from each of the densities q_k,

    ∫ f = Σ_k E_k[f · w_k],   where   w_k = q_k^(p − 1) / Σ_j q_j^p,

for any power p. p = 1 is the balance heuristic. A higher power gives each region more wholly to the
density that is largest there, and makes the crossover between two of them sharper.

Densities are given as logarithms, of shape (components, ...), and −inf is allowed.
"""

import numpy as np


def log_shares(log_densities: np.ndarray, power: float) -> np.ndarray:
    """log(q_k^p / Σ_j q_j^p) for every k: a partition of unity. The q_k may have any one scale."""
    relative = power * (log_densities - log_densities.max(0))
    return relative - np.log(np.exp(relative).sum(0))


def weight(log_densities: np.ndarray, component: int, power: float) -> np.ndarray:
    """w_k, at points that were drawn from component k."""
    if len(log_densities) == 1:
        return np.exp(-log_densities[0])
    largest = log_densities.max(0)
    relative = log_densities - largest
    own = 0.0 if power == 1 else (power - 1) * relative[component]
    return np.exp(own - largest) / np.exp(power * relative).sum(0)
