"""Planning for a small budget: one or two batches of points, and a least-squares surrogate.

Cross approximation needs thousands of evaluations, in many small calls. With hundreds, nearly all
the accuracy must come from a fit, and the replicates only certify what it leaves.
"""

import math
from collections.abc import Callable

import numpy as np

from ..rule.allowance import Allowance
from ..rule.replicates import LEAST_LEVEL
from ..surrogates.expansion import LeastSquares
from ..surrogates.far_points import FarPoints, far_count
from ..surrogates.least_squares import Design, fitted_expansion
from .brief import NEVER, Brief, Decision
from .plan import Plan

_LEAST_POINTS = 48  # Of a fit.
_MOST_DIMENSIONS, _MOST_ROWS = 1024, 32  # Beyond them a fit takes many seconds.
_FOR_REPLICATES = 0.55  # The most of the budget. The bound falls about alike with either's points.
_FIRST_SHARE = 0.25  # Of the fit's points. If they already meet the tolerance, the rest are saved.
_BOUND = 3.0  # In the replicates' standard deviations, with room for a lucky fit.
_USEFUL = 0.9  # The most of a row's standard deviation that a surrogate may leave.
_ROUNDING = 4e-15  # Of its integral, as a share of the values' size.


def can_fit(d: int, rows: int, room: int, replicates: int) -> bool:
    """Whether so many evaluations pay for a fit and for the replicates after it."""
    enough = room >= replicates * (2**LEAST_LEVEL + 1) + _LEAST_POINTS
    return enough and d <= _MOST_DIMENSIONS and rows <= _MOST_ROWS


def fitted_plan(
    brief: Brief, room: int, earlier: list[int], note: Callable[[int], None]
) -> Decision:
    """A surrogate, and the level at which the replicates begin under it.

    Args:
        room: The points of f that are left for the fit and the replicates.
        earlier: Where the batches of earlier fits have ended. Those are paid for.
        note: Told where each new batch will end.
    """
    d, replicates, known = brief.source.d, brief.replicates, max(earlier, default=0)
    level = max(int(math.log2(_FOR_REPLICATES * room / replicates)), LEAST_LEVEL)
    whole = known + room - replicates * 2**level
    whole -= (reserved := far_count(d, whole - known))
    first = int(_FIRST_SHARE * whole)
    design, values = Design(d, brief.seed), np.empty((brief.rows, 0))
    for count in [*earlier, *[first] * (first >= _LEAST_POINTS and not known), whole]:
        if count > known:
            note(count)
        values = np.c_[values, brief.evaluate(design.points(len(values.T), count))]
        if count <= known:
            continue
        if not (abs(values) < 1e150).all():
            return Decision(None, LEAST_LEVEL, NEVER, True)
        u = design.points(0, count).T
        surrogate = LeastSquares(tuple(fitted_expansion(u, row, brief.edges) for row in values))
        errors = np.array([float(row.error) for row in surrogate.rows])
        tolerances = brief.tolerances(surrogate.integral, errors / np.sqrt(count))
        points = np.max((_BOUND * errors / tolerances) ** 2)
        if points <= 2**level:
            level = max(math.ceil(math.log2(max(points, 1))), LEAST_LEVEL)
            break
    useful = errors < _USEFUL * values.std(1)
    if not useful.any():
        return Decision(None, level, NEVER, True)
    far = FarPoints.beyond(surrogate, u.T, reserved if count == whole else far_count(d, count))
    unseen = _ROUNDING * np.sqrt(d) * abs(values).mean(1)[None]
    if len(far.u):
        unseen = unseen + far.unseen(far.excess(surrogate, brief.evaluate(far.u)))
    allowance = Allowance(np.ptp(values, axis=1) * useful, unseen, np.zeros(brief.rows))
    return Decision(Plan(0, d, None, surrogate, allowance, _residuals=errors), level, NEVER, True)
