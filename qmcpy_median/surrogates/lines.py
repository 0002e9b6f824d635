"""Choosing each coordinate's polynomials, from a few values along a line."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import ndtr

from .bases import HERMITE, LEGENDRE, WARPS, Warp, axis_of

# Normal scores. The first few tell Legendre from Hermite; all of them tell the warps apart.
_SCORES = np.array(
    [0, -0.75, 0.75, -1.6, 1.6, -3, 3, -0.37, 0.37, -1.15, 1.15, -2.05, 2.05, -2.5, 2.5, -3.8, 3.8]
)
_FIRST = 7  # So many of those scores choose between Legendre and Hermite polynomials.
_MARGIN = 1.5  # By which a warp must beat Legendre, whose variable costs nothing.
_GAPS = 0.5 ** np.array([19, 25, 31])  # From an end. If f is smooth, its changes shrink as they do.
# In tolerances. An end with more is fitted as singular, which √t · log t needs at 1e-8.
_SINGULAR_MASS = 0.01


@cache
def _residuals(warps: tuple[Warp, ...], count: int) -> np.ndarray:
    """For each warp, a matrix from values at the first `count` scores to orthogonal components."""
    scores = _SCORES[:count]
    ordered = np.sort(scores)
    cells = np.diff(ndtr(np.r_[-np.inf, (ordered[1:] + ordered[:-1]) / 2, np.inf]))
    roots = np.sqrt(cells[np.searchsorted(ordered, scores)])
    designs = [axis_of(warp).polynomials(ndtr(scores), count) * roots[:, None] for warp in warps]
    return np.array([np.linalg.qr(design)[0].T * roots for design in designs])


def _left_over(values: np.ndarray, warps: tuple[Warp, ...]) -> np.ndarray:
    """What is left after 0, 1, 2... terms: (lines, warps, terms) from (rows, lines, points)."""
    components = np.tensordot(values, _residuals(warps, values.shape[-1]), (2, 2))
    return np.sqrt(np.cumsum((components**2).sum(0)[..., ::-1], -1)[..., ::-1])


def choose_warps(
    evaluate: Callable[[np.ndarray], np.ndarray], anchors: np.ndarray, accuracy: float
) -> tuple[list[Warp], np.ndarray]:
    """A warp for each coordinate, and what is left there after 0, 1, 2... terms.

    Args:
        evaluate: Maps points (n, d) to values (rows, n), in units of the tolerances.
        anchors: For each coordinate, a point through which its line goes.
        accuracy: A coordinate that reaches this with a few terms gets no closer look.
    """
    d = len(anchors)

    def along(coordinates: np.ndarray, scores: np.ndarray) -> np.ndarray:
        x = np.repeat(anchors[coordinates, None], len(scores), 1)
        x[np.arange(len(coordinates)), :, coordinates] = ndtr(scores)
        return evaluate(x.reshape(-1, d)).reshape(-1, len(coordinates), len(scores))

    values = along(np.arange(d), _SCORES[:_FIRST])
    left = _left_over(values, (LEGENDRE, HERMITE))
    noise = 1e-13 * left[:, :1, 0]
    best = np.argmin((left[..., _FIRST - 2] + noise) * [1, _MARGIN], 1)
    warps, left = [(LEGENDRE, HERMITE)[k] for k in best], left[np.arange(d), best]
    # Hermite's nodes go deep into the tails, so it is taken on trust only if nothing is left.
    enough = np.maximum(np.where(best, 0.03, 1) * accuracy, noise[:, 0])
    if len(unsure := np.flatnonzero(left[:, _FIRST - 2] > enough)):
        values = np.concatenate([values[:, unsure], along(unsure, _SCORES[_FIRST:])], -1)
        closer = _left_over(values, WARPS)
        score = np.log(closer[..., 5:11] + 0.03 * enough[unsure, None, None] + 1e-300).mean(-1)
        score[:, 0] -= np.log(_MARGIN)
        for j, k, found in zip(unsure, score.argmin(1), closer, strict=True):
            warps[j], left[j] = WARPS[k], found[k, :_FIRST]
    return _open_singular_ends(evaluate, anchors, warps), left


def _open_singular_ends(
    evaluate: Callable[[np.ndarray], np.ndarray], anchors: np.ndarray, warps: list[Warp]
) -> list[Warp]:
    """The warps, uncut at each end where f is singular enough to matter.

    A cut end fits the bulk of such a function best, and then stalls at the mass that it leaves.
    """
    ends = np.array(warps)
    coordinates, sides = np.nonzero((abs(ends - 0.5) > 0.46) & (abs(ends - 0.5) < 0.5))
    if not len(sides):
        return warps
    x = np.repeat(anchors[coordinates, None], len(_GAPS), 1)
    x[np.arange(len(sides)), :, coordinates] = abs(sides[:, None] - _GAPS)
    values = evaluate(x.reshape(-1, len(anchors))).reshape(-1, len(sides), len(_GAPS))
    outer, inner = np.linalg.norm(np.diff(values), axis=0).T
    singular = (inner > 1.5 * outer * _GAPS[1] / _GAPS[0]) & (outer * _GAPS[0] > _SINGULAR_MASS)
    ends[coordinates[singular], sides[singular]] = sides[singular]
    return [Warp(*pair) for pair in ends.tolist()]
