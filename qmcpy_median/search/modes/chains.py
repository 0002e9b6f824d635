"""Short Markov chains, which find mass that a mixture's own points never reach."""

from collections.abc import Iterator

import numpy as np

from ...maps.mixture import Mixture
from ..effort import stratified_uniforms
from ..regression import Sample, join_samples
from .ascent import LogDensity

CHAINS = 256  # They step together, so that a step is one call of f.
_KEPT, _APART = 4, 4  # The last few states of each chain are kept, so many steps apart.
_LEVELS, _THINNING = 4, 4  # The last level on each side holds 1/512 of the mass.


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
    """Points that follow f, with more of them where it is highest and where it is lowest.

    The neck of a funnel is too narrow for the steps that suit its middle, and its mouth too wide.
    Here each level keeps the most extreme points, and moves them by their own differences
    (ter Braak), which shrink or grow with them. Without this, about one deep funnel in ten has 1%
    of its mass left out, and gives no warning.

    Args:
        start: Points that follow f, with equal weights.
    """
    halves = np.array_split(np.argsort(start.log_target, kind="stable"), 2)
    return join_samples([
        part
        for sign, half in zip((-1, 1), halves, strict=True)
        for part in _levels(f, start.y[:, half], start.log_target[half], sign, rng)
    ])  # fmt: skip


def _levels(
    f: LogDensity, y: np.ndarray, logs: np.ndarray, sign: int, rng: np.random.Generator
) -> Iterator[Sample]:
    """Each level's points that fall short of the next, as sign · f rises."""
    d, chains = len(y), CHAINS // 2
    for depth in range(_LEVELS + 1):
        level = np.quantile(sign * logs, 1 - 1 / _THINNING) if depth < _LEVELS else np.inf
        short = sign * logs < level
        source = logs[short] + depth * np.log(_THINNING) + np.log(len(logs))
        yield Sample(y[:, short], logs[short], source)
        if short.all():
            return
        chosen = np.resize(rng.permutation(np.flatnonzero(~short)), chains)
        y, logs = y[:, chosen], logs[chosen]
        for _ in range(8 + min(d, 16)):
            lengths = 1.7 / np.sqrt(d) * np.exp(rng.uniform(-1.5, 0.5, chains))
            new = y + lengths * (y[:, rng.permutation(chains)] - y[:, rng.permutation(chains)])
            new_logs = f(new)
            taken = (sign * new_logs >= level) & (new_logs >= logs + np.log(rng.random(chains)))
            y, logs = np.where(taken, new, y), np.where(taken, new_logs, logs)
