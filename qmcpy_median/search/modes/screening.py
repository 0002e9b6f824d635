"""Which of many starts lie in the basin of a mode that has not been found.

A start's height says little: on the flank of a narrow mode it is very low. What tells is that it is
far above the height that the known modes' Gaussians predict, or that the density's slope towards
the known mode is unlike that at the other starts.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..screening import STANDS_OUT, robust_scores
from .ascent import MOST_MODES, LogDensity, Mode, ModeSearch

# The share by which a start's depth below its mode may differ from a Gaussian's, and still be
# explained. It covers the error of a Hessian from differences.
_EXPLAINED = 0.02
# Of the way to the mode, for a slope. It spans several steps of a wide discrete prior.
_STEP = 0.02
_FRUITLESS = 8  # Ascents that may lead to no new mode, in each batch of starts.
# A replicate's point is reported if it is so many times farther above the prediction than any start
# was, and at least by this share. In a run's many points a skewed mode stays below that.
_FARTHER, _LEAST_EXCESS = 3.0, 0.15
# Beyond this score lie hardly any points but the planner's probes of the tails, where a skewed mode
# is far from its Gaussian, as a beta-binomial's is.
_WATCHED = 5.0


class Prediction(NamedTuple):
    """The known modes' Gaussians.

    Attributes:
        centres: Of shape (modes, d), and `inverses` of their roots (modes, d, d).
        excess: The most by which any start was above them, as `compared` measures it.
    """

    heights: np.ndarray
    centres: np.ndarray
    inverses: np.ndarray
    excess: np.ndarray = np.array(0.0)

    @classmethod
    def of(cls, modes: list[Mode]) -> "Prediction":
        parts = [
            (one.height, one.gaussian.centre, np.linalg.pinv(one.gaussian.root)) for one in modes
        ]
        return cls(*map(np.array, zip(*parts, strict=True)))

    @classmethod
    def stored(cls, arrays: Mapping[str, np.ndarray]) -> "Prediction | None":
        return cls(**arrays) if arrays else None

    def compare(self, y: np.ndarray, heights: np.ndarray) -> tuple[np.ndarray, ...]:
        """For each point: the mode that predicts most, its predicted depth, and its excess.

        The excess is the log of the predicted depth below that mode over the true one.
        """
        each = [
            top - ((inverse @ (y - centre[:, None])) ** 2).sum(0) / 2
            for top, centre, inverse in zip(*self[:3], strict=True)
        ]
        nearest = np.argmax(each, 0)
        tops = self.heights[nearest] + 2  # So that a depth is positive near the top too.
        depths = np.maximum(tops - np.logaddexp.reduce(each), 1)
        return nearest, depths, np.log(depths / np.maximum(tops - heights, 1e-3))

    def unexplained(self, y: np.ndarray, heights: np.ndarray) -> np.ndarray:
        """Flags the points that are far above anything that the starts showed."""
        _, depths, excess = self.compare(y, heights)
        watched = (depths > 20) & (abs(y).max(0) < _WATCHED)
        return np.asarray(watched & (excess > max(_FARTHER * self.excess, _LEAST_EXCESS)))


def screen(search: ModeSearch, f: LogDensity, y: np.ndarray, heights: np.ndarray) -> float:
    """Climb from the starts that stand out, and give the largest excess that is left."""
    y, heights = y[:, heights > -np.inf], heights[heights > -np.inf]
    if len(heights) and not search.tops:
        search.climb_from(y[:, [heights.argmax()]], heights[[heights.argmax()]])
    untried, known, fruitless = np.ones(len(heights), bool), 0, 0
    excess, slopes, towards = np.zeros(1), np.full(len(heights), 2.0), np.full(y.shape, np.nan)
    while len(heights) and search.tops and fruitless < _FRUITLESS and known < 4 * MOST_MODES:
        if known != len(search.tops):
            known, prediction = len(search.tops), Prediction.of(search.tops)
            nearest, depths, excess = prediction.compare(y, heights)
            centres, odd = prediction.centres[nearest].T, abs(excess) > _EXPLAINED
            if (due := odd & (towards != centres).any(0)).any():
                towards[:, due] = centres[:, due]
                rises = f(y[:, due] + _STEP * (centres - y)[:, due]) - heights[due]
                slopes[due] = rises / _STEP / (depths * np.exp(-excess))[due]
            # Towards a Gaussian's top the slope is twice the depth over the distance.
            steep = np.nan_to_num(np.where(odd, slopes, 2.0), neginf=-1e9)
            scores = [
                robust_scores(excess, depths, _EXPLAINED / STANDS_OUT),
                abs(robust_scores(steep, depths, 0.1)),
            ]
        own = [np.where(untried & odd, one, 0.0) for one in scores]
        own = [one for one in own if one.max() > STANDS_OUT]
        if not own:
            break
        untried[k := own[fruitless % len(own)].argmax()] = False
        search.climb_from(y[:, [k]], heights[[k]], afresh=True)
        fruitless += known == len(search.tops)
    return float(excess.max(initial=0.0))
