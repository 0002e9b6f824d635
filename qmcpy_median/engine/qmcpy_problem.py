"""A QMCPy integrand and its control variates, as a problem for the engine."""

from functools import partial
from typing import Any

import numpy as np
from qmcpy.integrand.abstract_integrand import AbstractIntegrand

from .._arguments import ArgumentError
from ..integrands.qmcpy_models import integrand_models
from ..integrands.values import as_numbers
from ..nets.replication import replicate_count
from .problem import Problem


def checked_integrand(integrand: Any) -> Any:
    """Return `integrand` if it is QMCPy's kind."""
    if not isinstance(integrand, AbstractIntegrand):
        raise ArgumentError(
            f"integrand must be a QMCPy integrand, not {type(integrand).__name__}. Wrap a plain "
            "function in qmcpy.CustomFun, or pass it to qmcpy_median.integrate."
        )
    return integrand


def problem_for(integrand: Any, r: int, controls: Any = None, means: Any = None) -> Problem:
    """The problem of integrating with at least 2r − 1 replicates."""
    controls, means = _checked_controls(integrand, controls, means)
    facts = {"integrand": type(integrand).__name__, "output shape": str(integrand.d_indv)}
    facts["true measure"] = type(integrand.true_measure).__name__
    for name in integrand.parameters:
        # Arrays are left to the probe points: computed ones differ between machines.
        value = getattr(integrand, name)
        if isinstance(value, str | int | float):
            facts[f"integrand's {name}"] = value if isinstance(value, str) else repr(float(value))
    sampler = integrand.discrete_distrib
    candidates = partial(integrand_models, [integrand, *controls])
    return Problem(sampler, replicate_count(sampler, r), candidates, facts, means)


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
