"""The maps that are worth a trial."""

from collections.abc import Callable, Iterator
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..importance.peaks import is_peaked, peak_cost, peak_map
from ..integrands.normal import scores
from ..maps.affine import Map
from ..maps.rotation import gradient_cost, rotation
from ..surrogates.cross import Evaluate
from .branch import Branch
from .kinks import Kink, flat_value, kink_cost

_MOST_SAMPLES = 2**12  # Of each pilot, that a map is fitted to. More only take time.
_MOST_WIDENED = 8  # In more dimensions a widening's weights vary too much.


class Kind(Enum):
    FOLD = auto()
    PEAK = auto()
    ROTATION = auto()
    WIDENING = auto()

    @property
    def is_evident(self) -> bool:
        """Whether it is proposed for a feature that the pilots have seen, or else as a guess."""
        return self in (Kind.FOLD, Kind.PEAK)


class Proposal(NamedTuple):
    """A way to make a map, and about how many evaluations that takes."""

    kind: Kind
    cost: int
    make: Callable[[], Map | None]


class Proposer:
    """Makes maps from what the plain pilots have seen."""

    def __init__(self, evaluate: Evaluate, plain: Branch, rng: np.random.Generator) -> None:
        self._evaluate, self._plain, self._rng = evaluate, plain, rng

    def proposals(self, scales: np.ndarray) -> Iterator[Proposal]:
        """The kinds that suit f, the most promising first."""
        plain, d = self._plain, self._plain.source.d
        n = min(2**plain.level, _MOST_SAMPLES)
        self._z, self._scales = scores(plain.points(0, n)), scales
        self._values = plain.values[..., :n].reshape(len(scales), -1)
        self._flat = flat_value(self._values)
        turning = 0 if "_rotation" in vars(self) else gradient_cost(d)
        if d > 1 and self._flat is not None:
            yield Proposal(Kind.FOLD, turning + kink_cost(d), self._fold)
        if is_peaked(self._values):
            yield Proposal(Kind.PEAK, peak_cost(d), self._peak)
        if d > 1:
            yield Proposal(Kind.ROTATION, turning, self._turn)
        if d <= _MOST_WIDENED:
            yield Proposal(Kind.WIDENING, 0, self._widen)

    @cached_property
    def _rotation(self) -> np.ndarray | None:
        def scaled(x: np.ndarray) -> np.ndarray:
            return self._evaluate(x) / self._scales[:, None]

        return rotation(scaled, self._z, self._values / self._scales[:, None])

    @property
    def _centre(self) -> np.ndarray:
        """The mean leaves the least variance. Under a peak it would hide the flank's growth."""
        if self._flat is not None:
            return self._flat
        return np.median(self._values, 1) if is_peaked(self._values) else self._values.mean(1)

    def _fold(self) -> Map | None:
        if self._rotation is None or self._flat is None:
            return None
        kink = Kink(self._evaluate, self._rotation, self._flat, self._z, self._values, self._rng)
        if not kink.found:
            return None
        return kink.fold(float((self._values.std(1) / self._scales).max()))

    def _peak(self) -> Map | None:
        return peak_map(self._evaluate, self._z, self._values, self._scales, self._rng)

    def _turn(self) -> Map | None:
        if self._rotation is None:
            return None
        return Map("a rotation", np.zeros(len(self._rotation)), self._rotation, self._centre)

    def _widen(self) -> Map:
        """Points go deeper into the tails, with weights that damp f there (arXiv 2509.07509)."""
        d = self._z.shape[1]
        return Map.bounded("a widening", np.zeros(d), (1 + 1.2 / d) * np.eye(d), self._centre)
