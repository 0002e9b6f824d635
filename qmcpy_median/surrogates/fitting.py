"""A surrogate of one function: started, and then refined round by round."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from .bases import Warp, axis_of
from .cross import Cross, Evaluate
from .lines import choose_warps
from .train import Train

START_COST, START_MOVES = 24, 8  # About what a first fit takes, for each coordinate.
# Of the fit's error, spent on a surrogate that is quicker to evaluate. It adds 2% to the residual.
_CUT = 0.2
# A fit's estimate of its error is doubted if the samples show this many times more. Without that
# the fit of a borehole's flow stops short, and its run is 35 times dearer.
_DECEIVED = 2.0
_MOST_DOUBTS = 3  # In one refinement.
_CHECKED = 512  # Samples, at most.


class Fitting:
    """Fits a function on the cube, guided by samples of it."""

    def __init__(
        self,
        evaluate: Evaluate,
        rng: np.random.Generator,
        warps: Sequence[Warp] | None = None,
        lift: float = 0.0,
    ) -> None:
        """`lift` is added to the function while it is fitted, since a cross cannot start from 0."""
        self._evaluate = (lambda x: evaluate(x) + lift) if lift else evaluate
        self._rng, self._warps, self._lift = rng, warps, lift
        self._cross: Cross | None = None
        self._train: Train | None = None

    @property
    def begun(self) -> bool:
        return self._cross is not None

    @property
    def moves(self) -> int:
        """A measure of the arithmetic so far."""
        return self._cross.moves if self._cross else 0

    def refine(
        self,
        x: np.ndarray,
        values: np.ndarray,
        scales: np.ndarray,
        budget: int,
        target: float,
    ) -> Train:
        """The surrogate after about `budget` more evaluations.

        Args:
            x: Random points (n, d), with the function's `values` (rows, n).
            scales: The size of an error that matters, in each row.
            target: A root mean square error that is enough, in units of the scales.
        """
        if self._cross is None:
            self._cross = self._start(x, (values + self._lift) / scales[:, None], scales, target)
            self._scales = scales
        cross, stop = self._cross, self._cross.spent + budget
        # The tolerances may have moved since the start.
        target *= float((scales / self._scales).min())
        every = -(-len(x) // _CHECKED) | 1  # Odd, so that the points of a net stay spread out.
        x, values = x[::every], values[:, ::every]
        misfits = self._misfits(x, values)
        for _ in range(_MOST_DOUBTS):
            measured, spent = float(np.sqrt((misfits**2).sum(0).mean())), cross.spent
            if self._train is not None:
                if measured < _DECEIVED * target or spent >= stop:
                    break
                if measured > _DECEIVED * cross.error:
                    cross.doubt(measured)
            aim = target if self._train is None else target / _DECEIVED
            cross.refine(stop - spent, aim, partial(self._anchors, x, misfits, values))
            if self._train is not None and cross.spent == spent:
                break
            error = min(cross.error, _CUT * measured)
            self._train = cross.train(_CUT * max(target, error), -self._lift)
            misfits = self._misfits(x, values)
        assert self._train is not None
        return self._train

    def _misfits(self, x: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The error of the latest surrogate in each row at each sample, in units of the scales."""
        left = values - (values.mean(1, keepdims=True) if self._train is None else self._train(x.T))
        return abs(left) / self._scales[:, None]

    def _anchors(
        self, x: np.ndarray, misfits: np.ndarray, values: np.ndarray, count: int
    ) -> np.ndarray:
        """Samples and rows drawn at random, more often where the fit is poor."""
        chances = np.cumsum(misfits + 0.3 * misfits.mean() * (values != 0) + 1e-300)
        drawn = np.searchsorted(chances, self._rng.random(count) * chances[-1])
        return np.c_[x[drawn % len(x)], drawn // len(x)]

    def _start(self, x: np.ndarray, scaled: np.ndarray, scales: np.ndarray, target: float) -> Cross:
        def evaluate(points: np.ndarray) -> np.ndarray:
            return self._evaluate(points) / scales[:, None]

        d, sizes = x.shape[1], np.sqrt((scaled**2).sum(0))
        # Points where f has its root mean square size are neither flat nor freaks.
        typical = np.sqrt((sizes**2).mean())
        anchors = x[np.argsort(abs(np.log(sizes / typical + 1e-300)), kind="stable")[:8]]
        warps, counts = self._warps, np.full(d, 3)
        if warps is None:
            variation = np.sqrt(scaled.var(1).sum())
            accuracy = max(target, 1e-4 * variation) / np.sqrt(d)
            warps, left = choose_warps(evaluate, anchors[np.arange(d) % len(anchors)], accuracy)
            counts = np.clip((left > max(accuracy, 0.01 * variation)).sum(1) + 1, 3, 7)
        nodes = [axis_of(warp).nodes[:count] for warp, count in zip(warps, counts, strict=True)]
        # The first nodes are central. If f is small there, the nodes nearest to a sample serve.
        picks = np.r_[anchors[:3], x[None, sizes.argmax()]]
        starts = np.array([
            [own[0], *own[abs(own - picks[:, j, None]).argmin(1)]] for j, own in enumerate(nodes)
        ]).T  # fmt: skip
        found = np.sqrt((evaluate(starts) ** 2).sum(0))
        start = starts[np.minimum(found, 0.3 * typical).argmax()]
        return Cross(self._evaluate, warps, counts, start, scales)
