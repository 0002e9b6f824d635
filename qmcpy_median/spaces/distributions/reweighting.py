"""Importance sampling of rare values: each gets a cell of its coordinate, and a weight."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...integrands.cube import EDGE, Wrapper, copy_in_order
from .base import Distribution
from .ragged import Ragged
from .rare import Band, RareVariable


@dataclass(frozen=True)
class ExpectationFit:
    """What is stored for a run. A run of format 2 has none of it.

    Attributes:
        rare_pieces: For each piece that has a cell of its own, in order: its variable's column in
            X, and its number. `rare_shares` has the cells' widths.
        rare_offset: A common value of f. The weights multiply only what differs from it.
        rare_unprobed: Present if the budget was too small to look at the rare values.
        tabulated: Present if quantiles that SciPy has no formula for come from tables.
    """

    rare_pieces: np.ndarray | None = None
    rare_shares: np.ndarray | None = None
    rare_offset: np.ndarray | None = None
    rare_unprobed: np.ndarray | None = None
    tabulated: np.ndarray | None = None


def cells_for(
    variables: Sequence[RareVariable], bands: Sequence[Band], shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`rare_pieces` and `rare_shares`. The widest cell is last, so each starts on a multiple."""
    pieces, widths = [], []
    for k in np.argsort(shares, kind="stable"):
        if shares[k] > (band := bands[k]).mass:
            variable = variables[band.variable]
            pieces.append(np.column_stack(np.broadcast_arrays(variable.column, band.pieces)))
            widths.append(variable.pieces.masses[band.pieces] / band.mass * shares[k])
    return np.concatenate(pieces), np.concatenate(widths)


class Cells:
    """Some coordinates, each cut into a cell for every piece of its variable.

    The pieces with a share of their own come last. The others fill the rest in proportion.
    """

    def __init__(
        self, variables: Sequence[RareVariable], pieces: np.ndarray, shares: np.ndarray
    ) -> None:
        columns = set(pieces[:, 0].tolist())
        self._variables = [one for one in variables if one.column in columns]
        orders, widths = [], []
        for one in self._variables:
            own, masses = pieces[:, 0] == one.column, one.pieces.masses
            rest = np.setdiff1d(np.arange(len(masses)), pieces[own, 1])
            orders.append(np.append(rest, pieces[own, 1]))
            squeezed = masses[rest] / masses[rest].sum() * (1 - shares[own].sum())
            widths.append(np.append(squeezed, shares[own]))
        both = list(zip(self._variables, orders, strict=True))
        self._pieces, self._widths = np.concatenate(orders), np.concatenate(widths)
        self._owners = np.repeat(np.arange(len(orders)), [*map(len, orders)])
        self._values = np.concatenate([one.pieces.values[order] for one, order in both])
        self._weights = (
            np.concatenate([one.pieces.masses[order] for one, order in both]) / self._widths
        )
        starts = [1 - np.cumsum(own[::-1])[::-1] for own in widths]
        self._starts = np.concatenate(starts)
        self._ends = Ragged([np.append(own[1:], np.inf) for own in starts], np.arange(len(starts)))

    def draw(self, distribution: Distribution, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """X, and its weights."""
        x, own = distribution.draw(u), u[:, [one.cube_column for one in self._variables]]
        cells = self._ends.search(own)
        values = self._values[cells]
        for cell in np.unique(cells[np.isnan(values)]):
            variable = self._variables[k := self._owners[cell]]
            inside = cells[:, k] == cell
            v = np.clip((own[inside, k] - self._starts[cell]) / self._widths[cell], EDGE, 1 - EDGE)
            values[inside, k] = variable.pieces.quantiles(self._pieces[cell], v)
        x[:, [one.column for one in self._variables]] = values
        return x, self._weights[cells].prod(1)

    def move(self, u: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The places in the cube of some values of X, given their places without the cells."""
        u = u.copy()
        for k, variable in enumerate(self._variables):
            for i, value in enumerate(x[:, variable.column]):
                piece, v = variable.pieces.place_of(value)
                cell = ((self._owners == k) & (self._pieces == piece)).argmax()
                u[i, variable.cube_column] = self._starts[cell] + v * self._widths[cell]
        return np.clip(u, 0, 1)


@dataclass(frozen=True)
class Reweighted(Wrapper):
    """A function of X, as one on the cube. The weights have the mean 1, so any offset is exact."""

    distribution: Distribution
    cells: Cells
    offset: np.ndarray

    def values(self, x: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        t, weights = self.cells.draw(self.distribution, x)
        values, offset = self.inner.values(copy_in_order(t, self), wanted), self.offset[..., None]
        with np.errstate(all="ignore"):
            return offset + weights * (values - offset)

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        return self.inner.locate(self.cells.draw(self.distribution, x[None])[0][0])
