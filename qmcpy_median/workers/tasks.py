"""What a worker is asked to do, in this process or in another."""

import time
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..integrands.cube import CubeFunction, copy_in_order
from ..integrands.failures import checked_values
from ..tally.blocks import BlockSums, Job
from ..tally.sweeps import Sweep


class Task(NamedTuple):
    """Work that calls the integrand `calls` times, on `points` points each."""

    work: Callable[[], Any]
    points: int
    calls: int = 1


class Done(NamedTuple):
    """The answer to a task."""

    result: Any
    seconds: float


@cache
def keep_temporaries_mapped() -> None:
    # glibc hands freed memory back to the system, to be faulted in again for the next block,
    # until it has seen a larger allocation freed. This one is never touched, so it costs nothing.
    np.empty(2**24 - 2**16, np.uint8)


def run_timed(work: Callable[[], Any]) -> Done:
    keep_temporaries_mapped()
    began = time.perf_counter()
    return Done(work(), time.perf_counter() - began)


def float_settings() -> dict[str, Any]:
    """This thread's arguments of `np.errstate`, which workers take over."""
    settings: dict[str, Any] = dict(np.geterr())
    calls_back = {"call", "log"} & set(settings.values())
    return settings | {"call": np.geterrcall()} if calls_back else settings


def sum_blocks(job: Job, sweep: Sweep, indices: range) -> list[BlockSums]:
    return [job.run(sweep, index) for index in indices]


def evaluate(
    function: CubeFunction, x: np.ndarray, wanted: np.ndarray | None, strict: bool
) -> np.ndarray:
    """The values at x, which is left unchanged. If `strict`, they must be finite."""
    values = (
        checked_values(function, x, wanted)
        if strict
        else function.values(copy_in_order(x, function))
    )
    # A copy, since f may fill the same array again. In one order, since sums round by it.
    return np.array(values, order="C")


def probe(function: CubeFunction, x: np.ndarray) -> np.ndarray:
    """Values that are only a check, so NumPy's complaints about them are not passed on."""
    with np.errstate(all="ignore"):
        return evaluate(function, x, None, False)
