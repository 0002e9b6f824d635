"""Fitting a `Tilting` to the failures, by the cross-entropy method (Rubinstein, 1997).

The best tilt has the mean of the failures that it is responsible for.
"""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...integrands.cube import EDGE
from ...maps.mixture import dyadic_shares
from ...maps.roots import bisected_bracket
from ...maps.sharing import log_shares
from ...maps.tilting import ScoreCells, Tilting
from ..effort import stratified_uniforms
from ..evaluator import Exhausted
from .reaching import MarginAt

_ROUNDS = 6  # A cap on the cost. Each starts from failures, so none is spent on reaching them.
_UNTILTED = 1 / 16  # The share of the points that bounds every weight by 16.
_KEPT = 0.1  # The weight of the first failures in every fit, so that no cut set is forgotten.


class TriedTilting(NamedTuple):
    """A tilting, and the failures among its pilot points with their weights, of mean 1."""

    tilting: Tilting
    probability: float
    z: np.ndarray
    weights: np.ndarray
    variance: float


def with_means(
    means: np.ndarray,
    masses: np.ndarray,
    edges: Mapping[int, np.ndarray],
    untilted: float = _UNTILTED,
) -> Tilting:
    """The tilting whose components have these means (k, d), with shares about as their masses."""
    shares = np.r_[untilted, dyadic_shares(masses, 1 - untilted)]
    tilting = Tilting(np.r_[0 * means[:1], means], shares, edges)
    tilts = tilting.tilts.copy()
    for j, cells in tilting.cells.items():
        # No value's probability is taken to 1, since the failures may not have shown all others.
        wanted = 0.98 * means[:, j]

        def is_above(
            theta: np.ndarray, cells: ScoreCells = cells, wanted: Any = wanted
        ) -> np.ndarray:
            return np.asarray(cells.tilted(theta)[0] @ cells.ranks > wanted)

        tilts[1:, j] = bisected_bracket(is_above, np.full(len(means), -64.0), 128.0, 24)[0]
    return replace(tilting, tilts=tilts)


def em_step(tilting: Tilting, z: np.ndarray, weights: np.ndarray) -> Tilting:
    """One step of expectation and maximization, on weighted failures."""
    s = tilting.statistics(z)
    owned = np.exp(log_shares(tilting.log_densities(s)[1:], 1)) * weights / weights.sum()
    owned = owned[owned.sum(1) > 1e-3]
    return with_means(owned @ s.T / owned.sum(1, keepdims=True), owned.sum(1), tilting.edges)


def tuned_tilting(
    margin: MarginAt,
    failures: np.ndarray,
    centres: np.ndarray,
    edges: Mapping[int, np.ndarray],
    rng: np.random.Generator,
) -> TriedTilting | None:
    """The best of a few rounds, or None if no pilot point fails.

    Args:
        failures: From Markov chains, of shape (d, n).
        centres: Of shape (k, d). Each starts a component.
    """
    means = Tilting(centres, np.ones(0), edges).statistics(centres.T).T
    (d, count), tilting, best = failures.shape, with_means(means, np.ones(len(means)), edges), None
    tilting = em_step(tilting, failures, np.ones(count))
    n = max(1024, 32 * d)
    with contextlib.suppress(Exhausted):
        for done in range(_ROUNDS):
            z, weights = tilting.draw(
                np.c_[stratified_uniforms(n, rng), rng.uniform(EDGE, 1, (n, d - 1))]
            )
            if not (failing := margin(z) <= 0).any():
                break
            probability = float(weights[failing].sum() / n)
            z, weights = z[:, failing], weights[failing] / probability
            tried = TriedTilting(tilting, probability, z, weights, weights @ weights / n - 1)
            # A poor tilting has a low estimate, and looks quiet, so each but the last is replaced.
            settled = best is not None and done > 1 and 0.7 < tried.variance / best.variance < 1.4
            best = tried
            if settled:
                break
            capped = np.minimum(weights, weights.sum() / np.sqrt(len(weights)))
            pooled = np.r_[capped / capped.sum(), np.full(count, _KEPT / count)]
            tilting = em_step(tilting, np.c_[z, failures], pooled)
            n = min(2 * n, max(4096, 64 * d))
    return best
