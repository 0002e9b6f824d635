"""Matplotlib, which is imported only for a plot."""

from typing import Any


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
