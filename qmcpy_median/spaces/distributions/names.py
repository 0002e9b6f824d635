"""Inputs by name, where `distribution` is a dict."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._arguments import ArgumentError


def by_name(x: Any, names: Mapping[Any, int]) -> dict[Any, Any]:
    """The last axis of an array of any library, cut up. A single variable loses that axis."""
    found, first = {}, 0
    for name, size in names.items():
        own = first if size == 1 else slice(first, first + size)
        found[name], first = x[own] if x.ndim == 1 else x[..., own], first + size
    return found


def labels(names: Mapping[Any, int] | None, d: int) -> list[str]:
    """Words for each variable."""
    if names is None:
        return [f"x[{j}]" for j in range(d)]
    return [f"{name}" + f"[{j}]" * (size > 1) for name, size in names.items() for j in range(size)]


def in_columns(points: Any, names: Mapping[Any, int] | None) -> Any:
    """The `points` argument as an array, if it is a dict of columns or a list of dicts."""
    if names is None:
        return points
    if isinstance(points, list | tuple) and points and isinstance(points[0], Mapping):
        return np.concatenate([in_columns(one, names) for one in points])
    if not isinstance(points, Mapping):
        return points
    try:
        return np.hstack([np.reshape(points[name], (-1, size)) for name, size in names.items()])
    except (KeyError, ValueError):
        raise ArgumentError(f"points must have as many values of each of {list(names)}.") from None


@dataclass(frozen=True)
class TakingNames:
    """A function of a dict of columns, as one of an array."""

    f: Callable[..., Any]
    names: Mapping[Any, int]

    def __call__(self, x: Any, *args: Any) -> Any:
        return self.f(by_name(np.array([x]) if isinstance(x, float) else x, self.names), *args)
