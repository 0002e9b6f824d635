"""A QMCPy integrand and its control variates, as a problem for the engine."""

from functools import partial
from typing import Any

import numpy as np
from qmcpy import Lattice
from qmcpy.integrand.abstract_integrand import AbstractIntegrand
from qmcpy.util import ParameterWarning

from ..._arguments import ArgumentError
from ..._caller import warn_caller
from ...engine.problem import Problem
from ...identity.facts import facts_about
from ...integrands.periodizing import BAKER, NONE, checked_ptransform
from ...integrands.qmcpy_models import integrand_models
from ...integrands.values import as_numbers
from ...nets.replication import replicate_count
from ...search.base import Search
from ...search.controls import Controls


def checked_integrand(integrand: Any) -> Any:
    """Return `integrand` if it is QMCPy's kind."""
    if not isinstance(integrand, AbstractIntegrand):
        raise ArgumentError(
            f"integrand must be a QMCPy integrand, not {type(integrand).__name__}. Wrap a plain "
            "function in qmcpy.CustomFun, or pass it to qmcpy_median.integrate."
        )
    return integrand


def problem_for(
    integrand: Any,
    r: int,
    r_from: str,
    controls: Any = None,
    means: Any = None,
    ptransform: Any = NONE,
) -> Problem:
    """The problem of integrating with at least 2r − 1 replicates."""
    controls, means = _checked_controls(integrand, controls, means)
    sampler = integrand.discrete_distrib
    if ptransform is None:
        ptransform = BAKER if isinstance(sampler, Lattice) else NONE
    return Problem(
        sampler,
        replicate_count(sampler, r, r_from),
        partial(integrand_models, [integrand, *controls]),
        partial(_facts, integrand, means),
        Controls(means) if controls else Search(),
        checked_ptransform(ptransform),
    )


def warn_of_few_replications(problem: Problem) -> None:
    """Say so if the run has more replicates than the sampler was built with."""
    sampler = problem.sampler
    if not sampler.no_replications and sampler.replications < problem.replicates:
        warn_caller(
            f"The sampler has {sampler.replications} replications, and this run needs "
            f"{problem.replicates}. The rest were derived from its seed.",
            ParameterWarning,
        )


def _facts(integrand: Any, means: np.ndarray) -> dict[str, str]:
    facts = {"control_variate_means": str(means.tolist()), "integrand": type(integrand).__name__}
    facts["output shape"] = str(integrand.d_indv)
    facts["true measure"] = type(integrand.true_measure).__name__
    for name in integrand.parameters:
        value = getattr(integrand, name)
        if isinstance(value, str | int | float):
            facts[f"integrand's {name}"] = value if isinstance(value, str) else repr(float(value))
        else:
            facts.update(facts_about(f"integrand's {name}", value))
    measure, owner = integrand.true_measure, "measure's"
    while True:
        for name in measure.parameters:
            # The others determine this one, which QMCPy takes d² steps of Python to work out.
            if name != "covariance_gbm":
                facts.update(facts_about(f"{owner} {name}", getattr(measure, name, None)))
        if measure.transform is measure:
            return facts
        measure, owner = measure.transform, f"{owner} inner measure's"


def _checked_controls(integrand: Any, controls: Any, means: Any) -> tuple[list[Any], np.ndarray]:
    if not isinstance(controls, list | tuple):
        controls = [] if controls is None else [controls]
    for control in controls:
        if not (
            isinstance(control, AbstractIntegrand)
            and control.discrete_distrib is integrand.discrete_distrib
            and control.d_indv == integrand.d_indv
        ):
            raise ArgumentError(
                "control_variates must be QMCPy integrands built on the same sampler object as "
                f"the integrand, with the same output shape {integrand.d_indv}."
            )
    shape = (len(controls), *integrand.d_indv)
    values = as_numbers([] if means is None else means)
    if values is not None:
        if not controls and values.size == 0:
            return [], np.empty(0)
        if len(controls) == 1 and values.shape == shape[1:]:
            values = values[None]
        if values.shape == shape and np.isfinite(values).all():
            return list(controls), values.copy()
    raise ArgumentError(
        "control_variate_means must hold the finite mean of each of the control_variates, "
        f"in the shape {shape}; got {means!r}."
    )
