"""The rules that `compare` runs, each with the sampler that it is meant for."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import qmcpy as qp

from .._arguments import ArgumentError
from ..api.criterion import CubQMCMedian
from ..api.multilevel_rule import CubMLQMCMedian
from ..nets.samplers import CompletelyRandomNet, ScrambledNiederreiter, ScrambledSobol

_SAMPLERS: dict[type, Callable[..., Any]] = {
    CubQMCMedian: ScrambledSobol,
    CubMLQMCMedian: ScrambledSobol,
    qp.CubMLQMC: partial(qp.DigitalNetB2, replications=32),
    qp.CubMLQMCCont: partial(qp.DigitalNetB2, replications=32),
    qp.CubMLMC: qp.IIDStdUniform,
    qp.CubMLMCCont: qp.IIDStdUniform,
    qp.CubQMCLatticeG: qp.Lattice,
    qp.CubQMCBayesLatticeG: qp.Lattice,
    qp.CubQMCRepStudentT: partial(qp.DigitalNetB2, replications=25),
    qp.CubMCCLT: qp.IIDStdUniform,
    qp.CubMCCLTVec: qp.IIDStdUniform,
    qp.CubMCG: qp.IIDStdUniform,
}
_DEFAULTS: dict[str, Any] = {
    "CubQMCMedian (Sobol')": CubQMCMedian,
    "CubQMCMedian (Niederreiter)": (CubQMCMedian, ScrambledNiederreiter),
    "CubQMCMedian (CRD)": (CubQMCMedian, CompletelyRandomNet),
    "CubQMCMedian (Sobol', planned)": partial(CubQMCMedian, adapt=True),
    "CubQMCNetG": qp.CubQMCNetG,
    "CubQMCLatticeG": qp.CubQMCLatticeG,
    "CubQMCBayesNetG": qp.CubQMCBayesNetG,
    "CubQMCRepStudentT": qp.CubQMCRepStudentT,
    "CubMCCLT": qp.CubMCCLT,
}
_MULTILEVEL_DEFAULTS: dict[str, Any] = {
    "CubMLQMCMedian": CubMLQMCMedian,
    "CubMLQMCMedian (planned)": partial(CubMLQMCMedian, adapt=True),
    "CubMLQMC": qp.CubMLQMC,
    "CubMLQMCCont": qp.CubMLQMCCont,
}
_MULTILEVEL = CubMLQMCMedian, qp.CubMLQMC, qp.CubMLQMCCont, qp.CubMLMC, qp.CubMLMCCont


class Rule(NamedTuple):
    """A criterion and its sampler."""

    criterion: Callable[..., Any]
    sampler: Callable[..., Any]
    takes_limit: bool

    @property
    def is_multilevel(self) -> bool:
        return any(kind in _MULTILEVEL for kind in _ancestors(self.criterion))

    def build(self, integrand: Any, abs_tol: float, n_limit: int) -> Any:
        """The criterion, with its defaults but for the tolerance and the budget."""
        if not self.takes_limit:
            return self.criterion(integrand, abs_tol=abs_tol)
        sampler = integrand.discrete_distrib
        if isinstance(sampler, qp.Lattice):  # QMCPy's lattice rules raise past its last point.
            n_limit = min(n_limit, sampler.n_limit * sampler.replications)
        return self.criterion(integrand, abs_tol=abs_tol, n_limit=n_limit)


def checked_rules(rules: Any, multilevel: bool = False) -> dict[str, Rule]:
    """The rules by label. See `compare` for the forms that `rules` may take.

    `multilevel` chooses the default ones.
    """
    if rules is None:
        rules = _MULTILEVEL_DEFAULTS if multilevel else _DEFAULTS
    if not isinstance(rules, Mapping):
        single = isinstance(rules, str) or not isinstance(rules, Iterable)
        entries, rules = [rules] if single else list(rules), {}
        for number, entry in enumerate(entries, 1):
            criterion = entry[0] if isinstance(entry, tuple) and entry else entry
            label = getattr(getattr(criterion, "func", criterion), "__name__", str(criterion))
            rules[f"{label} (rule {number})" if label in rules else label] = entry
    if not rules:
        raise ArgumentError("rules must hold at least one rule, or be None for the default ones.")
    return {str(label): _checked_rule(entry) for label, entry in rules.items()}


def _ancestors(criterion: Any) -> tuple[type, ...]:
    return getattr(getattr(criterion, "func", criterion), "__mro__", ())


def _checked_rule(entry: Any) -> Rule:
    criterion, sampler = entry if isinstance(entry, tuple) and len(entry) == 2 else (entry, None)
    if not callable(criterion) or not (sampler is None or callable(sampler)):
        raise ArgumentError(
            "Each of the rules must be a criterion class, such as qmcpy.CubQMCNetG, or a pair of "
            f"a criterion class and a sampler class, not {entry!r}."
        )
    if sampler is None:
        ancestors = _ancestors(criterion)
        sampler = next((_SAMPLERS[c] for c in ancestors if c in _SAMPLERS), qp.DigitalNetB2)
    parameters = inspect.signature(criterion).parameters
    takes_limit = "n_limit" in parameters or any(
        p.kind is p.VAR_KEYWORD for p in parameters.values()
    )
    return Rule(
        criterion, sampler, takes_limit and "n_limit" not in getattr(criterion, "keywords", ())
    )
