"""What all plots share. Matplotlib is imported only when one is drawn."""

from typing import Any

import numpy as np

from ..._arguments import ArgumentError


def axes(ax: Any) -> Any:
    """The axes that were given, or new ones."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Run `pip install matplotlib`, or install qmcpy_median with "
            'its plot extra: `pip install ".[plot]"` in the checkout.'
        ) from error
    return pyplot.subplots(layout="constrained")[1]


def output_index(shape: tuple[int, ...], output: int | tuple[int, ...] | None) -> tuple[int, ...]:
    """The index of one output; by default, the first."""
    index = (0,) * len(shape) if output is None else tuple(np.atleast_1d(output).tolist())
    if len(index) != len(shape) or not all(
        isinstance(i, int) and -n <= i < n for i, n in zip(index, shape, strict=True)
    ):
        raise ArgumentError(f"output must index one entry of the shape {shape}, not {output!r}.")
    return index
