"""A discrete distribution as a list of its atoms."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from ..._arguments import ArgumentError
from .density import Density, Function
from .inversion import MOST_ERROR, Tables, invert_cdf
from .laws import Law
from .panels import NEGLIGIBLE, geometric_edges

# Atoms that are listed before a long tail is treated as a density. The error of that is about the
# tail's mass over the square of this; more only take time and memory.
_HEAD = 2**16
_MOST_SOUGHT = 2**22  # On each side, if SciPy has no quantiles to fall back on.
_FIRST_WIDTH = 256  # Of the window round the centre, which grows until it holds the mass.
_ALL_FOUND = 1e-9  # Less is below the rounding of SciPy's probabilities.


@dataclass(frozen=True)
class Atoms:
    """Sorted values and their probabilities.

    Attributes:
        tail: The quantiles beyond the listed values, if they go on. The last value is then NaN,
            and stands for all of those.
        are_listed: Whether the user listed them, so that they need not lie on a lattice.
    """

    values: np.ndarray
    masses: np.ndarray
    tail: Tables | None = None
    are_listed: bool = False

    def in_tail(self, beyond: np.ndarray) -> np.ndarray:
        """The values beyond which these shares of the tail's mass lie."""
        assert self.tail is not None
        z = -special.ndtri(np.clip(beyond, 0, 1))
        return np.maximum(np.rint(self.tail.at(z[:, None])[:, 0]), self.values[-2] + 1)


@np.errstate(all="ignore")
def atoms_of(law: Law, most: int) -> Atoms | None:
    """The atoms of a scalar law, unless they are more than `most` and SciPy has its quantiles."""
    if law.listed is not None:
        values, masses = (np.asarray(one, float) for one in law.listed)
        return Atoms(values[masses > 0], masses[masses > 0] / masses.sum(), None, True)
    (low, high), pmf = law("support"), partial(law, "pmf")
    has_quantiles = law.defines("ppf")
    centre = float(law("ppf", 0.5)) if has_quantiles else _likeliest(pmf, low, high)
    width, widest = _FIRST_WIDTH, most // 2 if has_quantiles else _MOST_SOUGHT
    while np.isfinite(centre):
        values = np.arange(max(low, centre - width), min(high, centre + width) + 1)
        masses = np.nan_to_num(pmf(values))
        outer = max(2, width // 8)
        low_ends = values[0] == low or masses[:outer].max() < NEGLIGIBLE
        high_ends = values[-1] == high or masses[-outer:].max() < NEGLIGIBLE
        tail, is_last = None, 4 * width > widest or len(values) == high - low + 1
        goes_on = not (high_ends or has_quantiles) and high - low > _MOST_SOUGHT
        if low_ends and goes_on and width >= _HEAD:
            tail, beyond = _smooth_tail(pmf, values[-1], high)
            values, masses = np.append(values, np.nan), np.append(masses, beyond)
        missing = abs(masses.sum() - 1)
        if low_ends and (high_ends or tail) and missing <= (MOST_ERROR if is_last else _ALL_FOUND):
            kept = (masses >= NEGLIGIBLE) | np.isnan(values)
            return Atoms(values[kept], masses[kept] / masses.sum(), tail)
        if is_last:
            break
        width *= 4
    if has_quantiles:
        return None
    raise ArgumentError(
        f"The quantiles of distribution {law.name} could not be computed: its probabilities do not "
        f"add up to 1 within {_MOST_SOUGHT:,} of {centre:g}. Check its _pmf, or give it a _ppf."
    )


def _likeliest(pmf: Function, low: float, high: float) -> float:
    """The likeliest of some integers of all sizes."""
    steps = np.unique(np.rint(np.geomspace(1, 2.0**32, 512)))
    origin = np.clip(0, low, high)
    places = np.unique(np.clip(origin + np.concatenate([-steps, [0], steps]), low, high))
    return float(places[np.nan_to_num(pmf(places)).argmax()])


def _smooth_tail(pmf: Function, last: float, high: float) -> tuple[Tables | None, float]:
    """The quantiles and the mass beyond `last`, from the density that interpolates the atoms."""

    def density(x: np.ndarray) -> np.ndarray:
        k = np.minimum(np.floor(x), high - 1)
        return pmf(k) * (1 - (x - k)) + pmf(k + 1) * (x - k)

    integrated = Density(density, geometric_edges(last + 0.5, high + 0.5))
    if not integrated.total > 0:
        return None, 0.0
    table = invert_cdf(integrated.tails, integrated.edges, NEGLIGIBLE)
    return Tables([table], np.zeros(1, int)), integrated.total
