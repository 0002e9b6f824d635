"""Median-of-nets integration for QMCPy.

The public names are those listed here and in `qmcpy_median.study`. All else is private.
"""

from .criterion import CubQMCMedian
from .cubature import Result, expect, integrate, probability
from .engine.outcome import HeavyTailWarning, Level
from .fidelities.outcome import LevelSummary
from .fidelities.result import MultilevelResult
from .integrands.values import NonFiniteValueError
from .multilevel_call import multilevel
from .multilevel_rule import CubMLQMCMedian
from .nets.samplers import CompletelyRandomNet, ScrambledNet, ScrambledNiederreiter, ScrambledSobol
from .planning.plan import Plan
from .rule.verdict import Status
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
    "compare",
    "convergence",
    "expect",
    "integrate",
    "multilevel",
    "probability",
]
