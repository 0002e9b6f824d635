"""What single precision costs: the least error that a run can then claim."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..integrands.cube import CubeFunction
from ..integrands.floats import DOUBLE
from ..integrands.functions import FunctionModel
from ..maps.fit import Fit
from ..nets.seeds import FIT_KEY, child_seed
from .evaluator import Evaluator

_EPSILONS = 2  # Of the mean of |f|. Fewer, and the rounding of f itself exceeds the bound.
# Pilot points, each evaluated three times. Fewer miss the last cell before a singular limit.
_POINTS = 192
_OCTAVES = 32  # The pilot comes within 2 to minus this power of each face of the cube.
# f is singular where its second difference is this share of its value. The mass that is cut off
# is then a multiple of the difference: 3 for an inverse square root, and more for steeper poles.
_STEEP, _POLE = 0.02, 16
_REPEATED = 8  # Points that show whether f has noise of its own.


def rounding_fit(
    function: CubeFunction,
    epsilon: float,
    like: np.ndarray,
    evaluator: Evaluator,
    d: int,
    seed: np.random.SeedSequence,
) -> Fit:
    """What rounding costs a function on the cube. In double precision nothing is evaluated.

    Args:
        epsilon: Its model's, which has been evaluated once.
        like: One of its values, for the shape and the type.
    """
    if epsilon == DOUBLE.epsilon:
        return Fit()
    share, lost, model = _EPSILONS * epsilon, None, _innermost(function)
    if model is not None and model.interior is not None:
        share = max(share, model.interior.coarseness)  # A step of f moves by this much.
        if (n := min(_POINTS, (evaluator.left // function.cost - _REPEATED) // 3)) >= _REPEATED:
            rng = np.random.default_rng(child_seed(seed, FIT_KEY, _POINTS))
            lost = _rounding_of_points(function, like, evaluator, *_towards_faces(n, d, rng))
    return Fit(lost=lost, precision=np.array(share))


@np.errstate(all="ignore")
def _rounding_of_points(
    function: CubeFunction,
    like: np.ndarray,
    evaluator: Evaluator,
    u: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """The integral of the second difference of f over neighbouring numbers of its format.

    Rounding to the nearest number cancels the first difference. What is left is the rounding
    inside f, and at a limit, where the difference is one-sided, the mass in the last cell.
    """

    def values(steps: int, x: np.ndarray = u) -> np.ndarray:
        return evaluator.explore(_perturb(function, steps), like, x, pinpoint=False)

    centre = values(0)
    second = np.nan_to_num(abs(values(1) - 2 * centre + values(-1)), posinf=0.0)
    noise = abs(values(0, u[:_REPEATED]) - centre[..., :_REPEATED]).max(-1)
    mass = (second * np.where(second > _STEEP * abs(centre), _POLE, 1)) @ weights / len(u)
    return np.where(noise > second.mean(-1) / 8, 0.0, mass)


def _towards_faces(n: int, d: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Points and their weights. Every other one is at a log-uniform distance from some face."""
    u, near = rng.random((n, d)), np.arange(1, n, 2)
    distances = 0.5 ** (1 + (_OCTAVES - 1) * (near - rng.random(len(near))) / n)
    faces = np.arange(len(near)) % (2 * d)
    u[near, rng.permutation(d)[faces // 2]] = np.where(faces % 2, distances, 1 - distances)
    towards = (1 / np.minimum(u, 1 - u)).mean(1) / (2 * (_OCTAVES - 1) * np.log(2))
    return u, 2 / (1 + towards)


def _innermost(function: Any) -> FunctionModel | None:
    while function is not None and not isinstance(function, FunctionModel):
        function = getattr(function, "inner", None)
    return function


def _perturb(function: Any, steps: int) -> Any:
    if isinstance(function, FunctionModel):
        return replace(function, steps=steps)
    return replace(function, inner=_perturb(function.inner, steps))
