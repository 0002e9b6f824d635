"""The objects in nested lists."""

from collections.abc import Iterator
from typing import Any

import numpy as np

PLAIN_NUMBERS = frozenset({float, int, bool, complex, np.float64, np.int64})


def leaves(value: Any, seen: set[int] | None = None) -> Iterator[Any]:
    """All but the plain numbers in lists, tuples and arrays of objects."""
    seen = set() if seen is None else seen
    if not (
        isinstance(value, list | tuple) or (type(value) is np.ndarray and value.dtype == object)
    ):
        if type(value) not in PLAIN_NUMBERS:
            yield value
    elif id(value) not in seen:  # A list may hold one long row many times.
        seen.add(id(value))
        items = list(value.flat) if isinstance(value, np.ndarray) else value
        if not PLAIN_NUMBERS.issuperset(map(type, items)):
            for item in items:
                yield from leaves(item, seen)
