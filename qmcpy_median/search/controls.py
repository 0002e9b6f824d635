"""Control variates, whose coefficients are fitted on points that no replicate uses."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..integrands.calling import Trial
from ..integrands.cube import CubeFunction, Evaluate, Wrapper
from ..integrands.values import non_finite_error
from ..maps.fit import Fit
from ..nets import matrices, scramble
from ..nets.seeds import FIT_KEY, child_seed
from ..nets.sources import IIDSource, NetSource, Source, block_points
from .base import Search, Start

# The levels of the small nets in the fit. Below the first, the controls are fitted to variance
# that the replicates remove anyway, so only a small budget goes lower; above, the fit costs more.
_LEVEL, _LEAST_LEVEL = 5, 2


@dataclass(frozen=True)
class Controlled(Wrapper):
    """An integrand less a multiple of each control variate's deviation from its mean."""

    means: np.ndarray  # (controls, *outputs), as are the coefficients.
    coefficients: np.ndarray

    def values(self, x: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        total, *controls = self.inner.values(x, wanted)
        with np.errstate(invalid="ignore"):
            for control, mean, beta in zip(controls, self.means, self.coefficients, strict=True):
                total = total - beta[..., None] * (control - mean[..., None])
        return total

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        point, words = self.inner.locate(x)
        return point, f"{words}, with its control variates applied"


@dataclass(frozen=True)
class ControlFit:
    """The multiples of the control variates, of shape (controls, *outputs), if there are any."""

    coefficients: np.ndarray | None


def _nets(controls: int) -> int:
    return max(64, 8 * controls)


class Controls(Search):
    """Control variates with the given means, of shape (controls, *outputs)."""

    must_fit = True

    def __init__(self, means: np.ndarray) -> None:
        self.means, self.fit_evaluations = means, _nets(len(means)) * 2**_LEAST_LEVEL

    def fit(self, start: Start) -> Fit:
        level = min(_LEVEL, (start.evaluator.left // _nets(len(self.means))).bit_length() - 1)
        terms, source = Trial(start.model), start.source
        fitted = _coefficients(terms, self.means, start.evaluator, source, start.seed, level)
        return Fit.of(ControlFit(fitted))

    def over(self, model: Any, fit: Fit) -> CubeFunction:
        coefficients = fit.parameters(ControlFit).coefficients
        assert coefficients is not None
        return Controlled(model, self.means, coefficients)


def _coefficients(
    terms: CubeFunction,
    known: np.ndarray,
    evaluate: Evaluate,
    like: Source,
    seed: np.random.SeedSequence,
    level: int,
) -> np.ndarray:
    """Regress the integrand on the controls; the result has the shape of the `known` means.

    The observations are means over small nets, not single values, because what matters is the
    error that a net leaves, and nets integrate the bulk of the variance away on their own.
    """
    count, n, seed = _nets(len(known)), 2**level, child_seed(seed, FIT_KEY)
    source: Source = IIDSource(seed, count, like.d)
    if like.balanced and like.d <= matrices.SOBOL_DIMENSIONS:
        coordinates = np.arange(like.d)
        base = matrices.sobol(coordinates)[:, :level]
        source = NetSource(scramble.linear_scramble(base, seed, count, coordinates))

    group = max(1, block_points(like.d, known[0].size) // n)
    groups = [range(first, min(first + group, count)) for first in range(0, count, group)]

    def net_means(nets: range) -> np.ndarray:
        values = evaluate(terms, source.rows(nets, 0, n))
        for term in values:
            if not np.isfinite(term).all():
                raise non_finite_error(terms, source.rows(nets, 0, n), term)
        return values.reshape(*values.shape[:-1], len(nets), n).mean(-1)

    means = np.concatenate([net_means(nets) for nets in groups], -1)
    noise = 64 * np.finfo(float).eps * np.abs(means).max(-1, keepdims=True)
    means -= means.mean(-1, keepdims=True)
    # Scaled, so that a control's units do not decide its rank; one that is constant drops out.
    scales = np.abs(means).max(-1, keepdims=True)
    scales[scales <= noise] = np.inf
    design = np.moveaxis(means[1:] / scales[1:], 0, -1)
    solution = np.linalg.pinv(design, 1e-10) @ means[0][..., None]
    return np.moveaxis(solution[..., 0], -1, 0) / scales[1:, ..., 0]
