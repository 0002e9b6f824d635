"""What to tell a caller who gives a sampler one of `DigitalNetB2`'s keywords that it lacks."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec

_Arguments = ParamSpec("_Arguments")

_ORDER = "Points always come in natural ('RADICAL INVERSE') order, so leave it out."
_DIGITS = "Points always have 64 digits, so leave it out."
_ADVICE = {
    "alpha": (
        "Its counterpart is interlacing, on ScrambledSobol, ScrambledNiederreiter and ScrambledNet."
    ),
    "generating_matrices": "Give your own matrices to ScrambledNet.",
    "randomize": "This net is random by definition; ScrambledSobol takes randomize.",
    "msb": (
        "ScrambledNet reads integers most significant digit first; reverse the bits of any others."
    ),
    "order": _ORDER,
    "graycode": _ORDER,
    "t": _DIGITS,
    "t_lms": _DIGITS,
    "t_max": _DIGITS,
    "_verbose": "Nothing is printed; the scrambled matrices are the attribute gen_mats.",
}


def explains_qmcpy_keywords(init: Callable[_Arguments, None]) -> Callable[_Arguments, None]:
    """Add advice to a constructor's `TypeError` for those keywords. Its signature is kept."""
    lacking = _ADVICE.keys() - inspect.signature(init).parameters.keys()

    @functools.wraps(init)
    def checked(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> None:
        problems = [
            f"{type(args[0]).__name__} does not take DigitalNetB2's {name!r}. {_ADVICE[name]}"
            for name in kwargs
            if name in lacking
        ]
        if problems:
            raise TypeError("\n".join(problems))
        init(*args, **kwargs)

    return checked
