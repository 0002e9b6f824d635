"""Median-of-nets integration for QMCPy.

The public names are those listed here and in `qmcpy_median.study`. All else is private.
"""

from . import _pickled_names  # noqa: F401
from .api.criterion import CubQMCMedian
from .api.cubature import expect, integrate, probability
from .api.indices import sobol_indices
from .api.multilevel import multilevel
from .api.multilevel_rule import CubMLQMCMedian
from .api.results.base import Result
from .api.results.multilevel import MultilevelResult
from .api.tails import exceedance, expected_shortfall, quantile
from .engine.fidelities.outcome import LevelSummary
from .engine.outcome import HeavyTailWarning, Level
from .integrands.values import NonFiniteValueError
from .nets.samplers import CompletelyRandomNet, ScrambledNet, ScrambledNiederreiter, ScrambledSobol
from .planning.plan import Plan
from .rule.verdict import Status
from .spaces.distributions.joint import Transform
from .study import Comparison, Convergence, compare, convergence

__all__ = [
    "Comparison",
    "CompletelyRandomNet",
    "Convergence",
    "CubMLQMCMedian",
    "CubQMCMedian",
    "HeavyTailWarning",
    "Level",
    "LevelSummary",
    "MultilevelResult",
    "NonFiniteValueError",
    "Plan",
    "Result",
    "ScrambledNet",
    "ScrambledNiederreiter",
    "ScrambledSobol",
    "Status",
    "Transform",
    "compare",
    "convergence",
    "exceedance",
    "expect",
    "expected_shortfall",
    "integrate",
    "multilevel",
    "probability",
    "quantile",
    "sobol_indices",
]
