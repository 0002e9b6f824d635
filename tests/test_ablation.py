"""The switches of the ablation benchmark still fit the source, and leave it as it was."""

import pytest
from scipy import stats

from benchmarks import switches
from qmcpy_median import expect

TABLES = "SURVEY", "DISTRIBUTIONS", "FAILURES", "MODES", "PLANNER", "ALLOCATION"


@pytest.mark.parametrize("table", TABLES)
def test_every_switch_changes_its_function(table):
    for switch in getattr(switches, table).values():
        before = switch.target.__code__
        with switch.off():
            assert switch.target.__code__ is not before
        assert switch.target.__code__ is before


def test_without_probes_a_rare_value_is_missed():
    def mean():
        laws = [stats.norm(1), stats.bernoulli(1e-9)]
        return expect(lambda x: x[:, 0] + 1e9 * x[:, 1], laws, rel_tol=1e-2, seed=0).estimate

    with switches.watching([switch := switches.DISTRIBUTIONS["Probing rare values"]]) as called:
        assert mean() == pytest.approx(2, 1e-2)
    with switch.off():
        assert mean() == pytest.approx(1, 1e-2)
    assert switch.function in called
