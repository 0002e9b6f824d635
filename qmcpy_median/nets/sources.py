"""Point sources: any block of any replicate, on demand and in any order."""

import copy
import math
import threading
from typing import Any

import numpy as np

from . import points
from .scramble import Nets, stream

_SMALLEST = 2.0**-53
# Inputs and outputs together: 4 MB. Less would fit faster caches, but makes threads wait.
_NUMBERS_PER_BLOCK = 2**19
_MOST_POINTS = 2**16  # Of a block. Stored sums depend on it.


def block_points(d: int, outputs: int) -> int:
    """The most points in a block: a power of two that keeps the block in cache."""
    # In thousands of dimensions the matrices take tens of MB, so the block gives way.
    numbers = _NUMBERS_PER_BLOCK // (2 if d > 4096 else 1)
    return 2 ** int(math.log2(max(1, min(numbers // (d + outputs), _MOST_POINTS))))


class Source:
    """Independent replicates of a point sequence, with every coordinate inside (0, 1)."""

    d: int
    replicates: int
    together = False  # True if one replicate costs as much to generate as all of them.
    balanced = True  # False if the points are independent.

    def points(self, replicates: range, start: int, stop: int, by_columns: bool) -> np.ndarray:
        """`columns` or `rows`."""
        return (self.columns if by_columns else self.rows)(replicates, start, stop)

    def rows(self, replicates: range, start: int, stop: int) -> np.ndarray:
        """A new C-ordered array of shape (len(replicates) · (stop − start), d)."""
        x = np.clip(self._points(replicates, start, stop), _SMALLEST, 1 - _SMALLEST)
        return np.ascontiguousarray(x.reshape(-1, self.d))

    def columns(self, replicates: range, start: int, stop: int) -> np.ndarray:
        """As `rows`, but with each coordinate contiguous."""
        return np.asfortranarray(self.rows(replicates, start, stop))

    def _points(self, replicates: range, start: int, stop: int) -> np.ndarray:
        raise NotImplementedError


class NetSource(Source):
    """Base-2 digital nets, from the compiled kernels."""

    def __init__(self, nets: Nets) -> None:
        self.nets = nets
        self.replicates, self.d = nets.shifts.shape

    def _select(self, replicates: range) -> Nets:
        chosen = slice(replicates.start, replicates.stop)
        return Nets(self.nets.matrices[chosen], self.nets.shifts[chosen])

    def rows(self, replicates: range, start: int, stop: int) -> np.ndarray:
        return points.rows(self._select(replicates), start, stop).reshape(-1, self.d)

    def columns(self, replicates: range, start: int, stop: int) -> np.ndarray:
        return points.columns(self._select(replicates), start, stop).T


class LatticeSource(Source):
    """Shifted rank-1 lattices, in radical-inverse order."""

    _REVERSAL = Nets(
        (np.uint64(1) << np.arange(63, -1, -1, dtype=np.uint64)).reshape(1, 1, -1),
        np.zeros((1, 1), np.uint64),
    )

    def __init__(self, vectors: np.ndarray, shifts: np.ndarray) -> None:
        self.vectors = np.broadcast_to(vectors, shifts.shape).astype(np.uint64)
        self.shifts = shifts
        self.replicates, self.d = shifts.shape

    def _points(self, replicates: range, start: int, stop: int) -> np.ndarray:
        # Unsigned integers wrap around, which takes the fractional part exactly.
        digits = points.binary_rows(self._REVERSAL, start, stop) * self.vectors[replicates, None]
        x = (digits >> np.uint64(11)).view(np.int64) * _SMALLEST + self.shifts[replicates, None]
        return x - (x >= 1)


class IIDSource(Source):
    """Independent uniform points, addressed by their place in a random stream."""

    balanced = False

    def __init__(self, seed: np.random.SeedSequence, replicates: int, d: int) -> None:
        self.seed, self.replicates, self.d = seed, replicates, d

    def _points(self, replicates: range, start: int, stop: int) -> np.ndarray:
        x = np.empty((len(replicates), stop - start, self.d))
        for out, replicate in zip(x, replicates, strict=True):
            np.random.Generator(stream(self.seed, replicate).advance(start * self.d)).random(
                out=out
            )
        return x


class SamplerSource(Source):
    """QMCPy samplers that give any window: one that holds all the replicates, or one for each."""

    _COORDINATES_PER_CALL = 2**13  # Halton needs a hundred words of scratch space for each.

    def __init__(self, samplers: list[Any]) -> None:
        self.samplers = samplers
        self.replicates = sum(sampler.replications for sampler in samplers)
        self.d = samplers[0].d
        self.together = len(samplers) == 1

    def _window(self, replicates: range, start: int, stop: int) -> np.ndarray:
        samplers = self.samplers if self.together else [self.samplers[k] for k in replicates]
        x = np.array([s.gen_samples(n_min=start, n_max=stop, warn=False) for s in samplers])
        return x[0, replicates] if self.together else x

    def _points(self, replicates: range, start: int, stop: int) -> np.ndarray:
        step = max(1, self._COORDINATES_PER_CALL // (self.d * len(replicates)))
        starts = range(start, stop, step)
        return np.hstack([self._window(replicates, i, min(i + step, stop)) for i in starts])


class StoredSource(SamplerSource):
    """Samplers whose points may depend on the order of the requests, such as nested scrambles.

    They are always asked for 1, 2, 4, ... points in turn, and the points are kept. This is the
    one source whose memory grows with n.
    """

    def __init__(self, samplers: list[Any]) -> None:
        self._unused = samplers
        super().__init__(copy.deepcopy(samplers))
        self._lock = threading.Lock()
        self._stored = np.empty((self.replicates, 0, self.d))

    def __reduce__(self) -> tuple[type, tuple[list[Any]]]:
        return StoredSource, (self._unused,)

    def _points(self, replicates: range, start: int, stop: int) -> np.ndarray:
        with self._lock:
            while (n := self._stored.shape[1]) < stop:
                new = self._window(range(self.replicates), n, max(1, 2 * n))
                self._stored = np.hstack([self._stored, new])
            return self._stored[replicates, start:stop]


class JoinedSource(Source):
    """The replicates of one source, followed by those of another."""

    def __init__(self, first: Source, second: Source) -> None:
        self.first, self.second = first, second
        self.replicates, self.d = first.replicates + second.replicates, first.d
        self.together = first.together or second.together

    def rows(self, replicates: range, start: int, stop: int) -> np.ndarray:
        count = self.first.replicates
        own = range(replicates.start, min(replicates.stop, count))
        rest = range(max(replicates.start - count, 0), replicates.stop - count)
        parts = (self.first, own), (self.second, rest)
        return np.concatenate([source.rows(some, start, stop) for source, some in parts if some])
