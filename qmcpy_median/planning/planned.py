"""A function under a plan: another function on the cube, with the same integral."""

import math
from dataclasses import dataclass

import numpy as np

from ..integrands.cube import CubeFunction, Wrapper, real_rows, values_at_scores
from ..integrands.normal import probabilities, scores
from ..maps.base import Map
from .plan import Plan, surrogate_values


def apply_plan(function: CubeFunction, plan: Plan | None) -> CubeFunction:
    return function if plan is None else _Planned(function, plan)


@dataclass(frozen=True)
class _Planned(Wrapper):
    plan: Plan

    @property
    def by_columns(self) -> bool:
        return self.plan._moves_points or self.inner.by_columns

    @property
    def cost(self) -> int:
        return self.inner.cost * (self.plan._map.cost if self.plan._map else 1)

    def values(self, x: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        map_, surrogate, start = self.plan._map, self.plan._surrogate, self.plan._start
        z, correction = None if map_ is None else scores(x.T), None
        if (
            surrogate is not None
        ):  # First, since f may overwrite the points, and the map the scores.
            known = (1 - start) * surrogate.integral[:, None]
            correction = known - surrogate_values(surrogate, start, x.T, z)
        values = (
            self.inner.values(x, wanted) if map_ is None or z is None else self._apply_map(map_, z)
        )
        return values if correction is None else values + _as_outputs(correction, values.shape[:-1])

    # The user never asked for these points, so NumPy's complaints about them are not passed on.
    @np.errstate(all="ignore")
    def _apply_map(self, map_: Map, z: np.ndarray) -> np.ndarray:
        """All outputs are computed, wanted or not, since a map may steer by any of them."""
        shape: tuple[int, ...] = ()

        def f(points: np.ndarray) -> np.ndarray:
            nonlocal shape
            values = values_at_scores(self.inner, points)
            shape = values.shape[:-1]
            return real_rows(values, len(self.plan._allowance.size) > math.prod(shape))

        rows = map_.apply(f, z)
        return _as_outputs(rows, shape)

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        if (map_ := self.plan._map) is not None:
            x = probabilities(map_.move(scores(x[:, None])))[:, 0]
        return self.inner.locate(x)


def _as_outputs(rows: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Real rows (rows, n), as values of shape (*shape, n)."""
    parts = rows.reshape(-1, *shape, rows.shape[-1])
    return parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1]
