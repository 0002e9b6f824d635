"""The rare values of discrete variables, and the rare components of mixtures."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import stats

from ...integrands.cube import EDGE
from .atoms import Atoms
from .base import Distribution, Independent
from .laws import Law
from .parsing import checked_distribution
from .tabulated import Discrete, Tabulated

# A piece is rare if its probability is below both of these, the second as a share of the largest.
# The first level has a point in any likelier one. Without the second, a variable with thousands
# of equal atoms would have no others.
_RARE, _BESIDE_THE_LARGEST = 2.0**-8, 1 / 16
# The last band of a long tail begins at 2 to minus this power, or to minus the number of bands.
# Deeper, few bands are too wide where a tail is likely to matter.
_DEEPEST_BAND = 100


class Pieces(Protocol):
    """One variable, as a mixture of pieces that are atoms or continuous."""

    @property
    def masses(self) -> np.ndarray: ...

    @property
    def values(self) -> np.ndarray:
        """Of each atom, and NaN for any other piece."""

    @property
    def rare(self) -> np.ndarray:
        """Flags the rare pieces."""

    @property
    def are_listed(self) -> bool:
        """Whether the user has listed the pieces one by one."""

    def quantiles(self, piece: int, v: np.ndarray) -> np.ndarray:
        """Of one piece, at the probabilities v."""

    def place_of(self, x: float) -> tuple[int, float]:
        """The likeliest piece at x, and the probability below x within it."""


@dataclass(frozen=True)
class RareVariable:
    """A variable with rare pieces, and its places in X and in the cube."""

    pieces: Pieces
    column: int
    cube_column: int


class Band(NamedTuple):
    """Some rare pieces of one variable. The first, which is the likeliest, stands for all."""

    variable: int
    pieces: np.ndarray
    mass: float
    has_next: bool


def rare_variables(distribution: Independent) -> list[RareVariable]:
    found: list[tuple[Pieces, int, int]] = []
    for part, *places in distribution.parts:
        pieces: list[Pieces] = []
        if isinstance(part, Discrete):
            pieces = [*map(_OfAtoms, [part.lists[k] for k in part.which], part.shifts)]
        elif isinstance(part, Tabulated):
            distinct = [_OfMixture(law) for law in part.laws]
            pieces = [distinct[k] for k in part.which]
        found += zip(pieces, *(columns.tolist() for columns in places), strict=False)
    return [
        RareVariable(*one) for one in sorted(found, key=lambda one: one[1]) if one[0].rare.any()
    ]


def common_values(pieces: Pieces, v: np.ndarray) -> np.ndarray:
    """The quantiles of a variable, given that it is not rare."""
    common = np.flatnonzero(~pieces.rare)
    if len(common) == 1:
        return pieces.quantiles(common[0], v)
    ends = np.cumsum(pieces.masses[common])
    return pieces.values[common[np.searchsorted(ends[:-1], v * ends[-1])]]


def bands(pieces: Pieces, most: int, singles: int) -> list[list[np.ndarray]]:
    """For each side of the mode its rare pieces, likeliest first, in about `most` bands in all.

    Besides, up to `singles` of the likeliest are each a band, as far as a point can reach them.
    """
    masses, rare = pieces.masses, np.flatnonzero(pieces.rare)
    sides = [side for side in np.split(rare, [np.searchsorted(rare, masses.argmax())]) if len(side)]
    found = []
    for side in sides:
        # An unlisted tail comes last, whatever its mass.
        side = side[np.lexsort([-masses[side], np.isnan(pieces.values[side])])]
        count = max(1, most // len(sides), most - (len(rare) - len(side)))
        cuts = np.arange(1, len(side))
        if len(side) > count:
            depths = -np.log2(np.cumsum(masses[side][::-1])[::-1])
            first = max(depths[0], 1.0)
            wanted = np.geomspace(
                first, max(first, min(depths[-1], max(_DEEPEST_BAND, count))), count
            )
            alone = (cuts <= singles // len(sides)) & (depths[:-1] <= -np.log2(EDGE))
            cuts = cuts[alone | np.isin(cuts, np.searchsorted(depths, wanted[1:] - 1e-9))]
        found.append(np.split(side, cuts))
    return found


def _are_rare(masses: np.ndarray) -> np.ndarray:
    return masses < min(_RARE, _BESIDE_THE_LARGEST * masses.max())


@dataclass(frozen=True)
class _OfAtoms:
    atoms: Atoms
    shift: float

    @property
    def masses(self) -> np.ndarray:
        return self.atoms.masses

    @property
    def values(self) -> np.ndarray:
        return self.atoms.values + self.shift

    @property
    def rare(self) -> np.ndarray:
        is_tail = np.isnan(self.atoms.values)
        return _are_rare(np.where(is_tail, 0, self.masses))

    @property
    def are_listed(self) -> bool:
        return self.atoms.are_listed

    def quantiles(self, piece: int, v: np.ndarray) -> np.ndarray:
        if np.isnan(value := self.atoms.values[piece]):
            return self.atoms.in_tail(1 - v) + self.shift
        return np.full(len(v), value + self.shift)

    def place_of(self, x: float) -> tuple[int, float]:
        return int(np.searchsorted(self.values, x, "right")) - 1, 0.5


@dataclass(frozen=True)
class _OfMixture:
    """The first piece is the mixture of the common components, and each rare one follows."""

    law: Law

    are_listed = True

    @property
    def _split(self) -> tuple[list, list]:
        both = self.law.components or [(1.0, None)]
        flags = _are_rare(np.array([weight for weight, _ in both]))
        common = [one for one, is_rare in zip(both, flags, strict=True) if not is_rare]
        return common, [one for one, is_rare in zip(both, flags, strict=True) if is_rare]

    @cached_property
    def masses(self) -> np.ndarray:
        common, rare = self._split
        return np.array([sum(weight for weight, _ in common), *(weight for weight, _ in rare)])

    @property
    def values(self) -> np.ndarray:
        return np.full(len(self.masses), np.nan)

    @property
    def rare(self) -> np.ndarray:
        return np.arange(len(self.masses)) > 0

    @cached_property
    def _pieces(self) -> list[tuple[Law, Distribution]]:
        (weights, components), rare = zip(*self._split[0], strict=True), self._split[1]
        common = components[0]
        if len(components) > 1:
            common = stats.Mixture(components, weights=np.divide(weights, sum(weights)))
        return [
            (Law(one), checked_distribution(one)) for one in [common, *(one for _, one in rare)]
        ]

    def quantiles(self, piece: int, v: np.ndarray) -> np.ndarray:
        return self._pieces[piece][1].draw(v[:, None])[:, 0]

    def place_of(self, x: float) -> tuple[int, float]:
        laws = [law for law, _ in self._pieces]
        piece = int((self.masses * [law("pdf", x) for law in laws]).argmax())
        return piece, float(laws[piece]("cdf", x))
