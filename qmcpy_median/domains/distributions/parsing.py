"""The argument `distribution`."""

from typing import Any

import numpy as np
from scipy import stats

from ..._arguments import ArgumentError
from .base import Distribution, Independent
from .elliptical import Elliptical, Normals
from .marginals import Univariate

_KINDS = (
    "distribution must be a SciPy distribution, a list of independent ones, or a frozen "
    "multivariate_normal or multivariate_t"
)


def checked_distribution(given: Any) -> Distribution:
    """The `distribution` argument."""
    if not isinstance(given, list | tuple):
        return _single(given)
    if not given:
        raise ArgumentError(f"{_KINDS}, not an empty list.")
    return Independent(tuple(map(_single, given)))


def _single(given: Any) -> Distribution:
    kinds = [kind.__name__ for kind in type(given).__mro__]
    if "multivariate_normal_frozen" in kinds:
        return Elliptical.of(given.mean, given.cov, np.inf)
    if "multivariate_t_frozen" in kinds:
        return Elliptical.of(given.loc, given.shape, given.df)
    name = getattr(getattr(given, "dist", given), "name", None) or getattr(
        given, "__name__", kinds[0]
    )
    if isinstance(given, type) or "multi_rv_generic" in kinds or getattr(given, "numargs", False):
        name = name.removesuffix("_gen")
        raise ArgumentError(f"distribution {name} has no parameters yet. Call it, as {name}(...).")
    if not hasattr(given, "icdf") and not hasattr(given, "ppf"):
        raise ArgumentError(f"{_KINDS}, not {name}.")
    middle = np.asarray(given.icdf(0.5) if hasattr(given, "icdf") else given.ppf(0.5))
    if middle.ndim > 1 or not middle.size or not np.isfinite(middle).all():
        raise ArgumentError(
            f"distribution {name} must have valid parameters, each a number or a vector, but its "
            f"median is {middle}."
        )
    if type(getattr(given, "dist", given)) is type(stats.norm):
        _, *both = stats.norm._parse_args(*getattr(given, "args", ()), **getattr(given, "kwds", {}))
        return Normals(*(np.full(middle.size, one, float) for one in both))
    return Univariate(given, middle.size)
