"""Straightening the kink of a function that is flat on one side of it, as an option's payoff is.

Along the main direction f leaves its flat value at a place that moves smoothly with the other
coordinates. That place gets a surrogate of its own, and a fold puts it on one plane. On either
side of the plane the mapped function is smooth.
"""

import numpy as np

from ..integrands.normal import probabilities, scores
from ..maps.affine import DEEPEST_KINK, Map
from ..surrogates.bases import HERMITE
from ..surrogates.cross import Evaluate
from ..surrogates.fitting import Fitting
from ..surrogates.train import Train

_SPACING = 0.12  # Of the three values, in normal scores, from which a kink's place is extrapolated.
_MOST_TRIES = 9
_LINES = 24  # On which the fit is judged.
_EVALUATIONS_A_LINE = 4
# An error ε in the place leaves a spike of height and width ε, so ε^1.5 must be small beside the
# tolerance. This is ε where f varies by one tolerance. More costs levels; less costs evaluations.
_PLACE_ERROR = 1.5
_FINEST_PLACE = 1e-4  # The extrapolation is no better.
# Many values within this share of the range from the flat one mean that f fades into it, as a tail
# does that underflows. Higher takes a squared payoff for a tail; lower misses one on a background.
_FADED = 1e-10
_FITS = 4  # Each may take as much as all before it.


def kink_cost(d: int) -> int:
    """About the evaluations of a first fit."""
    return _EVALUATIONS_A_LINE * (2 * _LINES + 10 * d)


def flat_value(values: np.ndarray) -> np.ndarray | None:
    """The value of each row that a good share of the samples have exactly, if there is one."""
    distinct, counts = np.unique(values.sum(0), return_counts=True)
    if not max(3, 0.01 * values.shape[1]) <= counts.max() < values.shape[1] or len(distinct) < 6:
        return None
    gaps = abs(distinct - distinct[counts.argmax()])
    if ((gaps > 0) & (gaps < _FADED * gaps.max())).sum() > max(2, 0.01 * len(distinct)):
        return None
    return values[:, (values.sum(0) == distinct[counts.argmax()]).argmax()]


class Kink:
    """The fit of a kink's place.

    Attributes:
        found: Whether nearly every line that was tried crosses it.
    """

    def __init__(
        self,
        evaluate: Evaluate,
        matrix: np.ndarray,
        flat: np.ndarray,
        z: np.ndarray,
        values: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        """Find the kink on a few lines.

        Args:
            matrix: A rotation whose first column crosses the kink.
            z: The normal scores (n, d) of random points, with their `values` (rows, n).
        """
        self._evaluate, self._flat = evaluate, flat
        active, along = (values != flat[:, None]).any(0), z @ matrix[:, 0]
        side = 1 if along[active].mean() > along[~active].mean() else -1
        self._matrix = matrix * np.r_[side, np.ones(len(matrix) - 1)]
        self._train: Train | None = None
        self._guess = float(np.quantile(side * along, 1 - active.mean()))
        self._u = rng.uniform(1e-3, 1 - 1e-3, (_LINES, len(matrix) - 1))
        self._places, settled = self._find(self._u)
        self.found = settled.mean() > 0.85
        self._guess = float(np.median(self._places))
        self._fitting = Fitting(
            lambda u: self._find(u)[0][None], rng, [HERMITE] * (len(matrix) - 1), 2 * DEEPEST_KINK
        )

    def _predicted(self, u: np.ndarray) -> np.ndarray:
        return np.full(len(u), self._guess) if self._train is None else self._train(u.T)[0]

    @np.errstate(all="ignore")  # Three equal values have no parabola, and are not used.
    def _find(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The kink's place on the line through each u, and whether the search settled."""
        across = scores(u) @ self._matrix[:, 1:].T
        places = np.clip(self._predicted(u), -DEEPEST_KINK, DEEPEST_KINK)
        going, steps = np.arange(len(u)), _SPACING * np.arange(1, 4)
        leaps = np.full(len(u), 3 * _SPACING)
        for _ in range(_MOST_TRIES):
            z = across[going, None] + (places[going, None] + steps)[..., None] * self._matrix[:, 0]
            values = self._evaluate(probabilities(z.reshape(-1, z.shape[-1])))
            a, b, c = abs(values - self._flat[:, None]).sum(0).reshape(-1, 3).T
            # Where the parabola through the three, with the score as a function of f, meets 0.
            root = steps @ [
                b * c / ((a - b) * (a - c)),
                a * c / ((b - a) * (b - c)),
                a * b / ((c - a) * (c - b)),
            ]
            rising = (a > 0) & (a < b) & (b < c)
            blind = np.where(a > 0, -1, 1) * leaps[going]
            moves = np.where(rising, np.clip(root, -2, _SPACING), blind)
            leaps[going] *= np.where(rising, 1, 1.5)
            places[going] = np.clip(places[going] + moves, -DEEPEST_KINK, DEEPEST_KINK)
            going = going[~(rising & (root > -2 * _SPACING))]
            going = going[abs(places[going]) < DEEPEST_KINK]
            if not len(going):
                break
        settled = abs(places) < DEEPEST_KINK
        settled[going] = False
        return places, settled

    def fold(self, variation: float) -> Map:
        """The fold, for a function whose standard deviation is so many tolerances."""
        target = max(_PLACE_ERROR * max(variation, 1) ** (-2 / 3), _FINEST_PLACE)
        places, lines, least = self._places[None], 10 * len(self._matrix), np.inf
        for fit in range(_FITS):
            train = self._fitting.refined(self._u, places, np.ones(1), lines * 2**fit, target)
            before, error = least, float(np.sqrt(((train(self._u.T) - places) ** 2).mean()))
            if self._train is None or error < least:
                self._train, least = train, error
            if error < 2 * target or error > 0.7 * before:
                break
        shift = np.zeros(len(self._matrix))
        name = "a rotation that straightens a kink"
        return Map(name, shift, self._matrix, self._flat, self._train)
