"""Holding BLAS to one thread for a while, and leaving it as it was found.

MKL, and OpenBLAS built on OpenMP, keep a limit for each thread. Other libraries have one for the
whole process, which the last of all holders restores.
"""

import contextlib
import os
import sys
import threading
from collections.abc import Iterator
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.RLock()
_holders = 0
_found: dict[str, tuple[Any, int]] = {}  # By path: a process-wide library, and its own limit.
_loaded: tuple[int, Any] = (0, None)  # The number of modules at the last search, and its result.


def find_libraries() -> None:
    """Search for BLAS libraries again. That takes milliseconds, so it is not done every time."""
    global _loaded
    _loaded = len(sys.modules), ThreadpoolController().select(user_api="blas")


def _libraries() -> Any:
    if _loaded[0] != len(sys.modules):
        find_libraries()
    return _loaded[1]


def _per_thread(library: Any) -> bool:
    return library.internal_api == "mkl" or (
        library.internal_api == "openblas" and library.threading_layer == "openmp"
    )


def _set_for_process(library: Any, threads: int) -> None:
    library.set_num_threads(threads)
    # threadpoolctl now ignores every other thread's calls, until a `with` ends in this one.
    with _libraries().select(filepath=library.filepath).limit():
        pass


def _restore() -> None:
    while _found:
        _set_for_process(*_found.popitem()[1])


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Within this, the calling thread's BLAS calls use one thread."""
    global _holders
    libraries, process = _libraries().lib_controllers, os.getpid()
    own = [(library, library.num_threads) for library in libraries if _per_thread(library)]
    with _lock:
        _holders += 1
    try:
        with _lock:
            for library in libraries:
                if not _per_thread(library) and library.filepath not in _found:
                    _found[library.filepath] = library, library.num_threads
                    _set_for_process(library, 1)
        for library, _ in own:
            library.set_num_threads(1)
        yield
    finally:
        for library, threads in own:
            library.set_num_threads(threads)
        with _lock:
            _holders -= process == os.getpid()
            if _holders == 0:
                _restore()


def _reset_after_fork() -> None:
    # The holders are threads of the parent, and will never let go in the child.
    global _lock, _holders
    _lock, _holders = threading.RLock(), 0
    _restore()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_after_fork)
