"""A pilot that sets each rare value in turn, and sees how far f moves.

It starts from a few base points, at which no variable is rare, and changes one variable at a time.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...spaces.distributions.base import Distribution
from ...spaces.distributions.rare import Band, RareVariable, bands, common_values

# Evaluations on bands in all, and for each variable if that is more. They are a thirteenth of a
# first level.
_PROBES, _PROBES_EACH = 256, 8
_CLOSE_PROBES = 2048  # Enough to probe each atom of most tails.
_MOST_LISTED = 2048  # Values that the user has listed get a probe each, up to this many.
# The base points, for an effect that needs other variables to be in some range.
_BASES, _MOST_BASES = 4, 32
_JOINT_PROBES, _MOST_JOINED = 128, 16  # For rare values that act together, and their number.
_FEW_BANDS = 8  # A variable with more has a tail, whose joint effects the first levels see.
# A step of f inside a band shows only in the next. The band's share of the integral is then taken
# to be up to this many times the next one's. Without it a threshold in a long tail is missed.
_NEXT_BAND = 64
_NUMBERS_PER_CALL = 2**21  # 16 MB of coordinates, for flat memory.

Values = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Effects(NamedTuple):
    """What the pilot has found. The last axis of an array is the output.

    Attributes:
        events: The bands that each event needs at once. First comes every band alone.
        heights: For each event, how far f moves beyond where the common values take it.
        steps: How far the common values move f, as the root of a sum of squares.
        common: The values at the base points.
    """

    bands: list[Band]
    events: list[tuple[int, ...]]
    heights: np.ndarray
    steps: np.ndarray
    common: np.ndarray


def probe(
    distribution: Distribution,
    variables: Sequence[RareVariable],
    values_at: Values,
    rng: np.random.Generator,
    most: int,
    closely: bool = False,
) -> Effects | None:
    """Run the pilot, unless even one base point would take more than `most` evaluations.

    Args:
        values_at: Takes values of X and the probability that each stands for. It gives f with
            the shape (points, outputs), and NaN where f fails.
        closely: Whether to spend more, on narrower bands.
    """
    budget = min(max(_CLOSE_PROBES if closely else _PROBES, _PROBES_EACH * len(variables)), most)
    found = list(_bands(variables, budget, most))
    # The least and the greatest common value of each variable that has several.
    ends = [
        (k, one.pieces.values[piece])
        for k, one in enumerate(variables)
        if len(common := np.flatnonzero(~one.pieces.rare)) > 1
        for piece in common[[0, -1]]
    ]
    if (per_base := 1 + len(ends) + len(found)) > most:
        return None
    fewest = min(_BASES, min(_CLOSE_PROBES, most) // per_base)
    count = int(np.clip(max(budget // per_base, fewest), 1, _MOST_BASES))

    def stratified(*shape: int) -> np.ndarray:
        order = rng.permuted(np.broadcast_to(np.arange(count), (*shape, count)), axis=-1)
        return (order + rng.random((*shape, count))) / count

    bases = np.array(distribution.draw(stratified(distribution.cube_d).T))
    for one in variables:
        bases[:, one.column] = common_values(one.pieces, stratified())
    settings = [
        (
            variables[band.variable].column,
            variables[band.variable].pieces.quantiles(band.pieces[0], stratified()),
        )
        for band in found
    ]
    joint = _joint_events(found, min(_JOINT_PROBES, most - count * per_base))
    changes: list[list[tuple[int, np.ndarray]]] = [[]]
    changes += [[(variables[k].column, np.full(count, end))] for k, end in ends]
    own = np.array([variables[band.variable].pieces.masses[band.pieces[0]] for band in found])
    masses = np.append(np.ones(len(changes)), own)
    values = _values_after(bases, changes + [[one] for one in settings], masses, values_at)
    common, at_ends, at_bands = values[0], values[1 : len(changes)], values[len(changes) :]

    middles = np.repeat(common[None], len(variables), 0)
    slacks, owners = np.zeros(middles.shape), [k for k, _ in ends[::2]]
    middles[owners] = (at_ends[::2] + at_ends[1::2]) / 2
    slacks[owners] = np.fmax(abs(at_ends[::2] - at_ends[1::2]), 2 * abs(common - middles[owners]))
    owners = [band.variable for band in found]
    heights = _mean_excess(abs(at_bands - middles[owners]) - slacks[owners])
    for k, (band, following) in enumerate(itertools.pairwise(found)):
        if band.has_next and len(band.pieces) > 1:
            share = min(1.0, _NEXT_BAND * following.mass / band.mass)
            heights[k] = np.maximum(heights[k], share * heights[k + 1])

    if joint:
        few = max(1, min(count, min(_JOINT_PROBES, most - count * per_base) // len(joint)))
        changes = [[settings[k] for k in event] for event in joint]
        masses = np.array([own[list(event)].prod() for event in joint])
        together = _values_after(bases[:few], changes, masses, values_at)
        apart = np.array([abs(at_bands[list(event)] - common).sum(0)[:few] for event in joint])
        heights = np.vstack([heights, _mean_excess(abs(together - common[:few]) - apart)])
    steps = np.hypot.reduce(_mean_excess(slacks), 0)
    return Effects(found, [(k,) for k in range(len(found))] + joint, heights, steps, common)


def _bands(variables: Sequence[RareVariable], budget: int, most: int) -> Iterator[Band]:
    each = budget // len(variables)
    each = max(2, (each // _BASES if each >= _BASES * _PROBES_EACH else each) - 2)
    listed = max(each, min(_MOST_LISTED, most // 2) // len(variables))
    for k, variable in enumerate(variables):
        for side in bands(variable.pieces, listed if variable.pieces.are_listed else each, listed):
            for pieces in side:
                mass = float(variable.pieces.masses[pieces].sum())
                yield Band(k, pieces, mass, pieces is not side[-1])


def _joint_events(found: list[Band], most: int) -> list[tuple[int, ...]]:
    """Sets of bands of different variables: the pairs among the likeliest, then triples, and on."""
    counts = np.bincount([band.variable for band in found])
    isolated = [k for k, band in enumerate(found) if counts[band.variable] <= _FEW_BANDS]
    if len({found[k].variable for k in isolated}) > _MOST_JOINED:
        return []  # A few of very many pairs would tell nothing.
    isolated = sorted(isolated, key=lambda k: -found[k].mass)[:_MOST_JOINED]
    sizes = range(2, len({found[k].variable for k in isolated}) + 1)
    events = (event for size in sizes for event in itertools.combinations(isolated, size))
    possible = (one for one in events if len({found[k].variable for k in one}) == len(one))
    return list(itertools.islice(possible, max(most, 0)))


def _values_after(
    bases: np.ndarray,
    changes: list[list[tuple[int, np.ndarray]]],
    masses: np.ndarray,
    values_at: Values,
) -> np.ndarray:
    """f with the axes (change, base, output). A change gives some columns a value for each base."""
    (count, d), pieces = bases.shape, []
    step = max(1, _NUMBERS_PER_CALL // bases.size)
    for first in range(0, len(changes), step):
        some = changes[first : first + step]
        x = np.repeat(bases[None], len(some), 0)
        for points, change in zip(x, some, strict=True):
            for column, values in change:
                points[:, column] = values[:count]
        pieces.append(values_at(x.reshape(-1, d), np.repeat(masses[first : first + step], count)))
    return np.concatenate(pieces).reshape(len(changes), count, -1)


def _mean_excess(differences: np.ndarray) -> np.ndarray:
    """The mean over the base points of the positive part. Where f has failed, nothing is known."""
    return np.where(np.isfinite(differences), np.maximum(differences, 0), 0).mean(1)
