"""How kernels are compiled."""

import contextlib
from collections.abc import Callable
from typing import Any

import numba
from numba.core.caching import FunctionCache


class _RepairingCache(FunctionCache):
    """A cache that is damaged or cannot be written only costs a compilation."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Unpickling a damaged file can raise anything.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, compiled)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on first use, without the GIL, and cache it on disk if possible.

    A kernel may only call kernels of its own file: numba's cache watches no other.
    Every fresh install waits for it, so it should be loops over numbers: an array expression, a
    reduction or a slice assignment can take numba seconds.
    """
    # Fused multiply-adds are allowed. Reordering is not: it would undo compensated sums.
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    compiled = numba.njit(**options, no_cfunc_wrapper=True)(function)
    # Raised if neither the install folder nor the user's cache folder is writable.
    with contextlib.suppress(RuntimeError):
        compiled._cache = _RepairingCache(function)
    return compiled
