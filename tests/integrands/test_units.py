"""Quantities with units."""

import numpy as np
import pytest

from qmcpy_median import integrate
from qmcpy_median.integrands.units import refuse_units


class Quantity(np.ndarray):
    """As much of astropy's as the checks look at, so that they are tested without it."""

    unit = "cm"

    def to(self, unit):
        raise TypeError


@pytest.fixture(params=["pint", "astropy.units"])
def units(request):
    module = pytest.importorskip(request.param)
    return module.get_application_registry() if request.param == "pint" else module


def test_units_are_named_at_any_depth():
    length = np.ones(2).view(Quantity)
    held = np.empty(2, object)
    held[:] = 0, length
    for value in length, [1, length], ([0.0], [len, length]), held:
        with pytest.raises(ValueError, match=r"b has units \(cm\)"):
            refuse_units("b", value)
    refuse_units("b", [[0.0] * 2**15] * 2**15)


def test_the_libraries_quantities_are_refused_unless_they_have_no_unit(units):
    with pytest.raises(ValueError, match=r"a has units \((cm|centimeter), (deg|degree)\)"):
        refuse_units("a", [50 * units.cm, 90 * units.deg])
    refuse_units("a", 2 * units.m / units.m)


@pytest.mark.filterwarnings("ignore:The unit of the quantity is stripped")
def test_f_may_return_one_unit_but_not_two_or_a_ratio(units):
    result = integrate(lambda x: x[:, 0] * units.m, 0, 1, seed=7)
    assert result.estimate == pytest.approx(0.5, 1e-4)
    with pytest.raises(ValueError, match="f returned has units"):
        integrate(lambda x: x[:, 0] * units.cm / units.m, 0, 1)
    with pytest.raises(ValueError, match="f returned has units"):
        integrate(lambda x: 1 * (units.m if x[0] < 0.5 else units.cm), 0, 1, vectorized=False)
