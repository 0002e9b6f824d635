"""`plot_run` and `compare` on multilevel problems."""

from functools import partial

import numpy as np
import pytest
from matplotlib import pyplot

from qmcpy_median import CubMLQMCMedian, compare
from qmcpy_median.study import plot_run

from ..fidelities.support import LIMIT, Growth, halving, option, run


def test_the_plot_shows_each_levels_correction_error_and_cost():
    result = run(lambda x, k: halving(x, k)[:, None] * [1, -3], abs_tol=0.1)
    data = CubMLQMCMedian(option(), 0.1).integrate()[1]
    for ax, rows, index in [
        (plot_run(result, output=1), result.levels, 1),
        (plot_run(data), data.level_summaries, ()),
    ]:
        lines = {line.get_label(): line.get_ydata() for line in ax.lines}
        assert list(lines["|correction|"]) == [abs(row.correction[index]) for row in rows]
        assert list(lines["error bound"]) == [row.error[index] for row in rows]
        assert [bar.get_height() for bar in ax.figure.axes[1].patches] == [r.cost for r in rows]
    pyplot.close("all")


def test_compare_picks_the_multilevel_rules_and_counts_their_cost():
    table = compare(option, 1, abs_tol=0.2, exact=LIMIT, seeds=2)
    rules = ["CubMLQMCMedian", "CubMLQMCMedian (planned)", "CubMLQMC", "CubMLQMCCont"]
    assert [record["rule"] for record in table.records] == rules
    for record in table.records:
        assert record["runs"] == 2 and record["miss_rate"] == 0
        assert record["cost"] > 2 * record["evaluations"]
    assert "cost" in repr(table) and table.plot(work="cost").get_ylabel() == "median cost"
    pyplot.close("all")


def test_compare_computes_the_limit_and_takes_a_warning_of_bias_as_one():
    short = partial(CubMLQMCMedian, levels_max=2)
    table = compare(Growth, 1, abs_tol=0.05, seeds=2, rules=[short])
    assert table.exact == pytest.approx(np.e - 1, abs=table.reference_error)
    assert (table.records[0]["miss_rate"], table.records[0]["silent_miss_rate"]) == (1, 0)
