"""What to tell a caller who gives a sampler one of `DigitalNetB2`'s keywords that it lacks."""

from .._arguments import refuses_keywords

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

explains_qmcpy_keywords = refuses_keywords(_ADVICE, "DigitalNetB2's")
