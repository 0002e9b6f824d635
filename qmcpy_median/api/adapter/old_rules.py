"""The arguments of QMCPy's QMC rules that our own signatures lack."""

import functools
from collections.abc import Callable
from numbers import Real
from typing import Any, TypeVar, cast

from qmcpy import Lattice
from qmcpy.util import ParameterWarning

from ..._caller import warn_caller

_Init = TypeVar("_Init", bound=Callable[..., None])

_SHARED = 6  # All the rules begin with the same arguments, from integrand to error_fun.
_TUNING = {
    "check_cone", "errbd_type", "fudge", "inflate", "order", "update_beta", "update_cv_coeffs"
}  # fmt: skip
_MULTILEVEL = ("rmse_tol", "levels_min", "levels_max", "n_tols", "theta_init")
_MULTILEVEL_SHARED = 5  # Those rules begin with the same arguments, from integrand to n_limit.
# The later arguments of `CubMLQMCCont`.
_CONTINUATION = ("inflate", "alpha", "levels_min", "levels_max", "n_tols", "theta_init")
_CONTINUATION_TUNING = {"inflate", "n_tols", "theta_init"}


def takes_old_arguments(init: _Init) -> _Init:
    """Let a constructor take any of the rules' arguments, by name or by position."""

    @functools.wraps(init)
    def adapted(self: Any, *args: Any, **keywords: Any) -> None:
        if multilevel := [name for name in keywords if name in _MULTILEVEL]:
            raise TypeError(
                f"{type(self).__name__}() does not take {multilevel[0]!r}, which belongs to "
                "QMCPy's multilevel rules. In their place, use CubMLQMCMedian."
            )
        shared, rest = args[:_SHARED], args[_SHARED:]
        names = _later_names(args[0], rest[0]) if rest else []
        if len(rest) > len(names) or not keywords.keys().isdisjoint(names[: len(rest)]):
            raise TypeError(
                f"{type(self).__name__}() takes {_SHARED} arguments by position, up to error_fun. "
                "Pass the others by name, and each only once."
            )
        keywords.update(zip(names, rest, strict=False))
        tuning = [name for name in keywords if name in _TUNING]
        init(self, *shared, **{name: keywords[name] for name in keywords if name not in tuning})
        _warn_of_tuning(tuning)

    return cast(_Init, adapted)


def takes_old_multilevel_arguments(init: _Init) -> _Init:
    """Let a constructor with `CubMLQMC`'s arguments take `CubMLQMCCont`'s too."""

    @functools.wraps(init)
    def adapted(self: Any, *args: Any, **keywords: Any) -> None:
        rest = args[_MULTILEVEL_SHARED:]
        # The sixth argument tells the two apart: a factor or a probability.
        if rest and isinstance(rest[0], Real) and float(rest[0]) >= 1:
            if len(rest) > len(_CONTINUATION) or keywords.keys() & _CONTINUATION[: len(rest)]:
                raise TypeError(f"{type(self).__name__}() got too many arguments, or one twice.")
            args = args[:_MULTILEVEL_SHARED]
            keywords.update(zip(_CONTINUATION, rest, strict=False))
        tuning = [name for name in keywords if name in _CONTINUATION_TUNING]
        init(self, *args, **{name: keywords[name] for name in keywords if name not in tuning})
        _warn_of_tuning(tuning)

    return cast(_Init, adapted)


def _warn_of_tuning(names: list[str]) -> None:
    if names:
        warn_caller(
            f"These tune another rule's bound, and have no effect here: {', '.join(names)}.",
            ParameterWarning,
        )


def _later_names(integrand: Any, seventh: Any) -> list[str]:
    """The seventh argument tells the rules apart: a function, a factor or a probability."""
    on_lattice = isinstance(getattr(integrand, "discrete_distrib", None), Lattice)
    if callable(seventh):
        controls = ["control_variates", "control_variate_means", "update_cv_coeffs"]
        return ["fudge", "check_cone", *(["ptransform"] if on_lattice else controls)]
    if isinstance(seventh, Real) and float(seventh) >= 1:
        return ["inflate", "alpha"]
    return ["alpha", "ptransform", "errbd_type", "order"] if on_lattice else ["alpha", "errbd_type"]
