"""Physical quantities of pint, astropy and their like, whose units NumPy drops."""

from typing import Any

from .._arguments import ArgumentError
from .nested import PLAIN_NUMBERS, leaves

_NO_UNITS = ("", "dimensionless", "None")


def refuse_units(name: str, value: Any) -> None:
    """Refuse a quantity, also inside lists. Its bare numbers would mean something else."""
    if units := units_in(value):
        raise ArgumentError(
            f"{name} has units ({', '.join(units)}), which cannot be carried through. Convert "
            "all quantities to one system of units, and give plain numbers: q.m_as(unit) in "
            "pint, q.to_value(unit) in astropy."
        )


def units_in(value: Any) -> list[str]:
    """The names of the units in a value, or in nested lists of them."""
    return sorted(set(map(_unit_name, leaves(value))).difference(_NO_UNITS))


class ReturnedUnits:
    """Checks that the bare numbers which a function returns are all in one unit."""

    def __init__(self) -> None:
        self._first: list[str] | None = None

    def see(self, returned: Any) -> None:
        """Refuse units that differ from the first call's or each other, or cancel to a factor."""
        if type(returned) in PLAIN_NUMBERS and not self._first:
            self._first = []
            return
        units = units_in(returned)
        self._first = units if self._first is None else self._first
        if len(units) > 1 or units != self._first:
            refuse_units("What f returned", returned)
            raise ArgumentError(
                f"f returned values with units ({self._first[0]}) at first, and plain numbers "
                "later. Make it return plain numbers every time."
            )
        if units and (isinstance(returned, list | tuple) or _is_ratio(returned)):
            refuse_units("What f returned", returned)


def _unit_name(value: Any) -> str:
    """Quantities are known by a method `to` and a unit, so that no library of them is imported."""
    if not hasattr(type(value), "to") and not hasattr(type(value), "rescale"):
        return ""
    return str(getattr(value, "unit" if hasattr(type(value), "unit") else "units", None))


def _is_ratio(quantity: Any) -> bool:
    """Whether the units cancel to a factor, as cm / m does."""
    unit = quantity.unit if hasattr(type(quantity), "unit") else quantity.units
    try:
        return float((1.0 * unit).to("")) != 1
    except Exception:  # Each library has its own error for units that do not cancel.
        return False
