"""What tells one problem from another without evaluating it, as named strings."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..integrands.references import items_of

REPLICATES = "number of replicates (which alpha sets)"  # A fact's name, which records store.
_ROUGHLY = "≈"  # Marks numbers that another machine may round differently.
_LISTED = 16  # Of a larger array only a few sums are kept.
_SUMS = "Σ"  # Marks those sums.
_MOST_NUMBERS = 2**24  # A larger array may live on a disk, so it is not read.
# How far containers are described. Records hold these facts, so they must stay small.
_DEPTH, _MOST_ITEMS = 3, 256


def facts_about(name: str, value: Any, depth: int = _DEPTH) -> Iterator[tuple[str, str]]:
    """Facts about numbers, strings, arrays and containers. Other objects give none."""
    if sparse.issparse(value):
        value = value.data
    if value is None or isinstance(value, str):
        yield name, repr(value)
    elif (numbers := _numbers(value)) is not None:
        yield name, _ROUGHLY + _summary(numbers)
    elif depth and isinstance(value, partial):
        yield from facts_about(f"{name}'s args", value.args, depth - 1)
        yield from facts_about(f"{name}'s keywords", value.keywords, depth - 1)
    elif depth and isinstance(value, Mapping | list | tuple):
        yield f"length of {name}", str(len(value))
        for item_name, item in items_of(name, value, _MOST_ITEMS):
            yield from facts_about(item_name, item, depth - 1)


def _numbers(value: Any) -> np.ndarray | None:
    if isinstance(value, tuple) or not (
        isinstance(value, int | float | complex | list) or hasattr(value, "__array__")
    ):
        return None
    try:
        if math.prod(getattr(value, "shape", ())) > _MOST_NUMBERS:
            return None
        array = np.asarray(value)
    except Exception:  # A ragged list, or an array on another device.
        return None
    if array.dtype.kind == "c":
        return np.stack([array.real, array.imag], -1).ravel()
    return array.astype(float, copy=False).ravel() if array.dtype.kind in "biuf" else None


@np.errstate(all="ignore")
def _summary(numbers: np.ndarray) -> str:
    if summed := len(numbers) > _LISTED:
        numbers = np.nan_to_num(numbers, posinf=1.0, neginf=-1.0)
        size = abs(numbers).sum()
        weighted = (numbers * np.cos(np.arange(len(numbers)))).sum()
        numbers = np.array([len(numbers), size, 2 * size + weighted, 2 * size + numbers.sum()])
    return _SUMS * summed + ", ".join(map(repr, numbers.tolist()))


def difference(saved: Mapping[str, str], present: Mapping[str, str]) -> str | None:
    """Words for the first fact that both know and that differs."""
    for name, new in present.items():
        if (old := saved.get(name, new)) != new and not _roughly_equal(old, new):
            if any(fact.startswith(_ROUGHLY + _SUMS) for fact in (old, new)):
                return f"its {name} holds other numbers"
            return f"its {name} is {old.lstrip(_ROUGHLY)}, not {new.lstrip(_ROUGHLY)}"
    return None


def _roughly_equal(*facts: str) -> bool:
    if not all(fact.startswith(_ROUGHLY) for fact in facts):
        return False
    one, other = (
        np.array(fact.lstrip(_ROUGHLY + _SUMS).replace(",", " ").split(), float) for fact in facts
    )
    return one.shape == other.shape and np.allclose(one, other, 1e-12, 0, equal_nan=True)
