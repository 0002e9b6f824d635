"""What every estimand offers: the columns that are summed, and how their sums make the estimate."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeAlias, cast

import numpy as np

from ..integrands.calling import Model, ModelWrapper, Trial
from ..integrands.cube import CubeFunction, copy_in_order
from ..integrands.failures import Caught, attempt
from ..integrands.functions import UserFunction
from ..integrands.values import NonFiniteValueError, ShapeError
from ..maps.fit import Fit
from ..rule.verdict import Goal, Interval
from ..spaces.base import Space

# From the shape of the estimate to the accuracy that the user has asked of it.
Asked: TypeAlias = Callable[[tuple[int, ...]], Goal]


class Estimand:
    """This one is the mean: f's values are summed, and the median of the sums is the estimate."""

    quantity = ""  # Words for it in a checkpoint's identity, unless it is the mean.
    points_per_point = 1  # Of the space, that one point of the cube holds.
    may_plan = True  # Whether the planner's maps and control variates leave its proof intact.

    def models(self, function: UserFunction, space: Space) -> Callable[[], list[Model]]:
        """Check f's signature. The result lists the ways to call what the search will see."""
        return space.models(function)

    def facts(self) -> Iterator[tuple[str, str]]:
        """What tells this estimand from others of its kind."""
        return iter(())

    def goal(self, asked: Asked, fit: Fit, shape: tuple[int, ...]) -> Goal:
        """The accuracy that is wanted of columns of a shape, and how they are solved."""
        return asked(shape)

    def refit(self, fit: Fit, interval: Interval) -> Fit | None:
        """Other columns for the same points, if the present ones cannot meet the tolerance."""
        return None


@dataclass(frozen=True)
class InSpace(ModelWrapper):
    """A model of a space's unbounded coordinates. Its points have the shape (n, d)."""

    space: Space
    # What the replicates have met in this process.
    caught: set[Caught] = field(default_factory=set, kw_only=True)
    doubts: list[str] = field(default_factory=list, kw_only=True)

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        return self.inner.locate(self.space.place(x[:, None])[0][0])

    @staticmethod
    def _real(name: str, model: Model, x: np.ndarray, trial: bool) -> np.ndarray:
        values = model.values(copy_in_order(x, model), None, trial)
        if values.dtype.kind == "c":
            raise ShapeError(
                f"{name} must return real numbers here, not complex ones. With log_weight, return "
                "the real and the imaginary part as two outputs of f."
            )
        return values


def in_space(model: Any) -> InSpace:
    """A search's model, which may have been wrapped for its trial."""
    return cast(InSpace, model.inner if isinstance(model, Trial) else model)


@np.errstate(all="ignore")  # The user never asked for these points.
def values_at(model: Any, y: np.ndarray, optional: np.ndarray, like: np.ndarray) -> np.ndarray:
    """The values at points y (d, n). At an `optional` one, an exception that recurs gives NaN.

    The other points are evaluated last, so that an outage cannot pass for such an exception.
    """
    try:
        return model.values(copy_in_order(y.T, model))
    except Exception as error:
        if not optional.any():
            raise
        first = error
    values = np.empty((*like.shape, len(optional)))
    if (again := attempt(model, like, False, y.T)).caught is None:
        values = again.values
    else:
        values[..., optional] = attempt(model, like, True, y.T[optional]).values
        if not optional.all():
            values[..., ~optional] = model.values(copy_in_order(y.T[~optional], model))
    in_space(model).caught.add(Caught.of(first, again.caught is not None))
    return values


def unusable_value(
    model: CubeFunction, name: str, y: np.ndarray, value: float, output: tuple[int, ...] = ()
) -> NonFiniteValueError:
    """The error for a value that is of no use, at one point y."""
    point, words = model.locate(y)
    remedy = {
        "margin": "Return a number there: a negative one or 0 for a failure",
        "log": "A log must be a number, or -inf where the function is 0",
    }.get(name.partition(" ")[0], "Make it finite there")
    name = name.removeprefix("log ")
    which = f" for output {list(output)}" * bool(output)
    error = NonFiniteValueError(f"{name} returned {value}{which} at {words}. {remedy}.")
    error.point, error.output = point, output
    return error
