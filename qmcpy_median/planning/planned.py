"""A function under a plan: another function on the cube, with the same integral."""

from dataclasses import dataclass

import numpy as np

from ..integrands.cube import CubeFunction, Wrapper
from ..integrands.normal import scores
from ..maps.affine import Map
from .plan import Plan, surrogate_values


def planned(function: CubeFunction, plan: Plan | None) -> CubeFunction:
    return function if plan is None else _Planned(function, plan)


@dataclass(frozen=True)
class _Planned(Wrapper):
    plan: Plan

    @property
    def by_columns(self) -> bool:
        return True

    @property
    def cost(self) -> int:
        return self.inner.cost * (2 if self.plan._map and self.plan._map.channel else 1)

    def values(self, x: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        map_, train, correction = self.plan._map, self.plan._train, None
        start, w = (map_.start, scores(x.T)) if map_ else (0.0, None)
        if train is not None:  # First, since f may overwrite the points, and the map the scores.
            known = (1 - start) * train.integral[:, None]
            correction = known - surrogate_values(train, start, x.T, w)
        if map_ is None or w is None:
            values = self._inner(x, wanted)
        else:
            values = self._mapped(map_, x, w, wanted)
        return values if correction is None else values + _as_outputs(correction, values)

    def _inner(self, x: np.ndarray, wanted: np.ndarray | None) -> np.ndarray:
        return self.inner.values(x if self.inner.by_columns else np.ascontiguousarray(x), wanted)

    # The user never asked for these points, so NumPy's complaints about them are not passed on.
    @np.errstate(all="ignore")
    def _mapped(
        self, map_: Map, x: np.ndarray, w: np.ndarray, wanted: np.ndarray | None
    ) -> np.ndarray:
        plain_weights = map_.plain_weights(w.copy()) if map_.channel else None
        moved, weights = map_.moved(x.T, w)
        values = self._inner(moved.T, wanted)
        centre = _as_outputs(map_.centre[:, None], values)
        total = (values - centre) * weights
        if plain_weights is not None:
            total = total + (self._inner(x, wanted) - centre) * plain_weights
        return total + centre

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        map_ = self.plan._map
        return self.inner.locate(x if map_ is None else map_.moved(x[:, None])[0][:, 0])


def _as_outputs(rows: np.ndarray, like: np.ndarray) -> np.ndarray:
    """Real rows (rows, n), in the shape of the values `like`."""
    shape = like.shape[:-1]
    parts = rows.reshape(-1, *shape, rows.shape[-1])
    return parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1]
