"""The expectation of a function under a distribution."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np

from ..identity.facts import facts_about
from ..integrands.calling import Model
from ..integrands.floats import FixedRanges
from ..integrands.functions import UserFunction
from ..spaces.base import Integral
from ..spaces.distributions import OverDistribution, checked_distribution
from ..spaces.distributions.base import Independent
from .old_limits import call_facts
from .survey.domain import checked_points
from .survey.expectation import Expectation, are_discrete


def under_distribution(
    function: UserFunction, distribution: Any, points: Any, tolerances: tuple[float, float] | None
) -> Integral:
    """`tolerances` are the least abs_tol and rel_tol, or None if there may be no survey."""
    law = checked_distribution(distribution)
    plain = models_under(function, law)
    by_scipy = cache(partial(checked_distribution, distribution, by_scipy=True))
    framing = Expectation(law, by_scipy, checked_points(points, law.d), tolerances)

    def models() -> list[Model]:
        return [OverDistribution(model, law) for model in plain()]

    @cache
    def quantiles() -> np.ndarray:
        u = np.outer([1e-4, 0.3, 0.6, 1 - 1e-4], np.ones(law.cube_d))
        try:
            return by_scipy().draw(u)
        except Exception:  # SciPy's own search for a root has failed.
            return law.draw(u)

    def facts() -> Iterator[tuple[str, str]]:
        yield "integrand", "an expectation"
        yield from facts_about("distribution's quantiles", quantiles())
        yield from call_facts(function, framing.domain.points)

    return Integral(law.cube_d, "distribution", models, facts, framing, framing.domain.takes_points)


def models_under(function: UserFunction, law: Independent) -> Callable[[], list[Model]]:
    """The ways to call f on values of X, which stay inside the support if they are rounded."""
    if function.kind is None:
        return function.models(law.d)
    bulk = law.draw(np.outer([0.1, 0.9], np.ones(law.cube_d)))
    bulk[:, are_discrete(law)] = np.inf
    return function.models(law.d, (), FixedRanges(law.support[:, None]), bulk[:, None])
