"""A surrogate of one function: started, and then refined round by round."""

from collections.abc import Sequence

import numpy as np

from .bases import Warp, axis_of
from .cross import Cross, Evaluate
from .lines import choose_warps
from .train import Train

START_COST = 24  # About the evaluations for each coordinate that a first fit takes.
_CUT = 0.2  # Of the fit's own error, spent on a surrogate that is quicker to evaluate.


class Fitting:
    """Fits a function on the cube, guided by samples of it."""

    def __init__(
        self, evaluate: Evaluate, rng: np.random.Generator, warps: Sequence[Warp] | None = None
    ) -> None:
        self._evaluate, self._rng, self._warps = evaluate, rng, warps
        self.cross: Cross | None = None

    def refined(
        self,
        x: np.ndarray,
        values: np.ndarray,
        residuals: np.ndarray,
        scales: np.ndarray,
        budget: int,
        target: float,
    ) -> Train:
        """The surrogate after about `budget` more evaluations.

        Args:
            x: Random points (n, d), with the function's `values` (rows, n) and the `residuals`
                of the best surrogate so far.
            scales: The size of an error that matters, in each row.
            target: A root mean square error that is enough, in units of the scales.
        """
        if self.cross is None:
            self.cross = self._start(x, values / scales[:, None], scales, target)
            self._scales = scales
        # The tolerances may have moved since the start.
        target *= float((scales / self._scales).min())
        pull = ((residuals / scales[:, None]) ** 2).sum(0) ** 0.5
        chances = np.cumsum(pull + 0.3 * pull.mean() * values.any(0) + 1e-300)

        def anchors(count: int) -> np.ndarray:
            return x[np.searchsorted(chances, self._rng.random(count) * chances[-1])]

        self.cross.refine(budget, target, anchors)
        error = self.cross.error
        return self.cross.train(_CUT * max(target, error if error < np.inf else 0))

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
        # The first nodes are central. If f is small there, a sample moved to its nearest nodes serves.
        picks = np.r_[anchors[:3], x[None, sizes.argmax()]]
        starts = np.array([
            [own[0], *own[abs(own - picks[:, j, None]).argmin(1)]] for j, own in enumerate(nodes)
        ]).T  # fmt: skip
        found = np.sqrt((evaluate(starts) ** 2).sum(0))
        start = starts[np.minimum(found, 0.3 * typical).argmax()]
        return Cross(self._evaluate, warps, counts, start, scales)
