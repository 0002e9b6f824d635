"""Multiple importance sampling on a domain: each point of the cube is drawn from every component.

The components share f by the power heuristic, which is smooth and has bounded weights.
"""

from dataclasses import dataclass

import numpy as np

from ...integrands.cube import Wrapper, copy_in_order
from ...integrands.values import non_finite_error
from ...maps import sharing
from .components import SCALE, draw, log_densities
from .ranges import Limits, with_valid_points

# Of the power heuristic. With less, each component sees the others' modes as narrow spikes. Stored
# runs depend on it.
_POWER = 4
_MOST_NAMED = 4  # Points in a message.


@dataclass(frozen=True)
class OverMixture(Wrapper):
    """A function on the cube with the same integral.

    Attributes:
        components: Of shape (components, members, d, columns).
    """

    limits: Limits
    components: np.ndarray

    @property
    def by_columns(self) -> bool:
        return True

    @property
    def cost(self) -> int:
        return len(self.components)

    def values(self, x: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        total = self._share(0, x, wanted)
        for component in range(1, self.cost):
            total = total + self._share(component, x, wanted)
        return total

    @np.errstate(all="ignore")
    def weighted_points(self, component: int, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points (n, members, d) from a component, and their signed weights (n, members)."""
        t, ranges, signs = draw(self.limits, self.components[component], u)
        logs = np.array([sum(log_densities(one, t, ranges)) for one in self.components])
        weights = sharing.weight(logs, component, _POWER)
        return with_valid_points(t, signs != 0), np.where(signs != 0, signs * weights, 0.0)

    def _share(self, component: int, x: np.ndarray, wanted: np.ndarray | None) -> np.ndarray:
        t, weights = self.weighted_points(component, x)
        t, batch = self.limits.reshape_points(t), self.limits.batch
        # NumPy's complaints are not passed on from points that the user never asked for.
        unasked = self.components[..., SCALE].any() or not weights.all()
        with np.errstate(all="ignore" if unasked else None):
            values = self.inner.values(copy_in_order(t, self.inner), wanted)
            if self.components[component, ..., SCALE].any() and np.isinf(values).any():
                # A narrow component can draw the very double at which f has an integrable pole.
                on_pole = np.isinf(values).reshape(self.limits.members, -1, len(x)).any(1).T
                t = np.where(on_pole.reshape(*t.shape[:-1], 1), np.nextafter(t, 0), t)
                values = self.inner.values(copy_in_order(t, self.inner), wanted)
        weights = weights.T.reshape(*batch, *(1,) * (values.ndim - 1 - len(batch)), len(x))
        if not np.isfinite(values).all():
            values = np.where(weights == 0, 0, values)  # Such a point is outside the domain.
            flags = np.ones(values.shape[:-1], bool) if wanted is None else wanted
            if not np.isfinite(values[flags]).all():
                raise non_finite_error(self.inner, t, values, flags)
        with np.errstate(all="ignore"):
            # Far out in many dimensions a weight overflows, where f has long been 0.
            weighted = values * weights
        return weighted if np.isfinite(weights).all() else np.where(values == 0, 0, weighted)

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        """The first component's point, and words for the points of them all."""
        points = (self.weighted_points(k, x[None])[0] for k in range(self.cost))
        found = [self.inner.locate(self.limits.reshape_points(t)[0]) for t in points]
        return found[0][0], " or ".join(words for _, words in found[:_MOST_NAMED])
