"""A multilevel run on other processes."""

from qmcpy_median import CubMLQMCMedian

from ..fidelities.support import assert_same_result, option


def test_other_processes_change_nothing(remote):
    there, here = (CubMLQMCMedian(option(), workers=w).integrate()[1] for w in (remote, 1))
    assert_same_result(there, here)
