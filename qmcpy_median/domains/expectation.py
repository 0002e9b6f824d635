"""The expectation of a function under a distribution."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..identity.facts import facts_about
from ..integrands.calling import Model
from ..integrands.functions import UserFunction
from .distributions import OverDistribution, checked_distribution, points_in_cube
from .domain import Domain, checked_points
from .integral import Integral
from .limits import Limits
from .ranges import call_facts


def under_distribution(
    function: UserFunction, distribution: Any, points: Any, tolerances: tuple[float, float] | None
) -> Integral:
    """`tolerances` are the least abs_tol and rel_tol, or None if there may be no survey."""
    law = checked_distribution(distribution)
    plain = function.models(law.d)
    places = points_in_cube(law, checked_points(points, law.d))
    cube = Limits.checked(np.zeros(law.cube_d), np.ones(law.cube_d), True)
    domain = Domain(cube, places, tolerances)

    def models() -> list[Model]:
        return [OverDistribution(model, law) for model in plain()]

    def facts() -> Iterator[tuple[str, str]]:
        yield "integrand", "an expectation"
        quantiles = law.draw(np.outer([1e-4, 0.3, 0.6, 1 - 1e-4], np.ones(law.cube_d)))
        yield from facts_about("distribution's quantiles", quantiles)
        yield from call_facts(function, domain.points)

    return Integral(law.cube_d, "distribution", models, facts, domain, domain.takes_points)
