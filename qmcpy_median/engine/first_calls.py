"""The first calls of the integrand, which show how it takes its points and treats a batch.

They are made in the calling thread, and their times start the measurement of its pace.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Final, NamedTuple

import numpy as np

from ..integrands.batches import Batching, check_batching
from ..integrands.calling import OF_FORM, Model, Trial, settle
from ..integrands.cube import CubeFunction
from ..integrands.failures import Caught
from ..integrands.periodizing import periodize
from ..integrands.values import NonFiniteValueError
from ..maps.fit import Fit
from ..search.base import Search
from ..workers import tasks
from ..workers.local import Pool

_OVERFLOWS: Final = ("raise", "ignore")  # First look for a scale at which NumPy has none.


class FirstCalls(NamedTuple):
    """What the first calls have shown.

    Attributes:
        model: The first way of calling that worked.
        function: What was evaluated: the model, under its search if that needs no more fitting.
        place: Takes points of the cube to the points at which `function` can be evaluated.
        x: The points of the call that worked, and `values` what it gave.
        tried: The evaluations that chose the model, those that failed included.
        repeats: The further evaluations that showed `check_batching`.
        caught: The exceptions that passed when their call was made again.
    """

    model: Model
    function: CubeFunction
    place: Callable[[np.ndarray], np.ndarray]
    x: np.ndarray
    values: np.ndarray
    tried: int
    batching: Batching = Batching.SINGLES
    repeats: int = 0
    caught: tuple[Caught, ...] = ()


def first_calls(
    models: Sequence[Model],
    search: Search,
    fit: Fit | None,
    ptransform: str,
    x: np.ndarray,
    pool: Pool,
) -> FirstCalls:
    """Try the models in turn at some points of the cube, until one works.

    Args:
        fit: The search's fit, or None if that is still to be made.
    """
    tried, caught = 0, list[Caught]()

    def framed(model: CubeFunction) -> CubeFunction:
        return model if fit is None else periodize(search.over(model, fit), ptransform)

    def try_model(scale: float, model: Model) -> FirstCalls:
        nonlocal tried

        def place(x: np.ndarray) -> np.ndarray:
            return search.trial_points(x, scale) if fit is None else x

        function, points = framed(Trial(model)), place(x)
        tried += len(points)
        values = _evaluate(pool, function, points, model.by_columns or fit is not None, caught)
        if values.size == 0:
            shape = values.shape[:-1]
            raise ValueError(f"The integrand must have at least one output; its shape is {shape}.")
        return FirstCalls(model, framed(model), place, points, values, tried, caught=tuple(caught))

    def at_scale(scale: float) -> FirstCalls:
        return settle(models, partial(try_model, scale))

    if fit is None and search.counts_trial:
        return _without_overflow(at_scale, search.trial_scales)
    return at_scale(1.0)


def with_batching(calls: FirstCalls, pool: Pool) -> FirstCalls:
    """Test whether the values depend on their batch, unless they are known to."""
    found, repeats, caught = calls.batching, 0, list(calls.caught)

    def evaluate(function: CubeFunction, x: np.ndarray) -> np.ndarray:
        nonlocal repeats
        repeats += function.cost * len(x)
        return _evaluate(pool, function, x, False, caught)

    if calls.model.takes_batches and found is not Batching.MIXES:
        found = check_batching(calls.function, calls.x, calls.values, evaluate)
    pool.pace.takes_singles = found is Batching.SINGLES
    return calls._replace(batching=found, repeats=repeats, caught=tuple(caught))


def _evaluate(
    pool: Pool, function: CubeFunction, x: np.ndarray, strict: bool, caught: list[Caught]
) -> np.ndarray:
    """An exception shows how f is not to be called only if it recurs, so a call gets two tries."""
    task = tasks.Task(partial(tasks.evaluate, function, x, None, strict), len(x))
    try:
        return pool.here(task)
    except (*OF_FORM, ArithmeticError, NonFiniteValueError):
        raise
    except Exception as error:
        first = Caught.of(error, recurs=False)
    values = pool.here(task)
    caught.append(first)
    return values


def _without_overflow(
    at_scale: Callable[[float], FirstCalls], scales: Sequence[float]
) -> FirstCalls:
    """On an unbounded range the first points are not the user's choice, so f may overflow there."""
    errors: list[ArithmeticError] = []
    for overflow in _OVERFLOWS:
        errors.clear()
        for scale in scales:
            try:
                with np.errstate(all="ignore", over=overflow):
                    return at_scale(scale)
            except ArithmeticError as error:
                errors.append(error)
    raise errors[0]
