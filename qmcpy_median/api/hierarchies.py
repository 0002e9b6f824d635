"""A plain function f(x, level), as a hierarchy of problems."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._arguments import ArgumentError, number, probability, whole_number
from ..engine.fidelities.hierarchy import FEWEST_CORRECTIONS, Hierarchy, Term, checked_rate
from ..engine.problem import Problem
from ..identity.facts import facts_about
from ..integrands.floats import FixedRanges
from ..integrands.functions import UserFunction
from ..integrands.signatures import SignatureError
from ..nets.samplers import sampler_named
from ..nets.seeds import Seed, child_seed, seed_sequence
from ..nets.sizes import check_size
from ..rule.replicates import r_for

# The default finest level, which is QMCPy's, and the one up to which a run goes on if that promises
# to end it. Level 20 has a million times the coarsest steps.
_FINEST, _FINEST_IF_PROMISING = 10, 20


def function_hierarchy(
    function: UserFunction,
    dimension: Any,
    cost: Any,
    levels: Any,
    levels_min: Any,
    levels_max: Any,
    bias_rate: Any,
    alpha: Any,
    net: str,
    seed: Seed,
) -> Hierarchy:
    """The arguments are those of `multilevel`, and are checked here."""
    _check_takes_level(function)
    alpha = probability("alpha", alpha)
    replicates = 2 * r_for(alpha) - 1
    if not (cost is None or callable(cost)):
        raise ArgumentError(f"cost must be a function of the level, or None, not {cost!r}.")

    def sizes(level: int) -> tuple[int, float, Callable[..., Any]]:
        name, given = (
            (f"dimension({level})", dimension(level))
            if callable(dimension)
            else ("dimension", dimension)
        )
        d = whole_number(name, given, 1)
        make = sampler_named(net, d, f"level {level}")
        check_size(f"At level {level}, alpha", replicates, d)
        return d, number(f"cost({level})", d if cost is None else cost(level)), make

    def term(level: int, root: np.random.SeedSequence) -> Term:
        d, price, make = sizes(level)

        def facts() -> dict[str, str]:
            found = [*facts_about("args", function.args), *facts_about("f", function.f)]
            found.append(("precision of the points", function.precision))
            return {"integrand": "a multilevel function", **dict(found)}

        cube = FixedRanges(np.stack([np.zeros((1, d)), np.ones((1, d))]))
        models = replace(function, args=(level, *function.args)).models(d, ranges=cube)
        sampler = make(d, replicates, child_seed(root, level))
        return Term(Problem(sampler, replicates, models, facts), price)

    if levels is not None:
        if not (levels_min is levels_max is bias_rate is None):
            raise ArgumentError(
                "With levels, their sum is the target and there is no bias to estimate. Leave out "
                "levels_min, levels_max and bias_rate, or else levels."
            )
        fewest = most = usual = whole_number("levels", levels, 1)
    else:
        least = FEWEST_CORRECTIONS if levels_min is None else levels_min
        fewest = whole_number("levels_min", least, FEWEST_CORRECTIONS) + 1
        most, usual = max(_FINEST_IF_PROMISING + 1, fewest), max(_FINEST + 1, fewest)
        if levels_max is not None:
            most = usual = whole_number("levels_max", levels_max, fewest - 1) + 1
    first = [sizes(level) for level in range(fewest)]
    return Hierarchy(
        term,
        first[0][0],
        seed_sequence(seed),
        seed is not None,
        alpha,
        replicates,
        fewest,
        usual,
        most,
        levels is not None,
        checked_rate(bias_rate),
    )


def _check_takes_level(function: UserFunction) -> None:
    try:
        signature = inspect.signature(function.f, follow_wrapped=False)
    except (TypeError, ValueError):  # A compiled function that does not say.
        return
    try:
        signature.bind(None, 0, *function.args)
    except TypeError:
        raise SignatureError(
            f"f is called as f(x, level{', *args' * bool(function.args)}), with all coordinates in "
            f"x, but its signature is {signature}. Its other arguments go in args."
        ) from None
