"""Sending an integrand to other processes, and bringing their exceptions back."""

import io
import pickle
import random
import traceback
from collections.abc import Sequence
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from .._arguments import ArgumentError


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: Any, kept: Sequence[Any], reseed: bool) -> None:
        super().__init__(file)
        self._places, self._reseed = {id(thing): k for k, thing in enumerate(kept)}, reseed

    def persistent_id(self, thing: Any) -> int | None:
        return self._places.get(id(thing))

    def reducer_override(self, thing: Any) -> Any:
        if self._reseed and type(thing) is np.random.Generator:
            return _fresh_generator, (type(thing.bit_generator),)
        if self._reseed and type(thing) in (np.random.RandomState, random.Random):
            return type(thing), ()
        return super().reducer_override(thing)


def _fresh_generator(kind: type) -> np.random.Generator:
    return np.random.Generator(kind())


def pack(thing: Any, kept: Sequence[Any] = (), reseed: bool = False) -> bytes:
    """Pickle something for the workers.

    Args:
        kept: Objects that the workers have already, and that are only referred to.
        reseed: Give each copy its own random generators, so that no two repeat the same noise.
    """
    buffer = io.BytesIO()
    try:
        _Pickler(buffer, kept, reseed).dump(thing)
    except Exception as error:
        raise ArgumentError(
            f"The integrand cannot be sent to the workers, as it does not pickle ({error}). "
            "Create locks, files and connections inside the function, or pass an int as workers "
            "to use threads."
        ) from error
    return buffer.getvalue()


class _Unpickler(pickle.Unpickler):
    kept: Sequence[Any]

    def persistent_load(self, place: int) -> Any:
        return self.kept[place]


def unpack(packed: bytes, kept: Sequence[Any] = ()) -> Any:
    """The inverse of `pack`, given this process's copies of the kept objects."""
    unpickler = _Unpickler(io.BytesIO(packed))
    unpickler.kept = kept
    try:
        return unpickler.load()
    except Exception as error:
        raise ArgumentError(
            f"The integrand was sent, but a worker could not unpickle it ({error!r}). Install "
            "the same packages and modules on the workers."
        ) from error


class _WorkerTraceback(Exception):
    """Shows where a worker's exception came from."""


class Failure(NamedTuple):
    """An exception, in a form that always survives the way back."""

    forms: list[bytes]  # The most faithful first.
    trace: str

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        # Pickle calls the constructor with `args`, which fails if it takes anything else.
        candidates = [
            error,
            (type(error), error.args, vars(error)),
            (type(error), (str(error),), {}),
            RuntimeError(f"{type(error).__name__}: {error}"),
        ]
        forms = []
        for candidate in candidates:
            try:
                form = cloudpickle.dumps(candidate)
                if candidate is not error or str(_rebuilt(form)) == str(error):
                    forms.append(form)
            except Exception:
                continue
        return cls(forms, "".join(traceback.format_exception(error)))

    def error(self) -> Exception:
        for form in self.forms:
            try:
                error = _rebuilt(form)
                break
            except Exception:
                continue
        error.__cause__ = _WorkerTraceback(f"\n{self.trace}")
        return error


def _rebuilt(form: bytes) -> Exception:
    loaded = pickle.loads(form)
    if isinstance(loaded, Exception):
        return loaded
    kind, arguments, attributes = loaded
    error = kind.__new__(kind)
    error.args = arguments
    vars(error).update(attributes)
    return error
