"""Many outputs: the table grows in place, and the rule takes them in parts."""

import numpy as np

from qmcpy_median import integrate
from qmcpy_median.rule import bound
from qmcpy_median.tally.table import extend_table

PLACES = np.linspace(0.1, 0.9, 600)


def test_two_tables_that_grow_from_one_do_not_touch_each_other():
    table, room = extend_table(np.ones((1, 3)), [], 1, 2)
    one, _ = extend_table(table, room, 2, 3)
    other, spare = extend_table(table, room, 2, 4)
    one[2:], other[2:] = 2, 3
    assert np.shares_memory(table, one)
    caught_up, _ = extend_table(other, spare, 1, 4)
    caught_up[1:] = 4
    columns = [a[:, 0].tolist() for a in (table, one, other, caught_up)]
    assert columns == [[1, 1], [1, 1, 2], [1, 1, 3, 3], [1, 4, 4, 4]]


def steps():
    return integrate(lambda x: x < PLACES, 0, 1, abs_tol=1e-3, seed=1, adapt=False)


def test_the_bounds_are_the_same_in_parts(monkeypatch):
    whole = steps()
    monkeypatch.setattr(bound, "_OUTPUTS", 77)
    np.testing.assert_array_equal(steps().error, whole.error)
