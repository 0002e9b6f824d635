"""The objects that a user's function refers to, found without running any code of theirs.

The names that `walk` gives are stored in checkpoints, as the keys of checksums. So they and their
order must not change.
"""

import contextlib
import random
import sys
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from enum import Enum
from functools import partial
from itertools import islice
from types import CodeType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

import numpy as np

Named = Iterator[tuple[str, Any]]

CODE = "'s code"  # Ends the name of a function's code.
SCALARS = (int, float, complex, str, bytes, np.generic, type(None))
GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)

# The nearest objects that are looked at, and the items of one container. They bound the time for an
# f that refers to a large model.
_MOST, _MOST_ITEMS = 400, 64
_OWN = __name__.partition(".")[0]
_LIBRARIES = sys.stdlib_module_names | {"numba", "numpy", "qmcpy", "scipy", _OWN}
# Objects of these packages only wrap the user's function. Their plain attributes are settings,
# which a problem's identity lists.
_WRAPPERS, _SETTINGS = (_OWN, "qmcpy"), (*SCALARS, list, np.ndarray, Enum)


def walk(*roots: Any) -> Named:
    """The roots and what they reach, each with a name, the nearest first.

    It follows attributes, items, closures, defaults and global variables, but not into libraries.
    """
    queue, seen = deque(("f", root) for root in roots), {}
    for _ in range(_MOST):
        if not queue:
            return
        name, thing = queue.popleft()
        yield name, thing
        if not is_leaf(thing) and id(thing) not in seen:
            seen[id(thing)] = thing  # Kept, so that no other object gets its id.
            with contextlib.suppress(Exception):  # An object that cannot be read is skipped.
                queue.extend(_parts(name, thing))


def is_leaf(thing: Any) -> bool:
    """Whether it is plain data, code or a random generator, into which `walk` does not go."""
    if isinstance(thing, np.ndarray):
        return not thing.dtype.hasobject
    return isinstance(thing, (*SCALARS, CodeType, *GENERATORS))


def items_of(name: str, container: Mapping[Any, Any] | Sequence[Any], most: int) -> Named:
    """Those of a container's first items whose keys are strings or integers."""
    items = container.items() if isinstance(container, Mapping) else enumerate(container)
    for key, item in list(islice(items, most)):
        if isinstance(key, str | int):
            yield f"{name}[{key!r}]", item


def attributes_of(thing: Any) -> dict[str, Any]:
    """Its `__dict__`, read without its own `__getattr__`, which may do anything."""
    try:
        return dict(object.__getattribute__(thing, "__dict__"))
    except (AttributeError, TypeError):
        return {}


def names_in(code: CodeType) -> Iterator[str]:
    """The global variables and attributes that some code names, or a function within it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_in(constant)


def _package(thing: Any) -> str:
    return str(thing.__module__).partition(".")[0]


def _parts(name: str, thing: Any) -> Named:
    if isinstance(thing, dict | list | tuple):
        yield from items_of(name, thing, _MOST_ITEMS)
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


def _function_parts(function: FunctionType) -> Named:
    code, name = function.__code__, function.__qualname__
    yield name + CODE, code
    for defaults in filter(None, (function.__defaults__, function.__kwdefaults__)):
        yield f"{name}'s defaults", defaults
    names = dict.fromkeys(names_in(code))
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


def _class_parts(kind: type) -> Named:
    for owner in kind.__mro__:
        if _package(owner) not in _LIBRARIES:
            for key, value in list(vars(owner).items()):
                if key == "__call__" or not key.startswith("__"):
                    yield f"{owner.__qualname__}.{key}", value


def _instance_parts(thing: Any) -> Named:
    kind, attributes = type(thing), attributes_of(thing)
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
        if package in _WRAPPERS and isinstance(value, _SETTINGS):
            continue
        # From one library's object to the next, the walk would reach the whole process.
        if package == _OWN or package not in _LIBRARIES or not _is_library_object(type(value)):
            yield f"{kind.__qualname__}.{key}", value


def _is_library_object(kind: type) -> bool:
    plain = kind.__module__ == "builtins" or issubclass(kind, np.ndarray | np.generic | partial)
    return not plain and _package(kind) in _LIBRARIES
