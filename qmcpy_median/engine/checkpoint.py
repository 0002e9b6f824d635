"""The checkpoint file. docs/long-runs.md specifies the format."""

import io
import json
import os
import time
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from .._arguments import ArgumentError
from ..integrands.calling import Calling
from ..tally.slabs import Watch
from ..tally.state import Partial, State
from .record import Record

FORMAT = "qmcpy_median checkpoint"
VERSION = 1
_LAYOUTS = {
    Calling.COLUMNS: "columns",
    Calling.ROWS: "rows",
    Calling.UNFLAGGED: "unflagged",
    Calling.STACKED: "stacked",
    Calling.FLOATS: "floats",
}
_PARTIAL_FIELDS = ("first", "last", "blocks", "points")
_PARTIAL_ARRAYS = {"wanted": "wanted", "summaries": "summaries", "gathered": "profile"}
_SECONDS_BETWEEN_SAVES = 1.0


def encode(record: Record) -> bytes:
    """The contents of a checkpoint file."""
    state, watch = record.state, record.state.watch
    header: dict[str, Any] = {"format": FORMAT, "identity": record.identity, "seed": record.seed}
    header |= {"layout": _LAYOUTS[record.calling], "n_fit": record.n_fit}
    header |= {"is_complex": state.is_complex, "most_points": state.most_points}
    header["coordinates"] = watch.coordinates
    arrays: dict[str, Any] = {"coefficients": record.coefficients, "depth": state.depth}
    arrays |= {"table": state.table, "jumps": watch.findings, "profile": watch.profile}
    if state.partial is not None:
        header["partial"] = {name: getattr(state.partial, name) for name in _PARTIAL_FIELDS}
        for name, stored in _PARTIAL_ARRAYS.items():
            arrays[f"partial_{stored}"] = getattr(state.partial, name)
    buffer = io.BytesIO()
    np.savez_compressed(buffer, version=VERSION, header=json.dumps(header), **arrays)
    return buffer.getvalue()


def decode(contents: bytes, origin: str) -> Record:
    """The inverse of `encode`. `origin` names the contents in errors."""
    try:
        if not contents.startswith(b"PK"):
            raise ValueError("not a zip archive")
        with np.load(io.BytesIO(contents), allow_pickle=False) as archive:
            version = int(archive["version"])
            if version == VERSION:
                return _record(json.loads(str(archive["header"])), archive)
    except _DAMAGE as error:
        raise ArgumentError(
            f"{origin} is truncated, damaged or not a checkpoint ({error}). It was left as it "
            "is: delete it or choose another path."
        ) from None
    raise ArgumentError(
        f"{origin} has format version {version}, from a newer release; this one reads version "
        f"{VERSION}. Upgrade qmcpy_median, or choose another path."
    )


_DAMAGE = (
    zipfile.BadZipFile, zlib.error, EOFError, KeyError, OSError, RuntimeError, TypeError, ValueError
)  # fmt: skip


def _record(header: dict[str, Any], archive: Any) -> Record:
    if header["format"] != FORMAT:
        raise ValueError("another program's format")
    if (damaged := archive.zip.testzip()) is not None:
        raise ValueError(f"wrong checksum in {damaged}")
    partial, table, coordinates = None, archive["table"], header["coordinates"]
    if "partial" in header:
        arrays = {name: archive[f"partial_{stored}"] for name, stored in _PARTIAL_ARRAYS.items()}
        partial = Partial(**header["partial"], **arrays)
    watch = Watch(coordinates, coordinates * table.shape[1], archive["jumps"], archive["profile"])
    settings = header["is_complex"], header["most_points"]
    state = State(*settings, archive["depth"], table, watch, partial)
    # Kernels index these arrays without checking.
    rows = int(np.prod(state.parts))
    fits = state.table.shape == (state.depth.max() + 1, rows, state.table.shape[-2], 5)
    if fits and (partial := state.partial) is not None:
        wanted = state.parts[0] * partial.wanted.sum()
        levels = partial.last - partial.first + 1
        fits = partial.summaries.shape == (levels, wanted, state.replicates, 5)
    if not fits or watch.findings.shape != (*state.table.shape[:2], 2):
        raise ValueError("its arrays do not fit each other")
    calling = {stored: calling for calling, stored in _LAYOUTS.items()}[header["layout"]]
    fit = archive["coefficients"], header["n_fit"]
    return Record(header["identity"], header["seed"], calling, *fit, state)


class NoCheckpoint:
    """Stands in when no path was given."""

    origin = ""

    def load(self) -> Record | None:
        return None

    def offer(self, record: Record) -> None:
        """Save `record` if it ends a level or if it is time to."""

    def save(self, record: Record) -> None:
        """Save `record` now."""


class Checkpoint(NoCheckpoint):
    """A file that always holds a whole state, however the process ends."""

    def __init__(self, path: Any) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise ArgumentError(f"checkpoint must be the path of a file, or None, not {path!r}.")
        self.origin = f"The checkpoint {os.fspath(path)}"
        self.path = Path(path).expanduser().resolve()
        self._scratch = self.path.with_name(f"{self.path.name}.partial")
        self._next_save = 0.0
        self._saved: Record | None = None
        try:
            if self.path.exists():
                if not self.path.is_file():
                    raise IsADirectoryError(21, "it is not a regular file")
                self.path.open("r+b").close()
            self._scratch.touch()
            self._scratch.unlink()
        except OSError as error:
            reason = f"checkpoint must be a writable file in an existing folder ({error.strerror})"
            raise type(error)(error.errno, reason, os.fspath(path)) from None

    def load(self) -> Record | None:
        if self.path.exists():
            self._saved = decode(self.path.read_bytes(), self.origin)
            return self._saved
        return None

    def offer(self, record: Record) -> None:
        if record.state.partial is None or time.monotonic() >= self._next_save:
            self.save(record)

    def save(self, record: Record) -> None:
        if record is self._saved:
            return
        began = time.monotonic()
        with self._scratch.open("wb") as file:
            file.write(encode(record))
            file.flush()
            os.fsync(file.fileno())
        os.replace(self._scratch, self.path)
        self._saved, now = record, time.monotonic()
        # On a slow disk, saves within a level take at most 2% of the time.
        self._next_save = now + max(_SECONDS_BETWEEN_SAVES, 50 * (now - began))


def checkpoint_at(path: Any) -> NoCheckpoint:
    """The checkpoint at `path`, known to be writable, or one that does nothing."""
    return NoCheckpoint() if path is None else Checkpoint(path)
