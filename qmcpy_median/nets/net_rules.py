"""The warning for a completely random net under a QMCPy rule that assumes a real net."""

import sys
import warnings

from qmcpy import CubQMCBayesNetG, CubQMCNetG
from qmcpy.util import ParameterWarning

# By their constructors' code, which their aliases and subclasses run too.
_RULES = {rule.__init__.__code__: rule.__name__ for rule in (CubQMCNetG, CubQMCBayesNetG)}


class WarnsNetRules:
    """A sampler's `order` attribute, which warns when a net rule's constructor reads it.

    QMCPy does not tell a sampler which rule has taken it. But each net rule ends its constructor
    by checking `order`, so the reader of that attribute gives the rule away.
    """

    def __init__(self, order: str) -> None:
        self._order = order

    def __get__(self, sampler: object, owner: type | None = None) -> str:
        if rule := _RULES.get(sys._getframe(1).f_code):
            warnings.warn(
                f"{rule}'s error bound assumes evenly spread points, which a single "
                f"{type(sampler).__name__} need not have, so the result may be far outside the "
                "tolerance. Use CubQMCMedian with this net, or ScrambledSobol with this rule.",
                ParameterWarning,
                stacklevel=3,
            )
        return self._order
