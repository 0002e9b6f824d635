"""Calling a QMCPy integrand."""

import copy
import multiprocessing
import traceback
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from qmcpy import Lebesgue
from qmcpy.integrand.abstract_integrand import AbstractIntegrand

from .._arguments import ArgumentError
from .arrays import epsilon_of_values
from .calling import MOST_COLUMNS, Calling, Model, booby_trapped
from .failures import note_place
from .floats import DOUBLE
from .normal import scores
from .terms import WithControls
from .transforms import PointTransform, after_scores, fast_transform
from .truncation import IntegerCast
from .values import ShapeError, as_numbers, describe_returned, format_point


class ScoreTransform(NamedTuple):
    """A measure as a transform of normal scores z.

    Attributes:
        log_volume: For Lebesgue's measure, whose weight is exp(log_volume + |z|² / 2).
    """

    transform: PointTransform
    log_volume: float | None


@dataclass(frozen=True)
class IntegrandModel:
    """Calls `g` after a fast transform, or calls `f` if there is none."""

    integrand: Any
    transform: PointTransform | None
    calling: Calling
    truncation: IntegerCast
    of_scores: ScoreTransform | None = None
    space: str = "the unit cube"  # Where its points are, for messages.
    epsilons: set[float] = field(default_factory=set)  # Of what it has returned. Copies share it.

    cost = 1
    takes_batches = True

    @property
    def warnings(self) -> Sequence[str]:
        return self.truncation.warnings

    @property
    def epsilon(self) -> float:
        return max(self.epsilons, default=DOUBLE.epsilon)

    @property
    def by_columns(self) -> bool:
        return self.calling is Calling.COLUMNS

    def values(
        self, x: np.ndarray, wanted: np.ndarray | None = None, trial: bool = False
    ) -> np.ndarray:
        shape = self.integrand.d_indv
        keywords = {}
        if self.calling is not Calling.UNFLAGGED:
            keywords["compute_flags"] = np.ones(shape, bool) if wanted is None else wanted.copy()
        alone = x[0].copy() if len(x) == 1 else None
        t = x if self.transform is None else self.transform(x)
        if self.calling is Calling.STACKED:
            t = t[None]
        elif self.by_columns and trial:
            t = booby_trapped(t)
        expected = shape + t.shape[:-1]
        try:
            if self.transform is not None:
                returned = self.integrand._g2(t, comb_args=((), keywords))
            else:
                returned = self._call_f(t, keywords, expected)
        except Exception as error:
            if alone is not None:
                note_place(error, self.locate(alone)[1])
            raise
        values = as_numbers(returned)
        if values is None or values.shape != expected:
            raise _wrong_shape(t, expected, describe_returned(returned))
        self.truncation.see(returned, values)
        self.epsilons.add(epsilon_of_values(returned))
        return values.reshape(*shape, len(x))

    @property
    def takes_scores(self) -> bool:
        return self.of_scores is not None

    def at_scores(self, z: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        """The values at normal scores (d, n), which a normal measure takes as they are."""
        assert self.of_scores is not None
        transform, log_volume = self.of_scores
        model = replace(self, transform=transform, space="the normal scores")
        logs = None if log_volume is None else log_volume + (z**2).sum(0) / 2
        values = model.values(z.T if self.by_columns else z.T.copy("C"), wanted)
        return values if logs is None else np.where(values == 0, 0, values * np.exp(logs))

    def _call_f(self, x: np.ndarray, keywords: dict[str, Any], expected: tuple[int, ...]) -> Any:
        try:
            return _without_children(self.integrand).f(x, **keywords)
        except (AssertionError, AttributeError) as error:
            if "daemonic" in str(error):
                raise ArgumentError(
                    "workers: these workers may not start processes, as an integrand with "
                    "parallel > 1 does. Build it with parallel=False."
                ) from error
            *_, (frame, _) = traceback.walk_tb(error.__traceback__)
            if frame.f_code is not AbstractIntegrand._g.__code__:
                raise
            # QMCPy's own test of the shape failed, perhaps on an integrand inside this one.
            seen = frame.f_locals
            expected = seen.get("expected_y_shape", expected)
            raise _wrong_shape(seen["t"], expected, describe_returned(seen.get("y"))) from None

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        words = f"the point {format_point(x)} of {self.space}"
        if self.transform is not None and (x != (t := self.transform(x[None].copy())[0])).any():
            words += f", which the measure maps to {format_point(t)}"
        return x, words


def _without_children(integrand: Any) -> Any:
    """In a process that may not have children, such as Dask's, an integrand that starts none."""
    if integrand.parallel and multiprocessing.current_process().daemon:
        integrand = copy.copy(integrand)
        integrand.parallel, integrand.threadpool = 1, True  # Still one point at a time.
    return integrand


def _wrong_shape(t: np.ndarray, expected: tuple[int, ...], found: str) -> ShapeError:
    return ShapeError(
        f"For points of shape {t.shape} the integrand must return an array of shape {expected}, "
        f"output axes first, but it returned {found}. Index coordinates as x[..., j], and "
        "declare several outputs with dimension_indv."
    )


def overrides(integrand: Any, *names: str) -> bool:
    """Whether the class or the instance replaces any of these methods of the base class."""
    return any(
        getattr(getattr(integrand, name), "__func__", None) is not getattr(AbstractIntegrand, name)
        for name in names
    )


def integrand_models(integrands: list[Any]) -> list[Model]:
    """The ways to call an integrand and its control variates, the fastest first."""
    found = [_verified_transforms(integrand) for integrand in integrands]
    transforms = [transform for transform, _ in found]
    callings = [Calling.ROWS, Calling.UNFLAGGED]
    if None not in transforms and integrands[0].d <= MOST_COLUMNS:
        callings.insert(0, Calling.COLUMNS)
    if not integrands[0].discrete_distrib.no_replications:
        callings.append(Calling.STACKED)
    parts = [(one, *t, IntegerCast(one.g)) for one, t in zip(integrands, found, strict=True)]
    ways = [tuple(IntegrandModel(f, t, c, cast, s) for f, t, s, cast in parts) for c in callings]
    return [terms[0] if len(terms) == 1 else WithControls(terms) for terms in ways]


def _verified_transforms(integrand: Any) -> tuple[PointTransform | None, ScoreTransform | None]:
    """A fast T, if `integrand.f(x)` is g(T(x)) on a few points; and the measure in scores."""
    if overrides(integrand, "f", "_g") or integrand.parallel:
        return None, None
    # A stand-in for g records what f passes to it, so the check costs no evaluation.
    passed = []

    def record(t: np.ndarray) -> np.ndarray:
        passed.append(t)
        return np.ones(integrand.d_indv + t.shape[:-1])

    stand_in = copy.copy(integrand)
    stand_in._g = record
    x = np.random.default_rng(0).uniform(1e-6, 1 - 1e-6, (4, integrand.d))
    measure = integrand.true_measure
    try:
        transform = fast_transform(measure.transform if type(measure) is Lebesgue else measure)
        if transform is None:
            return None, None
        weights = stand_in.f(x.copy())
        (expected,), rest = passed, after_scores(transform)
        agrees = np.abs(transform(x.copy()) - expected) <= 1e-11 * np.abs(expected).max(0)
    except (AttributeError, TypeError, ValueError):  # A measure that is not built as we expect.
        return None, None
    if not agrees.all():
        return None, None
    if type(measure) is not Lebesgue and (weights == 1).all():
        return transform, rest and ScoreTransform(rest, None)
    with np.errstate(all="ignore"):
        logs = np.log(weights) - (scores(x) ** 2).sum(1) / 2
        is_normal = np.ptp(logs) < 1e-12 * max(1, abs(logs).max())
    return None, ScoreTransform(rest, float(logs.mean())) if rest and is_normal else None
