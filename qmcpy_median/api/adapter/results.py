"""What our stopping criteria share in handing a result to QMCPy's log and to pickle."""

import contextlib
import copy
import pickle
import time
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any

# Each of these holds those after it.
_LIVE_OBJECTS = ("stopping_crit", "integrand", "true_measure", "discrete_distrib")
_LOGGED = (
    "solution comb_bound_diff bias_estimate rmse_estimate rmse_tol n_min n_total elapsed_time "
    "iteration_history _iter_count"
)


def without_unpicklable(fields: dict[str, Any], *others: str) -> dict[str, Any]:
    """A result's fields, with None for each of QMCPy's objects, or of `others`, that fails.

    The cause is usually a lambda. A resume does not need these objects.
    """
    fields = dict(fields)

    def is_kept(name: str) -> bool:
        try:
            pickle.dumps(fields.get(name))
        except Exception:
            fields[name] = None
        return fields.get(name) is not None

    for name in _LIVE_OBJECTS:
        if is_kept(name):
            break
    for name in others:
        is_kept(name)
    return fields


def log_row(data: Any) -> SimpleNamespace:
    """A copy of the fields that QMCPy's iteration log reads, since it writes on its argument."""
    fields = {name: getattr(data, name) for name in _LOGGED.split() if hasattr(data, name)}
    return SimpleNamespace(**copy.deepcopy(fields))


@contextlib.contextmanager
def iteration_log(
    criterion: Any, resume: Any, step: str, began: float
) -> Iterator[Callable[[Any], None]]:
    """QMCPy's log of a run. It gives a function that logs a look's data, and keeps it as `data`.

    Args:
        step: The attribute of the data that numbers a look.
        began: The run's start, by `time.perf_counter`.
    """
    provenance = criterion._capture_resume_provenance(resume)
    criterion.history_df = None  # QMCPy caches the log as a table here.
    trace = criterion._make_trace_logger()
    if resume is not None:
        trace.resume(log_row(resume), step_value=getattr(resume, step))

    def log(data: Any) -> None:
        criterion._finalize_integration_data(data, time.perf_counter() - began, provenance)
        data._iter_count = trace.iter_count
        trace.iteration(data, step_value=getattr(data, step))
        criterion.data = data

    yield log
    trace.finalize()
