"""The ways to sample a failure region, each of which gives weighted points for those of a cube."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ...integrands.normal import scores
from ...maps.flow import log_normal
from ...maps.lines import LineMixture, Margins
from ...maps.mixture import Mixture
from ...maps.tilting import Tilting

Sampler: TypeAlias = LineMixture | Mixture | Tilting


def stored_sampler(arrays: Mapping[str, np.ndarray]) -> Sampler | None:
    """The one that has these arrays, or None for points that are not moved."""
    if "tilts" in arrays:
        return Tilting.from_arrays(arrays)
    if "depths" in arrays:
        return LineMixture.from_arrays(arrays)
    return Mixture.from_arrays(arrays) if "shares" in arrays else None


def weighted_points(
    sampler: Sampler | None, margins: Margins, typical: float, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Scores (d, k · n) for n points of the cube, and their weights, which are not negative.

    For any function of the scores, its k weighted values add up to one with the same mean.

    Args:
        margins: Called only by lines, to guess where they enter the region.
        typical: About the region's probability.
    """
    if sampler is None:
        return scores(x.T), np.ones(len(x))
    if isinstance(sampler, Tilting):
        return sampler.draw(x)
    if isinstance(sampler, LineMixture):
        lines = sampler.sample(margins, x[:, 0], scores(x.T[1:]))
        return lines.points, lines.terms
    drawn = sampler.draw(x[:, 0], scores(x.T[1:]))
    return drawn.y, typical * drawn.weights(log_normal(drawn.y) - np.log(typical)) / sampler.cost


def nearby_point(sampler: Sampler | None, x: np.ndarray) -> np.ndarray:
    """The scores (d,) at or near which one point of the cube is evaluated, for messages."""
    if isinstance(sampler, LineMixture):
        lines = sampler.lines(x[:1], scores(x[1:, None]))
        return lines.at(np.array([sampler.families[lines.family[0]].depth]))[:, 0]
    return weighted_points(sampler, lambda z, weights: weights, 1.0, x[None])[0][:, 0]


def affordable(sampler: Sampler | None, most: int) -> Sampler | None:
    """The sampler, or a cheaper one like it, that takes at most so many evaluations for a point."""
    if not isinstance(sampler, LineMixture) or sampler.cost <= most:
        return sampler
    return replace(sampler, steps=most - 2) if most >= 2 else None
