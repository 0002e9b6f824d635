"""A record as bytes. docs/checkpoint-format.md specifies every version."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._arguments import ArgumentError
from ..identity.facts import REPLICATES
from ..integrands.calling import Calling
from ..integrands.failures import Caught
from ..integrands.periodizing import NONE, checked_ptransform
from ..maps.base import within
from ..maps.fit import Fit
from ..planning.brief import Round
from ..planning.plan import Plan
from ..search.controls import ControlFit
from ..search.journal import Entry
from .record import Charge, PlannerLog, Record, SearchLog, Stage
from .states import state_entries, stored_state

FORMAT = "qmcpy_median checkpoint"
VERSION = 4
_LAYOUTS = {
    Calling.COLUMNS: "columns",
    Calling.ROWS: "rows",
    Calling.UNFLAGGED: "unflagged",
    Calling.STACKED: "stacked",
    Calling.FLOATS: "floats",
}
_DAMAGE = (
    zipfile.BadZipFile, zlib.error, EOFError, LookupError, OSError, RuntimeError, TypeError,
    ValueError,
)  # fmt: skip

Arrays = Mapping[str, np.ndarray]


def encode(record: Record) -> bytes:
    """The contents of a checkpoint file."""
    planning, arrays = record.planning, dict[str, Any]()

    def put(folder: str, contents: Arrays) -> None:
        arrays.update({f"{folder}.{name}": array for name, array in contents.items()})

    stages = []
    for k, stage in enumerate(record.stages):
        fields, contents = state_entries(stage.state)
        stages.append(fields | {"first": stage.first, "cost": stage.cost})
        put(f"stage{k}", contents)
        put(f"plan{k}", stage.plan._arrays() if stage.plan else {})
    put("fit", record.fit.arrays() if record.fit else {})
    put("pending", _journal_arrays(record.pending))
    put("search", _journal_arrays(record.search.entries))
    put("scouting", _journal_arrays(planning.entries) | {"rounds": np.array(planning.rounds)})
    header = {
        "format": FORMAT,
        "identity": record.identity,
        "variables": record.variables,
        "seed": record.seed,
        "layout": _LAYOUTS[record.calling],
        "ptransform": record.ptransform,
        "may_plan": record.may_plan,
        "fitted": record.fit is not None,
        "charges": record.charges,
        "stages": stages,
        "scouting": {name: getattr(planning, name) for name in PlannerLog._fields[2:]},
        "search_limit": record.search.limit,
        "caught": record.caught,
        "search_shapes": [entry.values.shape for entry in record.search.entries],
        "pending_shapes": [entry.values.shape for entry in record.pending],
        "scouting_shapes": [entry.values.shape for entry in planning.entries],
    }
    arrays |= {"version": VERSION, "header": json.dumps(header)}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, array in arrays.items():
            entry = zipfile.ZipInfo(f"{name}.npy")
            # Values of f hardly shrink, and there can be many.
            entry.compress_type = (
                zipfile.ZIP_STORED if name.endswith(".values") else zipfile.ZIP_DEFLATED
            )
            with archive.open(entry, "w", force_zip64=True) as file:
                np.save(file, array, allow_pickle=False)
    return buffer.getvalue()


def _journal_arrays(entries: tuple[Entry, ...]) -> dict[str, np.ndarray]:
    return {
        "fingerprints": np.array([entry.fingerprint for entry in entries]),
        "values": np.concatenate([np.empty(0), *(entry.values.ravel() for entry in entries)]),
    }


def decode(contents: bytes, origin: str) -> Record:
    """The inverse of `encode`, for this version or any before. `origin` names it in errors."""
    try:
        if not contents.startswith(b"PK"):
            raise ValueError("not a zip archive")
        with np.load(io.BytesIO(contents), allow_pickle=False) as archive:
            version = int(archive["version"])
            if version in _READERS:
                if (damaged := archive.zip.testzip()) is not None:
                    raise ValueError(f"wrong checksum in {damaged}")
                header = json.loads(str(archive["header"]))
                if header["format"] != FORMAT:
                    raise ValueError("another program's format")
                return _READERS[version](header, dict(archive))
    except _DAMAGE as error:
        raise ArgumentError(
            f"{origin} is truncated, damaged or not a checkpoint ({error}). It was left as it "
            "is: delete it or choose another path."
        ) from None
    raise ArgumentError(
        f"{origin} has format version {version}, from a newer release; this one reads up to "
        f"version {VERSION}. Upgrade qmcpy_median, or choose another path."
    )


def _read_version_1(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Record:
    for name in {"table", "partial_summaries"} & set(arrays):  # They lack the extremes' places.
        unknown = np.full((*arrays[name].shape[:-1], 2), -1.0)
        arrays[name] = np.concatenate([arrays[name], unknown], -1)
    arrays["inspected"] = np.zeros(arrays["table"].shape[1], bool)
    coefficients, identity = arrays["coefficients"], header["identity"]
    identity[REPLICATES] = identity.pop("number of replicates (set by alpha or replications)")
    return Record(
        *_problem(header),
        ptransform=NONE,
        may_plan=False,
        fit=Fit.of(ControlFit(coefficients if len(coefficients) else None)),
        charges=(Charge(0, header["n_fit"]),),
        stages=(Stage(None, 0, 1, stored_state(header, arrays)),),
    )


def _read_version_2(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Record:
    rounds = [Round.from_format_2(stored).array() for stored in arrays["scouting.rounds"]]
    return _read_version_3(header, arrays | {"scouting.rounds": np.array(rounds)})


def _read_version_3(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Record:
    def folder(name: str) -> dict[str, np.ndarray]:
        return within(arrays, f"{name}.")

    stages = []
    for k, fields in enumerate(header["stages"]):
        plan = Plan._from_arrays(stored) if (stored := folder(f"plan{k}")) else None
        state = stored_state(fields, folder(f"stage{k}"))
        stages.append(Stage(plan, fields["first"], fields["cost"], state))
    entries = _journal(folder("scouting"), header["scouting_shapes"])
    return Record(
        *_problem(header),
        ptransform=checked_ptransform(header["ptransform"]),
        may_plan=header["may_plan"],
        fit=Fit.from_arrays(folder("fit")) if header["fitted"] else None,
        charges=tuple(_charge(stored, stages) for stored in header["charges"]),
        stages=tuple(stages),
        planning=PlannerLog(tuple(arrays["scouting.rounds"]), entries, **header["scouting"]),
        pending=_journal(folder("pending"), header["pending_shapes"]),
        variables=header["variables"],
    )


def _read_version_4(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Record:
    entries = _journal(within(arrays, "search."), header["search_shapes"])
    return replace(
        _read_version_3(header, arrays),
        search=SearchLog(entries, header["search_limit"]),
        caught=tuple(map(Caught._make, header["caught"])),
    )


_READERS = {1: _read_version_1, 2: _read_version_2, 3: _read_version_3, 4: _read_version_4}


def _charge(stored: list[int], stages: list[Stage]) -> Charge:
    if len(stored) == len(Charge._fields):
        return Charge(*stored)
    # Version 2 does not name the stage. Its levels never go down, so the level tells.
    level, evaluations = stored
    return Charge(level, evaluations, sum(stage.first <= level for stage in stages[1:]))


def _problem(header: dict[str, Any]) -> tuple[dict[str, str], dict[str, Any], Calling]:
    callings = {stored: calling for calling, stored in _LAYOUTS.items()}
    return header["identity"], header["seed"], callings[header["layout"]]


def _journal(arrays: Arrays, shapes: list[list[int]]) -> tuple[Entry, ...]:
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes], dtype=int)
    parts = np.split(arrays["values"], ends)[:-1]
    entries = zip(arrays["fingerprints"].tolist(), parts, shapes, strict=True)
    return tuple(Entry(mark, values.reshape(shape)) for mark, values, shape in entries)
