"""A plan: a map, a surrogate or both, frozen."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..integrands.cube import EDGE
from ..integrands.framing import Fit
from ..maps.affine import Map
from ..maps.base import within
from ..rule.allowance import NO_ALLOWANCE, Allowance
from ..surrogates.train import Train


class Searched(NamedTuple):
    """What a search for a posterior or for failures fixed, before the planner began.

    Attributes:
        name: Words for it, such as "an importance mixture of 2 components".
        d: The dimension of the cube.
    """

    name: str
    d: int
    fit: Fit


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """How a run made its integrand easier without changing its integral. It prints in words.

    Pass it as `adapt` to start a similar problem from it.

    Attributes:
        n_total: The evaluations that were spent on planning.
    """

    n_total: int
    _map: Map | None
    _train: Train | None
    _allowance: Allowance
    _searched: Searched | None = None

    def __str__(self) -> str:
        steps = [f"a rank-{self._train.rank} surrogate"] if self._train else []
        return ", after ".join(steps + [one.name for one in (self._map, self._searched) if one])

    def __repr__(self) -> str:
        return f"Plan({self}; {self.n_total:,} evaluations)"

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Plan) and self.n_total == other.n_total and self._same_function(other)
        )

    def __hash__(self) -> int:
        return hash(repr(self))

    @property
    def _d(self) -> int:
        if self._searched:
            return self._searched.d
        return len(self._map.shift) if self._map else len(self._train.sizes if self._train else ())

    @property
    def _moves_points(self) -> bool:
        return self._map is not None

    def _same_function(self, other: "Plan") -> bool:
        one, two = self._arrays(), other._arrays()
        names = (one.keys() | two.keys()) - {"n_total"}
        return all(np.array_equal(one.get(name, ()), two.get(name, ())) for name in names)

    def _arrays(self) -> dict[str, np.ndarray]:
        arrays = {"n_total": np.array(self.n_total)}
        arrays |= {name: getattr(self._allowance, name) for name in ("size", "unseen", "lost")}
        for prefix, part in ("map_", self._map), ("train_", self._train):
            arrays |= {
                prefix + name: array for name, array in (part.arrays() if part else {}).items()
            }
        if (searched := self._searched) is not None:
            arrays |= {"search_name": np.array(searched.name), "search_d": np.array(searched.d)}
            arrays |= {f"search_fit_{name}": one for name, one in searched.fit.arrays().items()}
        return arrays

    @classmethod
    def _from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Plan":
        map_, train = within(arrays, "map_"), within(arrays, "train_")
        searched = None
        if search := within(arrays, "search_"):
            fit = Fit.from_arrays(within(search, "fit_"))
            searched = Searched(str(search["name"]), int(search["d"]), fit)
        return cls(
            int(arrays["n_total"]),
            Map.from_arrays(map_) if map_ else None,
            Train.from_arrays(train) if train else None,
            Allowance(arrays["size"], arrays["unseen"], arrays["lost"]),
            searched,
        )

    # A pickle holds what a checkpoint does, and names no class but this one.
    def __getstate__(self) -> dict[str, Any]:
        return self._arrays()

    def __setstate__(self, arrays: dict[str, Any]) -> None:
        vars(self).update(vars(self._from_arrays(arrays)))


def with_search(plan: Plan | None, searched: Searched, evaluations: int) -> Plan:
    """What a result reports: the planner's plan, if any, after a search of so many evaluations."""
    plan = plan or Plan(0, None, None, NO_ALLOWANCE)
    return replace(plan, n_total=plan.n_total + evaluations, _searched=searched)


def surrogate_values(
    train: Train, start: float, u: np.ndarray, w: np.ndarray | None = None
) -> np.ndarray:
    """The train, squeezed into u₀ > start and 0 below, at points of shape (d, n).

    `w` has their normal scores, if those are at hand.
    """
    if not start:
        return train(u, None if w is None else list(w))
    first = np.clip((u[0] - start) / (1 - start), EDGE, 1 - EDGE)
    return train([first, *u[1:]], None if w is None else [None, *w[1:]]) * (u[0] >= start)
