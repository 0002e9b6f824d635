"""Short Markov chains, which find mass that a mixture's own points never reach."""

import numpy as np

from ..maps.mixture import Mixture
from .effort import stratified
from .modes import LogDensity
from .regression import Sample

CHAINS = 256
_KEPT, _APART = 4, 4  # The last few states of each chain are kept, so many steps apart.


def wandered(
    f: LogDensity, mixture: Mixture, start: Sample, steps: int, rng: np.random.Generator
) -> Sample:
    """Points that follow f, by Metropolis steps from points that are drawn from a sample.

    Each chain moves in the scores of its nearest flow, with steps of many lengths.
    """
    chosen = np.searchsorted(np.cumsum(start.weights), stratified(CHAINS, rng))
    chosen = np.minimum(chosen, len(start.log_target) - 1)
    y, logs, d = start.y[:, chosen], start.log_target[chosen], mixture.d
    owners = np.argmax([flow.log_density(y) for flow in mixture.flows], 0)
    groups = [(mixture.flows[k], owners == k) for k in np.unique(owners).tolist()]
    w, log_jacobian = np.empty(y.shape), np.empty(CHAINS)
    for flow, own in groups:
        w[:, own], log_jacobian[own] = flow.backward(y[:, own])
    kept = []
    for left in reversed(range(steps)):
        lengths = 2.4 / np.sqrt(d) * np.exp(rng.uniform(-1.5, 0.7, CHAINS))
        new_w = w + lengths * rng.standard_normal(w.shape)
        new_y, new_jacobian = np.empty(y.shape), np.empty(CHAINS)
        for flow, own in groups:
            new_y[:, own], new_jacobian[own] = flow.forward(new_w[:, own])
        new_logs = f(new_y)
        taken = np.log(rng.random(CHAINS)) < new_logs + new_jacobian - logs - log_jacobian
        w, y = np.where(taken, new_w, w), np.where(taken, new_y, y)
        logs, log_jacobian = np.where(taken, [new_logs, new_jacobian], [logs, log_jacobian])
        if left % _APART == 0 and left < _KEPT * _APART:
            kept.append(Sample(y, logs, logs))
    return Sample(*(np.concatenate(parts, -1) for parts in zip(*kept, strict=True)))
