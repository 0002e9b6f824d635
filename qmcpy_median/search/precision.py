"""What single precision costs: the least error that a run can then claim."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..integrands.cube import CubeFunction, Evaluate
from ..integrands.failures import Exploring
from ..integrands.floats import DOUBLE
from ..integrands.functions import FunctionModel
from ..maps.fit import Fit
from ..nets.seeds import FIT_KEY, child_seed

_EPSILONS = 2  # Of the mean of |f|. Fewer, and the rounding of f itself exceeds the bound.
# Pilot points, each evaluated three times. Fewer miss the last cell before a singular limit.
_POINTS = 192
_OCTAVES = 32  # The pilot comes within 2 to minus this power of each face of the cube.
# f is singular where its second difference is this share of its value. The mass that is cut off
# is then a multiple of the difference: 3 for an inverse square root, and more for steeper poles.
_STEEP, _POLE = 0.02, 16
_REPEATED = 8  # Points that show whether f has noise of its own.


@dataclass(frozen=True)
class Precision:
    """A part of a `Fit`: the least error as a share of the mean of |f|, unless all is double."""

    precision: np.ndarray | None = None


def epsilon_of(function: Any) -> float:
    """The machine epsilon of the points and values of the user's function, under any wrappers."""
    model = _innermost(function)
    return DOUBLE.epsilon if model is None else model.epsilon


def with_precision(
    fit: Fit,
    function: CubeFunction,
    like: np.ndarray,
    evaluate: Evaluate,
    d: int,
    seed: np.random.SeedSequence,
    spare: int,
) -> Fit:
    """The fit, with what rounding costs a function on the cube that has been evaluated once.

    Args:
        like: One of its values, for the shape and the type.
        spare: The most evaluations to spend. In double precision none are.
    """
    model = _innermost(function)
    if model is None or model.epsilon == DOUBLE.epsilon:
        return fit
    share, lost = _EPSILONS * model.epsilon, fit.lost
    if model.interior is not None:
        share = max(share, model.interior.coarseness)  # A step of f moves by this much.
        if (n := min(_POINTS, (spare // function.cost - _REPEATED) // 3)) >= _REPEATED:
            rng = np.random.default_rng(child_seed(seed, FIT_KEY, _POINTS))
            moved = _rounding_of_points(function, like, evaluate, *_towards_faces(n, d, rng))
            lost = moved if lost is None else lost + moved
    return replace(Fit.from_arrays({**fit.arrays(), "precision": np.array(share)}), lost=lost)


@np.errstate(all="ignore")
def _rounding_of_points(
    function: CubeFunction, like: np.ndarray, evaluate: Evaluate, u: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The integral of the second difference of f over neighbouring numbers of its format.

    Rounding to the nearest number cancels the first difference. What is left is the rounding
    inside f, and at a limit, where the difference is one-sided, the mass in the last cell.
    """

    def values(steps: int, x: np.ndarray = u) -> np.ndarray:
        return evaluate(Exploring(_moved(function, steps), like), x)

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


def _moved(function: Any, steps: int) -> Any:
    if isinstance(function, FunctionModel):
        return replace(function, steps=steps)
    return replace(function, inner=_moved(function.inner, steps))
