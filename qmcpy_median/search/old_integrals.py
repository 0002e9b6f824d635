"""What `probability`, `log=True` and `log_weight` make of their arguments."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from .._arguments import ArgumentError
from ..identity.facts import facts_about
from ..integrands.calling import Model
from ..integrands.functions import FunctionModel, UserFunction
from ..spaces.base import Integral
from ..spaces.distributions import checked_distribution
from ..spaces.limits.ranges import Limits
from ..spaces.old import Scores, Space, Unconstrained
from .failures.search import Event
from .findings import Findings, Searching
from .modes.search import Evidence
from .old_laws import under_distribution
from .old_limits import between_limits
from .old_models import Logs, Margin
from .survey.domain import checked_points


class Setting(NamedTuple):
    """Where a function is integrated.

    Attributes:
        d: The length of the function's points.
        plain: Gives a function's ordinary integral there, which has its models and its facts.
    """

    space: Space
    d: int
    plain: Callable[[UserFunction], Integral]

    @classmethod
    def between(cls, limits: Limits) -> "Setting":
        return cls(Unconstrained(limits), limits.d, lambda f: between_limits(f, limits, None, None))

    @classmethod
    def under(cls, distribution: Any) -> "Setting":
        law = checked_distribution(distribution)
        return cls(Scores(law), law.d, lambda f: under_distribution(f, distribution, None, None))


class Guidance(NamedTuple):
    """What a search is told.

    Attributes:
        points: The user's argument.
        tolerances: The least abs_tol and rel_tol, or None if no point is to be moved.
        earlier: The findings of a run whose plan is reused.
    """

    points: Any
    tolerances: tuple[float, float] | None
    earlier: Findings | None


def of_margin(margin: UserFunction, setting: Setting, guidance: Guidance) -> Integral:
    """The probability that the margin is at most 0."""
    plain = setting.plain(margin)

    def models() -> list[Model]:
        return [Margin(model, setting.space) for model in _bare(plain)]

    return _searched(plain, setting, guidance, Event, models, "a probability")


def of_logs(
    f: UserFunction, log: bool, log_weight: Any, setting: Setting, guidance: Guidance
) -> Integral:
    """The integral of exp(f), or the mean of f or of exp(f) under a weight."""
    plain, space = setting.plain(f), setting.space
    if log_weight is None:

        def own() -> list[Model]:
            return [Logs(model, space) for model in _bare(plain)]

        return _searched(plain, setting, guidance, Evidence, own, "a log")
    if not callable(log_weight):
        raise ArgumentError(f"log_weight must be a function, not {type(log_weight).__name__}.")
    weight = setting.plain(replace(f, f=log_weight, name="log_weight"))

    def models() -> list[Model]:
        pairs = zip(_bare(weight), _bare(plain), strict=True)
        return [Logs(weight_model, space, model, log) for weight_model, model in pairs]

    quantity = "the log of a weighted mean" if log else "a weighted mean"
    return _searched(plain, setting, guidance, Evidence, models, quantity, log_weight)


def _bare(integral: Integral) -> Iterator[FunctionModel]:
    """The models that take the user's own points."""
    model: Any
    for model in integral.models():
        while not isinstance(model, FunctionModel):
            model = model.inner
        yield model


def _searched(
    plain: Integral,
    setting: Setting,
    guidance: Guidance,
    kind: type[Searching],
    models: Callable[[], list[Model]],
    quantity: str,
    log_weight: Any = None,
) -> Integral:
    points, searches = checked_points(guidance.points, setting.d), guidance.tolerances is not None
    if len(points) and not searches:
        raise ArgumentError(
            "points guide the search, which adapt=False turns off. Leave out one of the two."
        )
    framing = kind(setting.space, setting.space.coordinates(points), *guidance[1:])

    def facts() -> Iterator[tuple[str, str]]:
        known = dict(plain.facts()) | dict(facts_about("points", points))
        known["integrand"] += f", for {quantity}"
        yield from known.items()
        if log_weight is not None:
            yield from facts_about("log_weight", log_weight)

    return Integral(setting.space.d, plain.dimension_from, models, facts, framing, searches)
