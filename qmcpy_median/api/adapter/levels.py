"""One level of a QMCPy multilevel integrand, as a problem for the engine."""

import copy
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from qmcpy import DigitalNetB2, FinancialOption
from qmcpy.true_measure.abstract_true_measure import AbstractTrueMeasure
from qmcpy.util import MethodImplementationError, ParameterWarning

from ..._arguments import ArgumentError, number, whole_number
from ..._caller import warn_caller
from ...engine.fidelities.hierarchy import Term
from ...integrands.calling import Model, ModelWrapper
from ...integrands.qmcpy_models import overrides
from ...nets.samplers import ScrambledSobol
from .problems import problem_for


@dataclass(frozen=True)
class Correction(ModelWrapper):
    """Turns QMCPy's (coarse, fine) into their difference, and if `paired` keeps the coarse too."""

    shape: tuple[int, ...]
    paired: bool

    def values(
        self, x: np.ndarray, wanted: np.ndarray | None = None, trial: bool = False
    ) -> np.ndarray:
        coarse, fine = self.inner.values(x, None, trial).reshape(2, *self.shape, len(x))
        with np.errstate(invalid="ignore"):  # A value that is not finite is reported later.
            return np.stack([fine - coarse, coarse]) if self.paired else fine - coarse


def qmcpy_term(
    integrand: Any, r: int, replicates: int, level: int, seed: np.random.SeedSequence
) -> Term:
    """The level's integrand, on a sampler that is spawned for it from `seed`."""
    spawned = _spawn(integrand, replicates, level, seed)
    sizes = [size for size in spawned.d_indv if size != 1]  # QMCPy's rules squeeze the values.
    if sizes != [2] and spawned.d_indv[:1] != (2,):
        raise ArgumentError(
            f"A multilevel integrand must return the coarse and the fine value, with "
            f"dimension_indv=(2,), but at level {level} its output shape is {spawned.d_indv}. For "
            "an integrand without levels, use CubQMCMedian."
        )
    shape = () if sizes == [2] else spawned.d_indv[1:]
    problem = problem_for(spawned, r, "alpha", ptransform=None)

    def candidates() -> list[Model]:
        return [Correction(model, shape, level > 0) for model in problem.candidates()]

    cost = number(f"The integrand's cost at level {level}", getattr(spawned, "cost", spawned.d))
    return Term(replace(problem, candidates=candidates), cost, level > 0, spawned)


def check_has_levels(integrand: Any, r: int, replicates: int) -> None:
    """Refuse an integrand without levels. One that shows no sign of any must spawn to tell."""
    if not (integrand.multilevel or overrides(integrand, "dimension_at_level")):
        qmcpy_term(integrand, r, replicates, 0, np.random.SeedSequence(0))


def looks_multilevel(integrand: Any) -> bool:
    """Whether an integrand was built as scripts for QMCPy's multilevel rules build theirs."""
    if integrand.multilevel:
        return True
    if isinstance(integrand, FinancialOption):
        # With its sampler's default dimension, a path has a single time step.
        return bool(integrand.d == 1 and integrand.option not in ("EUROPEAN", "DIGITAL"))
    spawns = overrides(integrand, "dimension_at_level")
    return spawns and integrand.d in (1, integrand.dimension_at_level(0))


def warn_of_levels(integrand: Any) -> None:
    """Say so if a rule for one level was given what looks like a multilevel problem."""
    if looks_multilevel(integrand):
        warn_caller(
            "This looks like a multilevel problem, and CubQMCMedian integrates only the one level "
            f"that it is given, of dimension {integrand.d}. For the limit of all levels, use "
            "CubMLQMCMedian.",
            ParameterWarning,
        )


def _spawn(integrand: Any, replicates: int, level: int, seed: np.random.SeedSequence) -> Any:
    """Spawning counts children on the sampler's seed, so it is done on copies."""
    sampler = integrand.discrete_distrib
    # QMCPy takes longer to scramble a level's nets than a short run takes to use them.
    sampler = copy.copy(_own_sobol() if _is_scrambled_sobol(sampler) else sampler)
    sampler.replications, sampler.no_replications = replicates, False
    sampler._base_seed = np.random.SeedSequence(
        seed.entropy, spawn_key=seed.spawn_key, pool_size=seed.pool_size, n_children_spawned=level
    )
    template = copy.copy(integrand)
    template.sampler = _on_sampler(integrand.sampler, sampler)
    template.true_measure = _on_sampler(integrand.true_measure, sampler)
    template.discrete_distrib = sampler
    try:
        (spawned,) = template.spawn(levels=level)
    except MethodImplementationError as error:
        raise ArgumentError(
            f"{type(integrand).__name__} cannot spawn its levels. A multilevel integrand needs "
            "dimension_at_level and _spawn. For an integrand without levels, use CubQMCMedian."
        ) from error
    except Exception:
        _check_dimension(sampler, integrand.dimension_at_level(level), level)
        raise
    return spawned


@cache
def _own_sobol() -> ScrambledSobol:
    return ScrambledSobol(seed=0)


def _is_scrambled_sobol(sampler: Any) -> bool:
    """Whether it is a `DigitalNetB2` with the default nets, whose distribution ours have too."""
    if type(sampler) is not DigitalNetB2:
        return False
    settings = sampler.randomize, sampler.gen_mats_source, sampler.alpha
    return settings == ("LMS DS", "joe_kuo.6.21201.txt", 1) and sampler.t >= 53


def _on_sampler(source: Any, sampler: Any) -> Any:
    """A copy of a chain of measures that ends in another sampler."""
    if not isinstance(source, AbstractTrueMeasure):
        return sampler
    measure = copy.copy(source)
    composed = source.transform is not source
    measure.transform = _on_sampler(source.transform, sampler) if composed else measure
    measure.discrete_distrib = sampler
    return measure


def _check_dimension(sampler: Any, dimension: Any, level: int) -> None:
    d = whole_number(f"dimension_at_level({level})", dimension, 1)
    try:
        sampler.spawn(dimensions=d)
    except Exception as error:
        raise ArgumentError(
            f"Level {level} has {d:,} dimensions, which the sampler cannot give "
            f"({error}). Lower levels_max, or use a sampler with more, such as CompletelyRandomNet."
        ) from error
