"""A ladder of tilts, one rung for each depth of a tail, which serves many thresholds at once."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy import linalg, special, stats

from ...integrands.cube import EDGE
from ...maps.flow import log_total
from ...maps.tilting import Tilting
from ..effort import stratified_uniforms
from ..failures.cross_entropy import with_means

_ROUNDS = 2  # Of moving the tilts to the means of their weighted points.
_UNTILTED = 1 / 16  # The share of the points that bounds every weight by 16.
_MOST_DIRECTIONS = 16  # With more design points the boundary is round, and no tilt suits it.
# A plane gives a tilt its direction if it explains this share of the loss's variance there. It is
# then far more precise than a mean of points, and nets see the boundary as a step in one
# coordinate.
_PLANAR = 0.8
_DEGREE = 4  # Of the polynomials in the values' ranks, from which a plane's normal is found.
_FURTHER = 1.5, 3.5  # In scores. They hold the mean excess of Pareto's law down to an index of 1.5.


def fitted_ladder(
    loss: Callable[[np.ndarray], np.ndarray],
    rungs: list[tuple[float, np.ndarray]],
    design_points: np.ndarray,
    edges: Mapping[int, np.ndarray],
    goes_on: bool,
    rng: np.random.Generator,
) -> Tilting | None:
    """By the cross-entropy method, for each rung and each direction.

    Args:
        loss: From scores (d, n) to values, whose upper tail is wanted.
        rungs: Thresholds, each with points of a Markov chain (d, n) that lie beyond it.
        design_points: Of shape (d, k), for the highest threshold.
        goes_on: Whether to add rungs beyond the last, for the mean of a heavy tail.
    """
    d = len(rungs[0][1])
    directions = (design_points / np.linalg.norm(design_points, axis=0)).T
    directions = directions[np.isfinite(directions).all(1) & (not edges)]
    if len(directions) > _MOST_DIRECTIONS:
        return None
    means, levels = list[np.ndarray](), list[float]()
    for threshold, z in rungs:
        if len(directions) > 1:
            own = directions * (directions @ z).max(0).mean()
        else:
            own = _mean_of_chains(z, edges)[None]
        means, levels = [*means, *own], levels + [threshold] * len(own)
    ladder = with_means(np.array(means), np.ones(len(means)), edges, _UNTILTED)
    n = min(max(256, 12 * d), 1024) * min(len(means) + 1, 16)
    for _ in range(_ROUNDS):
        z, weights = ladder.draw(
            np.c_[stratified_uniforms(n, rng), rng.uniform(EDGE, 1, (n, d - 1))]
        )
        values, s = loss(z), ladder.statistics(z)
        logs, masses = ladder.log_densities(s)[1:], np.ones(len(means))
        near = np.exp(logs + np.log(weights)) * np.isfinite(values)
        for k, threshold in enumerate(levels):
            same = np.equal(levels, threshold)
            own = weights * (values > threshold)
            whole, own = own.sum(), own * np.exp(logs[k] - log_total(logs[same]))
            if np.count_nonzero(own) < 8:
                continue
            masses[k], own = (
                own.sum() / whole + 0.02,
                np.minimum(own, own.sum() / np.sqrt(np.count_nonzero(own))),
            )
            means[k] = s @ own / own.sum()
            if (
                not edges
                and (normal := _normal_of_plane(z, np.nan_to_num(values), near[k])) is not None
            ):
                means[k] = normal * (normal @ z @ own / own.sum())
        ladder = with_means(np.array(means), masses, edges, _UNTILTED)
    if not goes_on or edges:
        return ladder
    last = np.equal(levels, max(levels))
    tilts, depths = (
        np.array(means)[last],
        np.linalg.norm(np.array(means)[last], axis=1, keepdims=True),
    )
    deeper = [tilts * (1 + step / (depths + 1e-9)) for step in _FURTHER]
    masses = np.r_[masses, np.outer(0.5 ** np.arange(1, len(deeper) + 1), masses[last]).ravel()]
    return with_means(np.concatenate([means, *deeper]), masses, edges, _UNTILTED)


def first_ladder(chains: list[np.ndarray], edges: Mapping[int, np.ndarray]) -> Tilting:
    """One that takes no evaluation: a tilt to the mean of each set of points (d, n)."""
    means = np.array([_mean_of_chains(z, edges) for z in chains])
    return with_means(means, np.ones(len(means)), edges, 4 * _UNTILTED)


def _mean_of_chains(z: np.ndarray, edges: Mapping[int, np.ndarray]) -> np.ndarray:
    return np.asarray(Tilting(z.T[:1], np.ones(1), edges).statistics(z).mean(1))


def _normal_of_plane(z: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray | None:
    """The direction along which the values are most nearly a monotone function of one score.

    That is the first canonical direction between the scores and polynomials in the values' ranks.
    """
    kept = weights > 0.05 * weights.max()
    if kept.sum() < 3 * len(z) + 4 * _DEGREE or not np.ptp(values[kept]):
        return None
    z, values, roots = z[:, kept], values[kept], np.sqrt(weights[kept])
    ranks = special.ndtri((stats.rankdata(values) - 0.5) / len(values))
    features = np.r_[ranks ** np.arange(1, _DEGREE + 1)[:, None], values[None] / np.ptp(values)]
    left, right = ((a - np.average(a, 1, roots**2)[:, None]) * roots for a in (z, features))
    basis, triangle = np.linalg.qr(left.T)
    directions, cosines, _ = np.linalg.svd(basis.T @ linalg.orth(right.T, 1e-9), False)
    if cosines[0] ** 2 < _PLANAR:
        return None
    normal = np.linalg.solve(triangle, directions[:, 0])
    return np.asarray(normal / np.linalg.norm(normal))
