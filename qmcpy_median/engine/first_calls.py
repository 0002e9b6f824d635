"""The first calls of the integrand, which show how it takes its points and treats a batch.

They are made in the calling thread, and their times start the measurement of its pace.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Final, NamedTuple

import numpy as np

from ..integrands.batches import Batching, batching
from ..integrands.calling import Model, Trial, settle
from ..integrands.cube import CubeFunction
from ..integrands.periodizing import periodized
from ..maps.fit import Fit, Framing
from ..workers import tasks
from ..workers.local import Pool

_OVERFLOWS: Final = ("raise", "ignore")  # First look for a scale at which NumPy has none.


class FirstCalls(NamedTuple):
    """What the first calls have shown.

    Attributes:
        model: The first way of calling that worked.
        function: What was evaluated: the model, under its framing if that needs no more fitting.
        place: Takes points of the cube to the points at which `function` can be evaluated.
        x: The points of the call that worked, and `values` what it gave.
        tried: The evaluations that chose the model, those that failed included.
        repeats: The further evaluations that showed `batching`.
    """

    model: Model
    function: CubeFunction
    place: Callable[[np.ndarray], np.ndarray]
    x: np.ndarray
    values: np.ndarray
    tried: int
    batching: Batching = Batching.SINGLES
    repeats: int = 0


def first_calls(
    models: Sequence[Model],
    framing: Framing,
    fit: Fit | None,
    ptransform: str,
    x: np.ndarray,
    pool: Pool,
) -> FirstCalls:
    """Try the models in turn at some points of the cube, until one works.

    Args:
        fit: The framing's fit, or None if that is still to be made.
    """
    tried = 0

    def framed(model: CubeFunction) -> CubeFunction:
        return model if fit is None else periodized(framing.over(model, fit), ptransform)

    def attempt(scale: float, model: Model) -> FirstCalls:
        nonlocal tried

        def place(x: np.ndarray) -> np.ndarray:
            return framing.trial_points(x, scale) if fit is None else x

        function, points = framed(Trial(model)), place(x)
        tried += len(points)
        values = _evaluate(pool, function, points, strict=model.by_columns or fit is not None)
        if values.size == 0:
            shape = values.shape[:-1]
            raise ValueError(f"The integrand must have at least one output; its shape is {shape}.")
        return FirstCalls(model, framed(model), place, points, values, tried)

    def at_scale(scale: float) -> FirstCalls:
        return settle(models, partial(attempt, scale))

    if fit is None and framing.counts_trial:
        return _without_overflow(at_scale, framing.trial_scales)
    return at_scale(1.0)


def with_batching(calls: FirstCalls, pool: Pool) -> FirstCalls:
    """Test whether the values depend on their batch, unless they are known to."""
    found, repeats = calls.batching, 0

    def evaluate(function: CubeFunction, x: np.ndarray) -> np.ndarray:
        nonlocal repeats
        repeats += function.cost * len(x)
        return _evaluate(pool, function, x, strict=False)

    if calls.model.takes_batches and found is not Batching.MIXES:
        found = batching(calls.function, calls.x, calls.values, evaluate)
    pool.pace.takes_singles = found is Batching.SINGLES
    return calls._replace(batching=found, repeats=repeats)


def _evaluate(pool: Pool, function: CubeFunction, x: np.ndarray, strict: bool) -> np.ndarray:
    return pool.here(tasks.Task(partial(tasks.evaluate, function, x, None, strict), len(x)))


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
