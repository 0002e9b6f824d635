"""Checksums of the code and the variables that an integrand can be seen to use.

They prove nothing, since a variable may not matter and others may be out of sight. A difference
is a reason to spend evaluations on a closer look.
"""

import contextlib
import random
import sys
import zlib
from collections import Counter, deque
from collections.abc import Iterator, Mapping
from enum import Enum
from functools import partial
from itertools import islice
from types import CodeType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

import numpy as np

Checksums = Mapping[str, int]
_Named = Iterator[tuple[str, Any]]

# The nearest things that are looked at, and the items of one container. Fewer overlook a
# parameter; more slow down short runs.
_MOST, _MOST_ITEMS = 400, 64
_MOST_NUMBERS = 2**16  # A larger array is sampled.
_OWN = __name__.partition(".")[0]
_LIBRARIES = sys.stdlib_module_names | {"numba", "numpy", "qmcpy", "scipy", _OWN}
_CODE, _STATE = "'s code", "'s state"
_SCALARS = (float, complex, bool, str, bytes, np.generic, type(None))
# Their objects only carry the user's function. Their own settings are in a problem's identity.
_CARRIERS, _SETTINGS = (_OWN, "qmcpy"), (*_SCALARS, int, list, np.ndarray, Enum)
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


def checksums(model: Any) -> Checksums:
    """By name: of what is reached through attributes, closures, defaults and global variables."""
    found: dict[str, int] = {}
    uses: Counter[str] = Counter()
    queue, seen = deque([("f", model)]), {}
    for _ in range(_MOST):
        if not queue:
            break
        name, thing = queue.popleft()
        if (contents := _contents(thing)) is not None:
            name += _STATE * isinstance(thing, _GENERATORS)
            found["another " * uses[name] + name] = zlib.crc32(contents)
            uses[name] += 1
        elif id(thing) not in seen:
            seen[id(thing)] = thing  # Kept, so that no other object gets its id.
            with contextlib.suppress(Exception):  # An odd object only stays out of sight.
                queue.extend(_parts(name, thing))
    return found


class Variables:
    """An integrand's variables, given their checksums before and after an evaluation.

    Those that moved are its working state, such as a counter or a buffer, and are not compared.

    Attributes:
        draws_noise: Whether a random generator is among those that moved.
    """

    def __init__(self, before: Checksums, after: Checksums) -> None:
        self._steady = {name: mark for name, mark in after.items() if before.get(name) == mark}
        self.draws_noise = any(name.endswith(_STATE) for name in after.keys() - self._steady)

    def differ_from(self, other: Checksums) -> bool:
        """Whether `other` may be another function's."""
        code = [name for name in self._steady if name.endswith(_CODE)]
        if not other or (code and other.keys().isdisjoint(code)):
            return True
        return any(other.get(name, mark) != mark for name, mark in self._steady.items())


def _contents(thing: Any) -> bytes | None:
    """The bytes of something that has no parts."""
    if isinstance(thing, _SCALARS):
        return ascii(thing).encode()
    if isinstance(thing, int):
        return hex(thing).encode()
    if isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
        return np.asarray(thing).flat[:: 1 + thing.size // _MOST_NUMBERS].tobytes()
    if isinstance(thing, CodeType):
        constants = (_contents(constant) or b"" for constant in thing.co_consts)
        return b" ".join([thing.co_code, repr(thing.co_names).encode(), *constants])
    if isinstance(thing, _GENERATORS):
        return repr(_state(thing)).encode()
    return None


def _state(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    return None if isinstance(generator, random.SystemRandom) else generator.getstate()


def _package(thing: Any) -> str:
    return str(thing.__module__).partition(".")[0]


def _parts(name: str, thing: Any) -> _Named:
    if isinstance(thing, dict | list | tuple):
        items = thing.items() if isinstance(thing, dict) else enumerate(thing)
        for key, item in list(islice(items, _MOST_ITEMS)):
            if isinstance(key, str | int):
                yield f"{name}[{key!r}]", item
    elif isinstance(thing, FunctionType):
        if _package(thing) not in _LIBRARIES:
            yield from _function_parts(thing)
        yield name, getattr(thing, "__wrapped__", thing)
    elif isinstance(thing, MethodType):
        yield from ((name, thing.__self__), (name, thing.__func__))
    elif isinstance(thing, partial):
        yield from ((name, part) for part in (thing.func, thing.args, thing.keywords))
    elif isinstance(thing, type):
        yield from islice(_class_parts(thing), _MOST_ITEMS)
    elif not isinstance(thing, ModuleType):
        yield from _instance_parts(thing)


def _function_parts(function: FunctionType) -> _Named:
    code, name = function.__code__, function.__qualname__
    yield name + _CODE, code
    for defaults in filter(None, (function.__defaults__, function.__kwdefaults__)):
        yield f"{name}'s defaults", defaults
    names = dict.fromkeys(_names(code))
    scope = {key: function.__globals__[key] for key in names if key in function.__globals__}
    for key, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        try:
            scope[key] = cell.cell_contents
        except ValueError:  # Not assigned yet.
            continue
    modules: list[ModuleType] = []
    for key, value in (variables := list(scope.items())):
        if not isinstance(value, ModuleType):
            yield f"{key} in {name}", value
        elif value not in modules and value.__name__.partition(".")[0] not in _LIBRARIES:
            modules.append(value)
            variables += [(f"{key}.{k}", vars(value)[k]) for k in names if k in vars(value)]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _class_parts(kind: type) -> _Named:
    for owner in kind.__mro__:
        if _package(owner) not in _LIBRARIES:
            for key, value in list(vars(owner).items()):
                if key == "__call__" or not key.startswith("__"):
                    yield f"{owner.__qualname__}.{key}", value


def _instance_parts(thing: Any) -> _Named:
    kind = type(thing)
    try:  # Not through the object's own __getattr__, which may do anything.
        attributes = dict(object.__getattribute__(thing, "__dict__"))
    except (AttributeError, TypeError):
        attributes = {}
    if (package := _package(kind)) not in _LIBRARIES:
        slots = [
            key
            for owner in kind.__mro__
            for key, member in vars(owner).items()
            if isinstance(member, MemberDescriptorType) and not key.startswith("__")
        ]
        attributes |= {key: getattr(thing, key, None) for key in slots}
        yield "", kind
    for key, value in attributes.items():
        if package in _CARRIERS and isinstance(value, _SETTINGS):
            continue
        # From one library's object to the next, the walk would reach the whole process.
        if package == _OWN or package not in _LIBRARIES or not _is_library_object(type(value)):
            yield f"{kind.__qualname__}.{key}", value


def _is_library_object(kind: type) -> bool:
    plain = kind.__module__ == "builtins" or issubclass(kind, np.ndarray | np.generic | partial)
    return not plain and _package(kind) in _LIBRARIES
