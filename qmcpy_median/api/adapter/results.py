"""What our stopping criteria share in handing a result to QMCPy's log and to pickle."""

import copy
import pickle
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
