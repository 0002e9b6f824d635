"""A plan: a map, a surrogate or both, frozen."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..integrands.cube import EDGE
from ..maps.affine import Affine
from ..maps.base import Map, prefixed, within
from ..maps.fit import Fit
from ..maps.mixture import Mixture
from ..maps.rotation import Rotation
from ..maps.splitting import LineSplitting
from ..rule.allowance import NO_ALLOWANCE, Allowance
from ..rule.verdict import join_parts
from ..surrogates.base import Surrogate
from ..surrogates.expansion import LeastSquares
from ..surrogates.train import Train

# The kinds that a checkpoint can hold. Format 2 does not name them, and has the first of each.
MAPS: tuple[type[Map], ...] = (Affine, Rotation, LineSplitting, Mixture)
SURROGATES: tuple[type[Surrogate], ...] = (Train, LeastSquares)
_MEASURED = {"n_total", "residuals"}  # Arrays that are no part of the function.
_ALLOWANCE = ("size", "unseen", "lost")


class Searched(NamedTuple):
    """What a search for a posterior or for failures fixed, before the planner began.

    Attributes:
        name: Words for it, such as "an importance mixture of 2 components".
        d: The dimension of the cube.
    """

    name: str
    d: int
    fit: Fit


class Inputs(NamedTuple):
    """How a function on the cube stands for f.

    Attributes:
        in_cube: From f's points to those of the cube.
        volume: The factor by which the function exceeds f.
        parts: The shape into which its rows unflatten: real and imaginary parts, and f's outputs.
    """

    in_cube: Callable[[Any], np.ndarray]
    volume: float
    parts: tuple[int, ...]


class FittedFunction:
    """A surrogate, which is called as f is. It says nothing outside the range that was integrated.

    Attributes:
        error: The root mean square of its distance from f, measured at pilot points. It is no
            bound.
    """

    def __init__(self, surrogate: Surrogate, inputs: Inputs, residuals: np.ndarray) -> None:
        self._surrogate, self._inputs = surrogate, inputs
        self.error = abs(join_parts(residuals.reshape(inputs.parts)) / inputs.volume)[()]

    def __call__(self, x: Any) -> np.ndarray:
        in_cube, volume, parts = self._inputs
        u = in_cube(x)
        outside = ~((u >= 0) & (u <= 1)).all(1)
        rows = self._surrogate(np.clip(np.nan_to_num(u.T), EDGE, 1 - EDGE, order="C"))
        values = join_parts(np.where(outside, np.nan, rows).reshape(*parts, -1))
        return np.moveaxis(values / volume, -1, 0)


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """How a run made its integrand easier without changing its integral. It prints in words.

    Pass it as `adapt` to start a similar problem from it.

    Attributes:
        n_total: The evaluations that were spent on planning.
    """

    n_total: int
    _d: int
    _map: Map | None
    _surrogate: Surrogate | None
    _allowance: Allowance
    _start: float = 0.0  # The surrogate is squeezed into u₀ > _start, and is 0 below.
    _searched: Searched | None = None
    _residuals: np.ndarray | None = (
        None  # The root mean square that the surrogate leaves of each row.
    )
    _inputs: Inputs | None = None

    @property
    def surrogate(self) -> "FittedFunction | None":
        """The fitted function of f's own points, with its measured `error`.

        It is None unless the surrogate stands for f itself: not after a change of variables or a
        survey, nor in a plan that has been pickled.
        """
        if self._map or self._surrogate is None or self._inputs is None or self._residuals is None:
            return None
        return FittedFunction(self._surrogate, self._inputs, self._residuals)

    def __str__(self) -> str:
        parts = self._surrogate, self._map, self._searched
        return (
            ", after ".join(part.name for part in parts if part)
            or "more points, for a narrow feature"
        )

    def __repr__(self) -> str:
        return f"Plan({self}; {self.n_total:,} evaluations)"

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Plan) and self.n_total == other.n_total and self._same_function(other)
        )

    def __hash__(self) -> int:
        return hash(repr(self))

    @property
    def _moves_points(self) -> bool:
        return self._map is not None

    @property
    def _is_only_a_search(self) -> bool:
        return self._map is None and self._surrogate is None

    @property
    def _thinning(self) -> float:
        """The most by which its points are sparser anywhere than those of a plain run."""
        return 1 / self._map.start if self._map and self._map.start else 1.0

    def _same_function(self, other: "Plan") -> bool:
        one, two = self._arrays(), other._arrays()
        return one.keys() - _MEASURED == two.keys() - _MEASURED and all(
            np.array_equal(one[name], two[name], equal_nan=one[name].dtype.kind == "f")
            for name in one.keys() - _MEASURED
        )

    def _arrays(self) -> dict[str, np.ndarray]:
        arrays: dict[str, Any] = {"n_total": self.n_total, "d": self._d, "start": self._start}
        arrays |= {name: getattr(self._allowance, name) for name in _ALLOWANCE}
        arrays |= {} if self._residuals is None else {"residuals": self._residuals}
        for prefix, part in ("map_", self._map), ("train_", self._surrogate):
            arrays |= prefixed(
                part.arrays() | {"kind": np.array(part.kind)} if part else {}, prefix
            )
        if (searched := self._searched) is not None:
            arrays |= {"search_name": searched.name} | prefixed(
                searched.fit.arrays(), "search_fit_"
            )
        return {name: np.asarray(array) for name, array in arrays.items()}

    @classmethod
    def _from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Plan":
        map_ = _read(MAPS, within(arrays, "map_"))
        surrogate = _read(SURROGATES, within(arrays, "train_"))
        allowance, searched = Allowance(arrays["size"], arrays["unseen"], arrays["lost"]), None
        if "d" in arrays:
            d, start = int(arrays["d"]), float(arrays["start"])
        else:  # Format 2.
            allowance = with_inexact_quadrature(allowance)
            d, start = (map_ or surrogate).d, map_.start if map_ else 0.0
        if (map_ and map_.d != d) or (surrogate and surrogate.d > d):
            raise ValueError("a plan's parts have different dimensions")
        if search := within(arrays, "search_"):
            searched = Searched(str(search["name"]), d, Fit.from_arrays(within(search, "fit_")))
        parts = map_, surrogate, allowance, start, searched, arrays.get("residuals")
        return cls(int(arrays["n_total"]), d, *parts)

    # A pickle holds what a checkpoint does, and names no class but this one.
    def __getstate__(self) -> dict[str, Any]:
        return self._arrays()

    def __setstate__(self, arrays: dict[str, Any]) -> None:
        vars(self).update(vars(self._from_arrays(arrays)))


def _read(kinds: tuple[Any, ...], arrays: Mapping[str, np.ndarray]) -> Any:
    if not arrays:
        return None
    readers = {kind.kind: kind.from_arrays for kind in kinds}
    return readers[str(arrays.get("kind", kinds[0].kind))](arrays)


def with_inexact_quadrature(allowance: Allowance) -> Allowance:
    """For a surrogate of format 2, whose integral is off by this share of its range."""
    return allowance._replace(unseen=allowance.unseen + 2e-13 * allowance.size + allowance.lost)


def with_search(plan: Plan | None, searched: Searched, evaluations: int) -> Plan:
    """What a result reports: the planner's plan, if any, after a search of so many evaluations."""
    plan = plan or Plan(0, searched.d, None, None, NO_ALLOWANCE)
    return replace(plan, n_total=plan.n_total + evaluations, _searched=searched)


def surrogate_values(
    surrogate: Surrogate, start: float, u: np.ndarray, z: np.ndarray | None = None
) -> np.ndarray:
    """The surrogate, squeezed into u₀ > start and 0 below, at points of shape (d, n).

    `z` has their normal scores, if those are at hand.
    """
    k = surrogate.d
    if not start:
        return surrogate(u, None if z is None else list(z[:k]))
    first = np.clip((u[0] - start) / (1 - start), EDGE, 1 - EDGE)
    return surrogate([first, *u[1:k]], None if z is None else [None, *z[1:k]]) * (u[0] >= start)
