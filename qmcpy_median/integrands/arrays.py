"""Arrays of PyTorch, JAX and other array-API libraries. None is imported before it is used."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import array_api_compat as compat
import numpy as np

from .._arguments import ArgumentError
from .floats import DOUBLE, FloatFormat
from .nested import leaves


def is_foreign(value: Any) -> bool:
    """Whether it is an array of a library other than NumPy."""
    if isinstance(value, np.ndarray | np.generic | float | int | list | tuple | type):
        return False
    return bool(compat.is_array_api_obj(value))


def to_numpy(array: Any) -> np.ndarray:
    """A foreign array's numbers, from any device and without their gradients' graph."""
    xp = compat.array_namespace(array)
    if compat.is_torch_array(array):
        array = array.detach().resolve_conj().resolve_neg()
    if xp.isdtype(array.dtype, "real floating") and xp.finfo(array.dtype).bits < 32:
        array = xp.astype(array, xp.float32)  # NumPy has no bfloat16.
    with contextlib.suppress(BufferError, RuntimeError, TypeError, ValueError):
        return np.asarray(array)
    with contextlib.suppress(RuntimeError, TypeError, ValueError):
        return np.asarray(compat.to_device(array, "cpu"))
    return np.asarray(xp.asarray(array, device=xp.__array_namespace_info__().default_device()))


def epsilon_of_values(values: Any) -> float:
    """The machine epsilon of an array of any library, or of the coarsest in a list."""
    if isinstance(values, list | tuple):
        return max(map(epsilon_of_values, values), default=DOUBLE.epsilon)
    if isinstance(values, np.ndarray | np.generic):
        if values.dtype.kind in "fc" and values.dtype != float:
            return max(float(np.finfo(values.dtype.name).eps), DOUBLE.epsilon)
    elif is_foreign(values):
        xp = compat.array_namespace(values)
        if xp.isdtype(values.dtype, ("real floating", "complex floating")):
            return float(xp.finfo(values.dtype).eps)
    return DOUBLE.epsilon


def is_boolean(values: Any) -> bool:
    """Whether a number, an array of any library or a list of them holds truth values."""
    if isinstance(values, list | tuple):
        return any(map(is_boolean, values))
    if is_foreign(values):
        return bool(compat.array_namespace(values).isdtype(values.dtype, "bool"))
    return isinstance(values, bool) or getattr(getattr(values, "dtype", None), "kind", "") == "b"


@dataclass(frozen=True)
class ArrayKind:
    """A library, a dtype and a device.

    Attributes:
        empty: An array of that kind. Unlike a module or a device, it can be sent to workers.
    """

    empty: Any
    format: FloatFormat

    @classmethod
    def checked(cls, like: Any, limits: Sequence[Any]) -> "ArrayKind | None":
        """The kind of `like`, or else of the limits. None stands for NumPy's doubles."""
        if like is None:
            return cls._of_limits([one for one in leaves(limits) if is_foreign(one)])
        if not (is_foreign(like) or isinstance(like, np.ndarray | np.generic)):
            raise ArgumentError(
                "like must be an array of the library, dtype and device in which f takes its "
                f"points, such as torch.zeros(1), not {repr(like)[:200]}."
            )
        if not compat.array_namespace(like).isdtype(like.dtype, "real floating"):
            raise ArgumentError(f"like must have a real floating dtype, not {like.dtype}.")
        return cls._of(like, like.dtype) if is_foreign(like) or like.dtype != float else None

    @classmethod
    def _of_limits(cls, arrays: list[Any]) -> "ArrayKind | None":
        if not arrays:
            return None
        if len(places := {(_library(one), str(compat.device(one))) for one in arrays}) > 1:
            found = " and ".join(f"{library} on {device}" for library, device in sorted(places))
            raise ArgumentError(
                f"a and b must be arrays of one library on one device, not {found}. Convert "
                "them, or say with like= which kind f takes."
            )
        xp = compat.array_namespace(arrays[0])
        real = [one.dtype for one in arrays if xp.isdtype(one.dtype, "real floating")]
        default = xp.asarray(0.5, device=compat.device(arrays[0])).dtype
        return cls._of(arrays[0], xp.result_type(*real) if real else default)

    @classmethod
    def _of(cls, array: Any, dtype: Any) -> "ArrayKind":
        xp = compat.array_namespace(array)
        info = xp.finfo(dtype)
        own = FloatFormat(float(info.eps), float(info.smallest_normal), float(info.max))
        empty = xp.zeros((0,), dtype=dtype, device=compat.device(array))
        return cls(empty, own if own.epsilon > DOUBLE.epsilon else DOUBLE)

    @property
    def is_foreign(self) -> bool:
        return is_foreign(self.empty)

    def convert(self, x: np.ndarray) -> Any:
        """Doubles as an array of this kind."""
        xp = compat.array_namespace(self.empty)
        with np.errstate(over="ignore"):  # Here, since some devices have no doubles.
            x = np.ascontiguousarray(x, float if self.format == DOUBLE else np.float32)
        return xp.asarray(x, dtype=self.empty.dtype, device=compat.device(self.empty))


@dataclass(frozen=True)
class Converting:
    """A function of another kind of array, which now takes NumPy's."""

    f: Callable[..., Any]
    kind: ArrayKind

    def __call__(self, x: np.ndarray, *args: Any) -> Any:
        return self.f(self.kind.convert(x), *args)


def piece_sizes(most: int, d: int) -> tuple[int, ...]:
    """The few numbers of points for which a compiled function is compiled, the largest first.

    Closer sizes mean more compilations, and sizes further apart mean more calls. None is d, at
    which a function of one point would return what looks like the right shape.
    """
    sizes = {min(size, most) for size in (4, 64, 1024, 16384)}
    return tuple(sorted({size // 2 if size == d > 1 else size for size in sizes} | {1})[::-1])


def pieces(n: int, sizes: Sequence[int]) -> Iterator[slice]:
    """Cut n points into as few pieces of these sizes as can be."""
    start = 0
    for size in sizes:
        while start + size <= n:
            yield slice(start, start + size)
            start += size


def _library(array: Any) -> str:
    return str(compat.array_namespace(array).__name__).removeprefix("array_api_compat.")
