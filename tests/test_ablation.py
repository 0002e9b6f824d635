"""The switches of the ablation benchmark still fit the source, and leave it as it was."""

import numpy as np
import pytest

from benchmarks import switches
from benchmarks.domain_kinds import normal
from qmcpy_median import integrate

TABLES = "SURVEY", "DISTRIBUTIONS", "FAILURES", "MODES", "PLANNER", "ALLOCATION"


@pytest.mark.parametrize("table", TABLES)
def test_every_switch_changes_its_function(table):
    for switch in getattr(switches, table).values():
        before = switch.target.__code__
        with switch.off():
            assert switch.target.__code__ is not before
        assert switch.target.__code__ is before


def test_without_shoulders_a_faint_mode_is_missed():
    def f(x):
        return normal(x[:, 0], 0, 8e-9) + 2.6e-3 * normal(x[:, 0], 0, 9e-14)

    with switches.watching([switch := switches.SURVEY["Shoulders"]]) as called:
        assert integrate(f, -np.inf, np.inf, seed=0).estimate == pytest.approx(1.0026, 1e-4)
    with switch.off():
        assert integrate(f, -np.inf, np.inf, seed=0).estimate == pytest.approx(1, 2e-4)
    assert switch.function in called
