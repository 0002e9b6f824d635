"""Checking what an integrand returns."""

from typing import Any

import numpy as np

from .arrays import is_foreign, to_numpy
from .cube import CubeFunction
from .nested import leaves
from .units import refuse_units as refuse_units

# Masked values become a NaN of their own, whose bits survive arithmetic.
_MASK_BITS = 0x7FF8_0000_4D41_534B
_MASKED = np.uint64(_MASK_BITS).view(float)


class NonFiniteValueError(ValueError):
    """The integrand returned NaN, an infinity or a masked value.

    Attributes:
        point: Where, in the unit cube (for `integrate`, between the limits).
        output: The index of the output, which is () for a scalar integrand.
    """

    point: np.ndarray
    output: tuple[int, ...]


class ShapeError(ValueError):
    """The integrand does not take or return arrays of the right shape."""


def as_numbers(returned: Any) -> np.ndarray | None:
    """What an integrand returned, as float64 or complex128, or None if it is not numbers."""
    if returned is None:
        return None
    try:
        if type(returned) is not np.ndarray or returned.dtype == object:
            returned = _native(returned) if any(map(is_foreign, leaves(returned))) else returned
        if isinstance(returned, list | tuple) and any(map(np.ma.isMaskedArray, returned)):
            returned = np.ma.stack(returned)  # Plain NumPy would drop the masks.
        values = np.asarray(returned)
        if values.dtype == object:
            values = np.array([complex(value) for value in values.flat]).reshape(values.shape)
            values = values if values.imag.any() else values.real
    except (TypeError, ValueError):
        return None
    if values.dtype.kind not in "biufc":
        return None
    values = values.astype(complex if values.dtype.kind == "c" else float, copy=False)
    if isinstance(returned, np.ma.MaskedArray):  # The data under a mask are arbitrary.
        values = np.where(np.ma.getmaskarray(returned), _MASKED, values)
    return values


def _native(value: Any) -> Any:
    """The same, with NumPy's arrays in place of other libraries'."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_native(item) for item in value]
    return to_numpy(value) if is_foreign(value) else value


def describe_returned(returned: Any) -> str:
    """Words for a return value that was refused."""
    if (values := as_numbers(returned)) is not None:
        return f"shape {values.shape}"
    return "None" if returned is None else f"a {type(returned).__name__} that is not numbers"


def format_point(x: np.ndarray) -> str:
    """A point with all its digits, shortened if it has many coordinates."""
    digits: Any = {"float": lambda number: repr(float(number))}
    return np.array2string(x, separator=", ", formatter=digits, threshold=12, max_line_width=999)


def non_finite_error(
    function: CubeFunction, x: np.ndarray, values: np.ndarray, flags: np.ndarray | bool = True
) -> NonFiniteValueError:
    """The error for the first point of x at which a needed output is not finite."""
    bad = ~np.isfinite(values) & np.asarray(flags)[..., None]
    i, *output = map(int, np.argwhere(np.moveaxis(bad, -1, 0))[0])
    member = tuple(output[: x.ndim - 2])  # Of a batch of limits.
    point, words = function.locate(x[i][member].copy())
    value = values[(*output, i)]
    masked = np.float64(abs(value.real)).view(np.uint64) == _MASK_BITS
    which = f"output {output}" if output else "its only output"
    error = NonFiniteValueError(
        f"The integrand returned {'a masked value' if masked else value} for {which} at {words}. "
        f"{'Fill the masked values, with np.ma.filled' if masked else 'Make it finite there'}."
    )
    error.point, error.output = point, tuple(output)
    return error
