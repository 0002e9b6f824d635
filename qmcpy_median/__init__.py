"""Median-of-nets integration for QMCPy.

The public names are those listed here and in `qmcpy_median.study`. All else is private.
"""

from .criterion import CubQMCMedian
from .cubature import Result, expect, integrate
from .engine.outcome import HeavyTailWarning, Level
from .integrands.values import NonFiniteValueError
from .nets.samplers import CompletelyRandomNet, ScrambledNet, ScrambledNiederreiter, ScrambledSobol
from .planning.plan import Plan
from .rule.verdict import Status
from .study import Comparison, Convergence, compare, convergence

__all__ = [
    "Comparison",
    "CompletelyRandomNet",
    "Convergence",
    "CubQMCMedian",
    "HeavyTailWarning",
    "Level",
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
]
