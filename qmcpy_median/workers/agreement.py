"""Making sure that workers in other processes evaluate the caller's function."""

from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np

from .._arguments import ArgumentError
from ..identity.sameness import Match, Probe, agree, agree_in_noise, noise_budget, slack_of
from ..identity.variables import Variables, checksums
from ..integrands.cube import CubeFunction
from .remote import ProbeResult
from .tasks import probe

_SHARE = 1e-9  # Of the largest value: another processor's rounding, with room for cancellation.
# Noise that k workers share multiplies the median's variance by k. The bound has room for 2.
_HARMLESS_COPIES = 2
SHARED_NOISE_WARNING = (
    "The integrand has random noise, and several workers drew the very same noise, so the error "
    "may exceed its bound. Seed its generator differently in each process, or not at all."
)


class Disagreement(ArgumentError):
    """A worker has another function."""

    def __init__(self, *_: object) -> None:
        super().__init__(
            "workers: a worker's values of the integrand differ from this process's. A function "
            "in an importable module travels by name, so workers keep their own copy of its code "
            "and of its global variables. Pass parameters as arguments, or restart the workers."
        )


class Agreement:
    """The probe that each worker evaluates before its results count.

    Attributes:
        noisy: Whether the integrand has given other values at the same points.
        draws_noise: Whether each copy of it needs random generators of its own.
        variables_differ: Whether a worker's variables differ from this process's.
        shares_noise: Whether too many workers have drawn the same noise.
        probe: Gives the values at the probe points.
        number: Of the probe. Probes change as the run finds where the integrand is informative.
    """

    def __init__(self, model: object, function: CubeFunction, x: np.ndarray, few: int) -> None:
        """The first `few` of the points serve, unless there is noise to average over."""
        self.number, self.variables_differ, self.shares_noise = -1, False, False
        self._draws: Counter[bytes] = Counter()
        self._checked: set[tuple[int, str]] = set()
        self._again: np.ndarray | None = None  # A second evaluation of a noisy probe.
        before = checksums(model)
        self.renew(function, x[:few], 0)
        self.noisy = not agree(self._own, self.probe())
        if self.noisy:
            self.renew(function, x, 0)
            self._again = self.probe()
        self._variables = Variables(before, checksums(model))
        self.draws_noise = self.noisy or self._variables.draws_noise

    def renew(self, function: CubeFunction, x: np.ndarray, spent: int) -> None:
        """Probe at other points from now on, in a run that has spent so many evaluations."""
        self._function, self._x, self._spent = function, x, spent
        self.probe: Callable[[], np.ndarray] = partial(probe, function, x)
        self._own, self.number = self.probe(), self.number + 1

    def compare(self, reported: Probe) -> None:
        """Raise unless values that workers have reported are this process's, but for noise."""

        def evaluate(x: np.ndarray) -> np.ndarray:
            return self._own if x is self._x else probe(self._function, x)

        found = reported.match(evaluate, noise_budget(self._spent, self.variables_differ))
        if found is Match.DIFFERENT:
            raise Disagreement
        self.noisy |= found is Match.NOISY

    def check(self, probed: ProbeResult) -> None:
        """Raise unless the values that a worker's copy gave for the probe are this process's."""
        copy, number, values, variables = probed
        if (number, copy) in self._checked:
            return
        self._checked.add((number, copy))
        self.variables_differ |= self._variables.differ_from(variables)
        if self._again is not None:
            if not agree_in_noise(self._own, self._again, values):
                raise Disagreement
            self._draws[values.tobytes()] += 1
            if np.mean(self._own != self._again) > 0.25:  # Or equal values prove nothing.
                self.shares_noise = max(self._draws.values()) > _HARMLESS_COPIES
        elif not self.noisy:  # Noise may show at these points, though it did not at the first.
            self.compare(Probe(self._x, values, slack_of(self._own, _SHARE), values.shape[:-1]))
