"""QMCPy's true measures and OpenTURNS's distributions. OpenTURNS is never imported."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import qmcpy as qp
from qmcpy.true_measure.abstract_true_measure import AbstractTrueMeasure

from ..._arguments import ArgumentError
from ...integrands.transforms import after_scores, fast_transform
from .base import Distribution
from .copulas import ClaytonCopula, Coupled, EllipticalCopula
from .elliptical import Elliptical
from .joint import OfScores, Transformed


def foreign(given: Any, parse: Callable[[Any], Distribution]) -> OfScores | None:
    """The distribution, if it is of either library. `parse` reads a copula's marginals."""
    if isinstance(given, AbstractTrueMeasure):
        return _measure(given, parse)
    is_openturns = hasattr(given, "getInverseIsoProbabilisticTransformation")
    return _Isoprobabilistic(given) if is_openturns and not isinstance(given, type) else None


def _measure(measure: Any, parse: Callable[[Any], Distribution]) -> OfScores:
    kind = type(measure).__name__ if type(measure).__module__.startswith("qmcpy.") else ""
    if isinstance(measure, qp.Lebesgue) or measure.transform is not measure:
        raise ArgumentError(
            "distribution must be a probability measure that is built directly on a sampler. For "
            "Lebesgue's measure call integrate, and for importance sampling use CubQMCMedian."
        )
    # QMCPy's own copulas clip their tails at the machine epsilon.
    if kind in ("GaussianCopula", "StudentTCopula"):
        copula = EllipticalCopula(measure.correlation, float(getattr(measure, "df", np.inf)))
        return Coupled(copula, parse(list(measure.marginals)))
    if kind == "ClaytonCopula" and measure.theta > 0:
        return Coupled(ClaytonCopula(measure.d, measure.theta), parse(list(measure.marginals)))
    if (transform := after_scores(fast_transform(measure))) is not None:
        return _Gaussian(transform, measure.d)
    return Transformed(partial(measure._jacobian_transform_r, return_weights=False), measure.d)


class _Gaussian(OfScores):
    def __init__(self, transform: Callable[[np.ndarray], np.ndarray], d: int) -> None:
        self._transform, self.d, self.cube_d = transform, d, d

    def from_scores(self, z: np.ndarray) -> np.ndarray:
        return self._transform(np.array(z, order="F"))


class _Isoprobabilistic(OfScores):
    """Its standard space is normal, or under a Student copula spherical with Student's law."""

    def __init__(self, given: Any) -> None:
        self._given, self.d = given, given.getDimension()
        standard = given.getStandardDistribution().getImplementation()
        if (kind := standard.getClassName()) not in ("Normal", "Student"):
            raise ArgumentError(
                f"distribution has the standard space {kind}, and only Normal and Student are "
                "known. Give it as a Transform."
            )
        df = np.full((1, 1, 1), standard.getParameter()[0]) if kind == "Student" else None
        self._standard = Elliptical(np.zeros((1, self.d, 1)), np.eye(self.d)[None], df)
        self.cube_d = self._standard.cube_d

    def __getstate__(self) -> dict[str, Any]:  # OpenTURNS's functions need not pickle.
        return {name: value for name, value in vars(self).items() if name != "_inverse"}

    @cached_property
    def _inverse(self) -> Any:
        return self._given.getInverseIsoProbabilisticTransformation()

    def from_scores(self, z: np.ndarray) -> np.ndarray:
        return np.array(self._inverse(np.ascontiguousarray(self._standard.from_scores(z))))

    def to_scores(self, x: np.ndarray) -> np.ndarray:
        return self._standard.to_scores(
            np.array(self._given.getIsoProbabilisticTransformation()(x))
        )
