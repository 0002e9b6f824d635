"""Short Markov chains, which find mass that a mixture's own points never reach."""

import numpy as np

from ...maps.mixture import Mixture
from ..effort import stratified_uniforms
from ..regression import Sample, join_samples
from .ascent import LogDensity

CHAINS = 256  # They step together, so that a step is one call of f.
_KEPT, _APART = 4, 4  # The last few states of each chain are kept, so many steps apart.
_LEVELS, _THINNING = 4, 4  # The last level holds the highest 1/256 of the mass.


def metropolis_steps(
    f: LogDensity, mixture: Mixture, start: Sample, steps: int, rng: np.random.Generator
) -> Sample:
    """Points that follow f, by Metropolis steps from points that are drawn from a sample.

    Each chain moves in the scores of its nearest flow, with steps of many lengths.
    """
    chosen = np.searchsorted(np.cumsum(start.weights), stratified_uniforms(CHAINS, rng))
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
    return join_samples(kept)


def subset_simulation(f: LogDensity, start: Sample, rng: np.random.Generator) -> Sample:
    """Points that follow f, with more of them where it is highest, by subset simulation.

    The neck of a funnel is too narrow for the steps that suit its mouth. Here each level keeps the
    highest points, and moves them by their own differences (ter Braak), which shrink with the neck.
    Without this, about one deep funnel in ten has 1% of its mass left out, and gives no warning.

    Args:
        start: Points that follow f, with equal weights.
    """
    (d, _), y, logs, parts = start.y.shape, start.y, start.log_target, []
    for depth in range(_LEVELS + 1):
        level = np.quantile(logs, 1 - 1 / _THINNING) if depth < _LEVELS else np.inf
        below = logs < level
        source = logs[below] + depth * np.log(_THINNING) + np.log(len(logs))
        parts.append(Sample(y[:, below], logs[below], source))
        if below.all():
            break
        chosen = np.resize(rng.permutation(np.flatnonzero(~below)), CHAINS)
        y, logs = y[:, chosen], logs[chosen]
        for _ in range(8 + min(d, 16)):
            lengths = 1.7 / np.sqrt(d) * np.exp(rng.uniform(-1.5, 0.5, CHAINS))
            new = y + lengths * (y[:, rng.permutation(CHAINS)] - y[:, rng.permutation(CHAINS)])
            new_logs = f(new)
            taken = new_logs >= np.maximum(level, logs + np.log(rng.random(CHAINS)))
            y, logs = np.where(taken, new, y), np.where(taken, new_logs, logs)
    return join_samples(parts)
