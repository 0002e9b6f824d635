"""What a multilevel run keeps, and its bytes. docs/checkpoint-format.md specifies them."""

import contextlib
import io
import json
import zipfile
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._arguments import ArgumentError
from .formats import _DAMAGE, VERSION, decode, encode
from .record import Record

FORMAT = "qmcpy_median multilevel checkpoint"


class Look(NamedTuple):
    """One application of the rule to the sum.

    Attributes:
        stages: The stage of each fidelity's record that was read, and `levels` its level.
        evaluations: Each fidelity's evaluations up to then, pilots and planning included.
        expected: The error that the pilots expected, bias included, for each real integral.
    """

    stages: tuple[int, ...]
    levels: tuple[int, ...]
    evaluations: tuple[int, ...]
    expected: tuple[float, ...]


@dataclass(frozen=True)
class MultilevelRecord:
    """All that the restart of a multilevel run needs.

    Attributes:
        identity: Named facts about the whole run. Each fidelity's record has its own.
        seed: The arguments of the `SeedSequence` from which each fidelity's seed is derived.
        allocation: The level that each fidelity is to reach next. The last may have no record yet.
        replicates: A record for each fidelity, and `pilots` one for its pilots once it has any.
    """

    identity: dict[str, str]
    seed: dict[str, Any]
    allocation: tuple[int, ...]
    looks: tuple[Look, ...]
    replicates: tuple[Record, ...]
    pilots: tuple[Record, ...]

    def without_unfinished_work(self) -> "MultilevelRecord":
        replicates, pilots = (
            tuple(one.without_unfinished_work() for one in records)
            for records in (self.replicates, self.pilots)
        )
        return replace(self, replicates=replicates, pilots=pilots)

    @property
    def spent(self) -> int:
        """All evaluations so far, those of unfinished work included."""
        return sum(record.spent for record in (*self.replicates, *self.pilots))


def encode_multilevel(record: MultilevelRecord) -> bytes:
    """A NumPy archive with a header, and with each record's own checkpoint as an array of bytes."""
    header = {
        "format": FORMAT,
        **{name: getattr(record, name) for name in ("identity", "seed", "allocation", "looks")},
        **{name: len(getattr(record, name)) for name in ("replicates", "pilots")},
    }
    arrays: dict[str, Any] = {"version": VERSION, "header": json.dumps(header)}
    for name in "replicates", "pilots":
        for k, one in enumerate(getattr(record, name)):
            arrays[f"{name}{k}"] = np.frombuffer(encode(one), np.uint8)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:  # Unlike np.savez, it stores no time.
        for name, array in arrays.items():
            entry = zipfile.ZipInfo(f"{name}.npy")
            # Or a file that is cut short would pass for the last whole archive inside it.
            entry.compress_type = zipfile.ZIP_DEFLATED
            with archive.open(entry, "w", force_zip64=True) as file:
                np.save(file, array, allow_pickle=False)
    return buffer.getvalue()


def is_multilevel(contents: bytes) -> bool:
    """Whether a file says that it is a multilevel checkpoint, of a version that can be read."""
    with contextlib.suppress(*_DAMAGE):
        if contents.startswith(b"PK"):
            with np.load(io.BytesIO(contents), allow_pickle=False) as archive:
                kind = json.loads(str(archive["header"]))["format"]
                return bool(kind == FORMAT and int(archive["version"]) <= VERSION)
    return False


def decode_multilevel(contents: bytes, origin: str) -> MultilevelRecord:
    """The inverse of `encode_multilevel`. `origin` names the contents in errors."""
    if not is_multilevel(contents):
        decode(contents, origin)  # It says what is wrong with a damaged or a newer file.
        raise ArgumentError(
            f"{origin} is from a run with a single level, and this is a multilevel run. It was "
            "left as it is: choose another path."
        )
    try:
        with np.load(io.BytesIO(contents), allow_pickle=False) as archive:
            header = json.loads(str(archive["header"]))
            replicates, pilots = (
                [archive[f"{name}{k}"].tobytes() for k in range(header[name])]
                for name in ("replicates", "pilots")
            )
        looks = tuple(Look._make(map(tuple, look)) for look in header["looks"])
        settings = header["identity"], header["seed"], tuple(header["allocation"]), looks
    except _DAMAGE as error:
        raise ArgumentError(
            f"{origin} is truncated or damaged ({error}). It was left as it is: delete it or "
            "choose another path."
        ) from None
    return MultilevelRecord(
        *settings,
        tuple(decode(one, origin) for one in replicates),
        tuple(decode(one, origin) for one in pilots),
    )
