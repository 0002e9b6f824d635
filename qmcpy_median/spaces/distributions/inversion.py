"""Numerical inversion: a quantile function as a piecewise polynomial in the normal score.

The polynomials interpolate x against the score of x, so no root is ever sought. That is the idea
of Derflinger, Hörmann and Leydold's PINV, which `scipy.stats.sampling` has. Theirs is in the
probability, so it cuts off the tails, and it needs a bounded density on one interval.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from ..._arguments import ArgumentError
from .base import DEEPEST_SCORE, score_of_tails
from .density import Density
from .laws import Law, law_of
from .panels import NEGLIGIBLE, Panels, geometric_edges, refine_panels
from .ragged import Ragged

Tails = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_DEGREE = 10  # Of a panel's polynomial. Each degree costs a point one multiplication.
# Chebyshev points of a panel. The even ones are interpolated, and the odd ones check the result.
_PLACES = (1 - np.cos(np.pi * np.arange(2 * _DEGREE + 1) / (2 * _DEGREE))) / 2
_ROUNDING_OF_CDF = 4e-16
_BINS_PER_SCORE = 4  # First edges that are kept. More are wasted where a density is smooth.
# A table with a larger error in probability is refused. It admits a density whose constant has six
# digits.
MOST_ERROR = 1e-5
_GOOD = 1e-11  # An error at which the distribution function is not tried as well.


@dataclass(frozen=True)
class Table:
    """A quantile function, panel by panel in Newton's form.

    Attributes:
        ends: The score at which each panel ends.
        rows: For each panel its two ends in x, its nodes and its divided differences.
        error: An estimate of the largest error in probability.
    """

    ends: np.ndarray
    rows: np.ndarray
    error: float


class Tables:
    """Several tables, and the one that each coordinate uses."""

    def __init__(self, tables: Sequence[Table], which: np.ndarray) -> None:
        self._ends = Ragged([table.ends for table in tables], which)
        self._columns = np.concatenate([table.rows for table in tables]).T.copy()

    def at(self, z: np.ndarray) -> np.ndarray:
        """The quantiles at scores of shape (n, d)."""
        z = np.clip(z, -DEEPEST_SCORE, DEEPEST_SCORE)
        panel = self._ends.search(z)
        return _polynomial(lambda k: self._columns[k][panel], z)


@np.errstate(all="ignore")
def table_for(law: Law) -> Table:
    """The table of a scalar law, from its density or else from its distribution function."""
    edges, tables = geometric_edges(*law("support")), []
    total = np.nan
    if law.defines("pdf"):
        density = Density(partial(law, "pdf"), edges)
        if abs((total := density.total) - 1) <= MOST_ERROR:
            error = max(density.error, abs(total - 1))
            tables.append(invert_cdf(density.tails, density.edges, NEGLIGIBLE, error))
    if law.components:
        places = special.ndtr(np.arange(-8.0, 9.0))
        marks = [
            one("ppf", places)
            for one in (law_of(c) for _, c in law.components)
            if one.defines("ppf")
        ]
        ends = [np.ravel(component.support()) for _, component in law.components]
        edges = np.unique(np.concatenate([edges, *marks, *ends]))
        weights = law.given.weights.sum()

        def tails(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return law("cdf", x) / weights, law("sf", x) / weights

        tables.append(invert_cdf(tails, edges[np.isfinite(edges)], NEGLIGIBLE))
    elif law.defines("cdf") and not (tables and tables[0].error <= _GOOD):
        tables.append(invert_cdf(partial(_from_cdf, law), edges, _ROUNDING_OF_CDF))
    if tables and (best := min(tables, key=lambda table: table.error)).error <= MOST_ERROR:
        return best
    found = f"Its density integrates to {total:.6g}, as far as its mass could be found"
    raise ArgumentError(
        f"The quantiles of distribution {law.name} could not be computed. "
        f"{'Its cdf does not rise from 0 to 1' if np.isnan(total) else found}. Check it, and give "
        "it a _ppf, or a loc and scale that say where it lies."
    )


def _from_cdf(law: Law, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    below = law("cdf", x)
    return below, 1 - below


def invert_cdf(tails: Tails, edges: np.ndarray, floor: float, error: float = 0.0) -> Table:
    """Invert a distribution function.

    Args:
        tails: The probabilities below and above x.
        edges: Sorted points that span the mass, and some that lie within it.
        floor: An error in probability that `tails` cannot resolve, and `error` what it may have.
    """
    edges = _spanning_edges(tails, edges, floor)
    if len(edges) < 2:
        return Table(np.zeros(0), np.zeros(0), np.inf)
    panels = refine_panels(
        edges, partial(_examine, tails), lambda panels: panels.found[:, 0], floor
    )
    below, above = tails(edges[[0, -1]])
    ends = np.maximum.accumulate(panels.found[:, 1])
    ends[-1] = np.inf
    error += max(panels.error.max(), abs(below[0]), abs(above[1]))
    return Table(ends, panels.found[:, 2:], float(np.nan_to_num(error, nan=np.inf)))


def _spanning_edges(tails: Tails, edges: np.ndarray, floor: float) -> np.ndarray:
    """A few of the edges: from the last with no mass below it to the first with none above."""
    below, above = tails(edges)
    edges, below, above = (one[np.isfinite(below + above)] for one in (edges, below, above))
    if not len(edges):
        return edges
    # Outwards from the middle, since far out a formula can give anything.
    inner = np.flatnonzero(np.minimum(below, above) >= np.minimum(below, above).max() / 2)
    middle = inner[abs(edges[inner]).argmin()]
    if not np.minimum(below, above)[middle] > floor:
        middle = (below > above).argmax()
    first = max(np.flatnonzero(below[: middle + 1] <= floor), default=0)
    last = middle + min(np.flatnonzero(above[middle:] <= floor), default=len(edges) - 1 - middle)
    bins = np.floor(_BINS_PER_SCORE * score_of_tails(below, above))[first : last + 1]
    changes = np.diff(bins) != 0
    return edges[first : last + 1][np.append(True, changes) | np.append(changes, True)]


def _examine(tails: Tails, low: np.ndarray, high: np.ndarray) -> Panels:
    """For each panel: its tail, its last score, and then its row of the table."""
    x = low[:, None] * (1 - _PLACES) + high[:, None] * _PLACES
    below, above = (np.clip(np.nan_to_num(one), 0, 1) for one in tails(x))
    z, is_low = score_of_tails(below, above), below[:, :1] < above[:, -1:]
    masses = abs(np.diff(np.where(is_low, below, above)))
    nodes, differences = z[:, ::2], x[:, ::2].copy()
    for k in range(1, _DEGREE + 1):
        differences[:, k:] = np.diff(differences[:, k - 1 :]) / (nodes[:, k:] - nodes[:, :-k])
    rows = np.hstack([x[:, [0, -1]], nodes[:, :-1], differences])
    misses = abs(_polynomial(lambda k: rows[:, k, None], z[:, 1::2]) - x[:, 1::2])
    misses = np.maximum(misses - 2 * np.spacing(abs(x[:, 1::2])), 0)
    error = (misses / np.diff(x[:, ::2]) * (masses[:, ::2] + masses[:, 1::2])).max(1)
    # Where the scores do not rise, a straight line is wrong by no more than the panel's mass.
    straight = ~((error < masses.sum(1)) & (np.diff(z) > 0).all(1) & np.isfinite(rows).all(1))
    slope = np.nan_to_num((high - low) / (z[:, -1] - z[:, 0]), posinf=0.0, neginf=0.0)
    rows[straight, 3 + _DEGREE :] = 0
    rows[straight, 3 + _DEGREE] = slope[straight]
    is_narrow = high - low <= 8 * np.spacing(np.maximum(abs(low), abs(high)))
    error = np.where(straight, np.where(is_narrow, 0, masses.sum(1)), error)
    error = np.maximum(error - NEGLIGIBLE * (high - low), 0)  # The density has underflowed.
    tail = np.minimum(below[:, -1], above[:, 0])
    return Panels(low, high, error, np.column_stack([tail, z[:, -1], rows]))


def _polynomial(column: Callable[[int], np.ndarray], z: np.ndarray) -> np.ndarray:
    """Horner's rule for Newton's form, given the entries of each point's row of a table."""
    x = column(2 + 2 * _DEGREE)
    for k in reversed(range(_DEGREE)):
        x = x * (z - column(2 + k)) + column(2 + _DEGREE + k)
    return np.clip(x, column(0), column(1))
