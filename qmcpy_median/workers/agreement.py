"""Making sure that workers in other processes evaluate the caller's function."""

from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np

from .._arguments import ArgumentError
from ..integrands.cube import CubeFunction
from ..integrands.sameness import agree, agree_in_noise, reproduces
from .tasks import evaluate

_SHARE = 1e-9  # Of the largest value: another processor's rounding, with room for cancellation.
# Noise that k workers share raises the median's variance k times, and the spread covers twice.
_HARMLESS_COPIES = 2
SHARED_NOISE_WARNING = (
    "The integrand has random noise, and several workers drew the very same noise, so the error "
    "may exceed its bound. Seed its generator differently in each process, or not at all."
)


def _disagreement() -> ArgumentError:
    return ArgumentError(
        "workers: a worker's values of the integrand differ from this process's. A function in an "
        "importable module travels by name, so workers keep their own copy of its code and of "
        "its global variables. Pass parameters as arguments, or restart the workers."
    )


class Agreement:
    """The probe that each worker evaluates before its results count.

    Attributes:
        noisy: Whether the integrand gives other values each time.
        probe: Gives the values at the probe points.
        number: Of the probe. Probes change as the run finds where the integrand is informative.
        shares_noise: Whether too many workers have drawn the same noise.
    """

    def __init__(self, function: CubeFunction, x: np.ndarray, few: int) -> None:
        """The first `few` of the points serve, unless there is noise to average over."""
        self.number, self.shares_noise = 0, False
        self._draws: Counter[bytes] = Counter()
        self._checked: set[tuple[int, str]] = set()
        self.probe = self._probe(function, x[:few])
        self._own = [self.probe(), self.probe()]
        self.noisy = not agree(*self._own)
        if self.noisy:
            self.probe = self._probe(function, x)
            self._own = [self.probe(), self.probe()]

    @staticmethod
    def _probe(function: CubeFunction, x: np.ndarray) -> Callable[[], np.ndarray]:
        return partial(evaluate, function, x, None, False)

    def renew(self, function: CubeFunction, x: np.ndarray, confirms: Callable[..., bool]) -> None:
        """Probe at points where workers have found extreme values.

        Args:
            confirms: Whether the values at x are those that the workers reported.
        """
        if self.noisy:
            return
        self.probe, self.number = self._probe(function, x), self.number + 1
        self._own = [self.probe()]
        if not confirms(self._own[0]) and agree(self._own[0], self.probe()):
            raise _disagreement()

    def check(self, number: int, probed: np.ndarray, copy: str) -> None:
        """Raise unless the values that a worker's copy gave for the probe are this process's."""
        if (number, copy) in self._checked:
            return
        self._checked.add((number, copy))
        if self.noisy:
            same = agree_in_noise(self._own[0], self._own[1], probed)
            self._draws[probed.tobytes()] += 1
            if np.mean(self._own[0] != self._own[1]) > 0.25:  # Or equal values prove nothing.
                self.shares_noise = max(self._draws.values()) > _HARMLESS_COPIES
        else:
            # Noise may show at these points, though it did not at the first ones.
            same = agree(self._own[0], probed, _SHARE) or reproduces(self.probe, probed, _SHARE)
        if not same:
            raise _disagreement()
