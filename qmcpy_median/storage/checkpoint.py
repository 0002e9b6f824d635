"""The checkpoint file: whole at every moment, and used by one run at a time."""

import contextlib
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import filelock

from .._arguments import ArgumentError
from .._caller import warn_caller
from .formats import decode, encode
from .multilevel import MultilevelRecord, decode_multilevel, encode_multilevel, is_multilevel
from .record import Record

_SECONDS_BETWEEN_SAVES = 0.6  # The next piece of work ends up to 0.4 s later.


class Kind(NamedTuple):
    """A kind of record, and how it is stored.

    Attributes:
        progress: What has ended, and then the work since. A change of the first is saved at once.
    """

    encode: Callable[[Any], bytes]
    decode: Callable[[bytes, str], Any]
    progress: Callable[[Any], tuple[Any, ...]]


def _progress(record: Record) -> tuple[Any, ...]:
    state = record.state if record.stages else None
    depth, blocks = (state.depth.sum(), state.partial and state.partial.blocks) if state else (0, 0)
    ended = len(record.stages), depth, len(record.charges), len(record.planning.rounds)
    return ended, blocks, record.spent


def _multilevel_progress(record: MultilevelRecord) -> tuple[Any, ...]:
    each = tuple(map(_progress, (*record.replicates, *record.pilots)))
    return (len(record.looks), len(record.replicates)), record.allocation, each


def _decode_single(contents: bytes, origin: str) -> Record:
    if is_multilevel(contents):
        raise ArgumentError(
            f"{origin} is from a multilevel run, which only CubMLQMCMedian or multilevel can "
            "resume. It was left as it is: choose another path."
        )
    return decode(contents, origin)


SINGLE_LEVEL = Kind(encode, _decode_single, _progress)
MULTILEVEL = Kind(encode_multilevel, decode_multilevel, _multilevel_progress)


class NoCheckpoint:
    """Stands in when no path was given."""

    origin = ""

    def in_use(self) -> contextlib.AbstractContextManager[None]:
        """Keep other runs away."""
        return contextlib.nullcontext()

    def load(self) -> Any:
        """The stored record, or None."""

    def offer(self, record: Any) -> None:
        """Save `record` if it ends a level or if it is time to."""

    def save(self, record: Any) -> None:
        """Save `record` now."""


class Checkpoint(NoCheckpoint):
    """A file that always holds a whole state, however the process ends."""

    def __init__(self, path: Any, kind: Kind = SINGLE_LEVEL) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise ArgumentError(f"checkpoint must be the path of a file, or None, not {path!r}.")
        self.origin = f"The checkpoint {os.fspath(path)}"
        self.path = Path(path).expanduser().resolve()
        self._scratch = self.path.with_name(f"{self.path.name}.partial")
        self._kind, self._next_save = kind, 0.0
        self._saved: tuple[Any, ...] = ()
        self._ended: tuple[Any, ...] = ()  # At the last attempt, which may have failed.
        self._warned = False
        try:
            if self.path.exists():
                if not self.path.is_file():
                    raise IsADirectoryError(21, "it is not a regular file")
                self.path.open("r+b").close()
            tempfile.TemporaryFile(dir=self.path.parent).close()
        except OSError as error:
            reason = f"checkpoint must be a writable file in an existing folder ({error.strerror})"
            raise type(error)(error.errno, reason, os.fspath(path)) from None

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        # The system releases the lock when its process ends, however that happens.
        lock = filelock.FileLock(self.path.with_name(f"{self.path.name}.lock"), timeout=0)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise ArgumentError(
                f"{self.origin} is in use by another run. Wait for that to end, or give each run "
                "a checkpoint of its own."
            ) from None
        except OSError as error:  # Some network file systems have no locks.
            words = f"{self.origin} could not be locked ({error}), so keep other runs away from it."
            warn_caller(words, UserWarning)
        try:
            yield
        finally:
            if lock.is_locked:
                with contextlib.suppress(OSError):
                    os.unlink(lock.lock_file)
                lock.release()

    def load(self) -> Any:
        if not self.path.exists():
            return None
        record = self._kind.decode(self.path.read_bytes(), self.origin)
        self._saved = self._kind.progress(record)
        self._ended = self._saved[0]
        return record

    def offer(self, record: Any) -> None:
        if self._kind.progress(record)[0] != self._ended or time.monotonic() >= self._next_save:
            self.save(record)

    def save(self, record: Any) -> None:
        if (progress := self._kind.progress(record)) == self._saved:
            return
        began, self._ended = time.monotonic(), progress[0]
        try:
            self._write(self._kind.encode(record))
            self._saved = progress
        except OSError as error:
            with contextlib.suppress(OSError):
                self._scratch.unlink()
            if not self._warned:
                self._warned = True
                words = f"{self.origin} could not be saved ({error}). The run carries on."
                warn_caller(words, UserWarning)
        now = time.monotonic()
        # On a slow disk, saves within a level take at most 4% of the time.
        self._next_save = now + max(_SECONDS_BETWEEN_SAVES, 25 * (now - began))

    def _write(self, contents: bytes) -> None:
        with self._scratch.open("wb") as file:
            self._copy_permissions()
            file.write(contents)
            file.flush()
            os.fsync(file.fileno())
        os.replace(self._scratch, self.path)

    def _copy_permissions(self) -> None:
        """As far as there is a file yet, and the disk and the user's rights allow."""
        with contextlib.suppress(OSError, AttributeError):  # Windows has no chown.
            old = self.path.stat()
            os.chown(self._scratch, -1, old.st_gid)
            os.chown(self._scratch, old.st_uid, -1)
        with contextlib.suppress(OSError):
            shutil.copymode(self.path, self._scratch)


def checkpoint_at(path: Any, kind: Kind = SINGLE_LEVEL) -> NoCheckpoint:
    """The checkpoint at `path`, known to be writable, or one that does nothing."""
    return NoCheckpoint() if path is None else Checkpoint(path, kind)
