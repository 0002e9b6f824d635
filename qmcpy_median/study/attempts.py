"""The runs of one rule at one tolerance, and their figures."""

import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from qmcpy.util import CubatureWarning, MaxLevelsWarning, MaxSamplesWarning
from scipy.stats import binomtest

from .rules import Rule


class Solution(NamedTuple):
    """One run that gave an answer."""

    errors: np.ndarray  # Of each output.
    evaluations: int
    cost: float  # Of a multilevel run, in the integrand's unit.
    seconds: float
    warned: bool
    hit_limit: bool


def run_once(
    rule: Rule,
    make_integrand: Callable[[Any], Any],
    dimension: int,
    seed: int,
    tolerance: float,
    n_limit: int,
    truth: np.ndarray,
) -> Solution | str:
    """One run, set-up included, or the words of the exception that it raised."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            began = time.perf_counter()
            integrand = make_integrand(rule.sampler(dimension, seed=seed))
            solution, data = rule.build(integrand, tolerance, n_limit).integrate()
            seconds, evaluations = time.perf_counter() - began, int(data.n_total)
            cost = float(np.sum(getattr(data, "cost_level", evaluations)))
            errors = np.abs(np.reshape(solution, truth.shape) - truth).ravel()
        except Exception as error:
            return f"{type(error).__name__}: {' '.join(str(error).split())}"
    hit_limit = any(issubclass(w.category, MaxSamplesWarning) for w in caught)
    warned = hit_limit or any(
        issubclass(w.category, CubatureWarning | MaxLevelsWarning) for w in caught
    )
    return Solution(
        np.where(np.isnan(errors), np.inf, errors), evaluations, cost, seconds, warned, hit_limit
    )


def summary(attempts: list[Solution | str], tolerance: float, with_cost: bool) -> dict[str, Any]:
    """The figures of one row. A string stands for a run that raised an exception."""
    runs = [one for one in attempts if isinstance(one, Solution)]
    failures = [one for one in attempts if isinstance(one, str)]
    figures = [np.nan] * 7
    if runs:
        # alpha holds for each output, so the rates are those of the worst one.
        errors = np.array([run.errors for run in runs])
        missed = errors > tolerance
        misses = int(missed.sum(0).max())
        silent = missed[[not run.warned for run in runs]].sum(0).max()
        figures = [
            misses / len(runs),
            *binomtest(misses, len(runs)).proportion_ci(),
            silent / len(runs),
            np.median(errors.max(1)),
            np.median([run.evaluations for run in runs]),
            np.median([run.seconds for run in runs]),
        ]
    names = (
        "miss_rate",
        "miss_low",
        "miss_high",
        "silent_miss_rate",
        "error",
        "evaluations",
        "seconds",
    )
    cost = float(np.median([run.cost for run in runs])) if runs else np.nan
    return {
        "runs": len(runs),
        **dict(zip(names, map(float, figures), strict=True)),
        **({"cost": cost} if with_cost else {}),
        "hit_limit": sum(run.hit_limit for run in runs),
        "failures": len(failures),
        "failure": failures[0] if failures else None,
    }
