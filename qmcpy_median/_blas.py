"""Holding BLAS to one thread for a while, and leaving it as it was found.

MKL, and OpenBLAS built on OpenMP, keep a limit for each thread, which each holder restores. Other
libraries have one for the whole process, which the last of all holders restores.
"""

import contextlib
import os
import sys
import threading
from collections.abc import Iterator
from typing import Any

from threadpoolctl import ThreadpoolController

_Limits = list[tuple[Any, int]]  # Libraries, each with the limit to restore.

_lock = threading.RLock()
_holders: dict[object, tuple[int, _Limits]] = {}  # Each one's thread, and that thread's limits.
_shared: dict[str, tuple[Any, int]] = {}  # By path, the limits of the whole process.
# At the last search: the number of modules, the size of the libraries' code, and what it found.
_loaded: tuple[int, bytes | None, list[Any]] = (0, None, [])


def _libraries(search: bool) -> list[Any]:
    global _loaded
    modules, size, _ = _loaded
    if modules != len(sys.modules) or (search and (size is None or size != _code_size())):
        before = len(sys.modules), _code_size()
        _loaded = *before, ThreadpoolController().select(user_api="blas").lib_controllers
    return _loaded[2]


def _code_size() -> bytes | None:
    """Linux's line on the size of the loaded libraries, which is far quicker than a search."""
    with contextlib.suppress(OSError), open("/proc/self/status", "rb") as status:
        return next((line for line in status if line.startswith(b"VmLib")), None)
    return None


def _per_thread(library: Any) -> bool:
    if library.internal_api == "openblas":  # On Windows, OpenMP's limit is the whole process's.
        return library.threading_layer == "openmp" and sys.platform != "win32"
    return bool(library.internal_api == "mkl")


def _set(library: Any, threads: int) -> int:
    """Set the limit, and return the one that undoes that."""
    before = library.num_threads
    # For OpenBLAS the public method obeys only the first thread that calls it, and a run may end
    # on another. Going past it also leaves that right with whoever has it.
    answer = getattr(library, "_real_set_num_threads", library.set_num_threads)(threads)
    # MKL answers 0 for a thread that had no limit of its own, and followed the process's.
    return answer if library.internal_api == "mkl" and answer is not None else before


def _release(holder: object) -> None:
    if holder in _holders:
        for library, threads in reversed(_holders.pop(holder)[1]):
            _set(library, threads)
    while _shared and not _holders:
        library, threads = _shared.popitem()[1]
        if library.num_threads == 1:  # Or the user has chosen a limit since.
            _set(library, threads)


@contextlib.contextmanager
def one_blas_thread(search: bool = False) -> Iterator[None]:
    """Within this, the calling thread's BLAS calls use one thread.

    Args:
        search: Look for new libraries though no module has been imported since the last look.
            That can take milliseconds.
    """
    libraries, holder, own = _libraries(search), object(), _Limits()
    try:
        with _lock:
            _holders[holder] = threading.get_ident(), own
            for library in libraries:
                if _per_thread(library):
                    own.append((library, _set(library, 1)))
                elif (threads := library.num_threads) != 1:
                    _shared[library.filepath] = library, threads
                    _set(library, 1)
        yield
    finally:
        with _lock:
            _release(holder)


def _release_in_child() -> None:
    # The holders belong to the parent's runs, and would never let go here.
    for holder, (thread, _) in reversed(list(_holders.items())):
        if thread != threading.get_ident():
            _holders[holder] = thread, []
        _release(holder)
    _lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_release_in_child
    )
