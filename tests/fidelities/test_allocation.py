"""Allocations, from forecasts given as plain arrays, and what they may depend on."""

from dataclasses import replace

import numpy as np
import pytest

from qmcpy_median.engine.fidelities import run as run_module
from qmcpy_median.engine.fidelities.allocation import Forecast, more_points, needs_fidelity
from qmcpy_median.engine.fidelities.fidelity import Fidelity
from qmcpy_median.rule.replicates import LEVELS

from .support import run


def forecast(means, spreads, costs, tolerance=1.0, **options):
    column, nowhere = np.array(spreads, float)[:, None], np.zeros(len(costs), bool)
    each = np.array(costs, float), np.array(means, float)[:, None], column, 0 * column
    return Forecast(
        np.full(len(costs), 7),
        *each,
        nowhere,
        np.array([tolerance]),
        np.zeros(1),
        **options,
    )


def test_points_go_where_they_remove_the_most_variance_for_their_cost():
    assert more_points(forecast([1, 0], [1.5, 0.1], [1, 1], fixed=True), 0, True)[-1].tolist() == [
        8,
        7,
    ]
    assert more_points(forecast([1, 0], [0.8, 0.8], [9, 1], fixed=True), 0, True)[-1].tolist() == [
        7,
        8,
    ]
    assert more_points(forecast([1, 0], [0.5, 0.5], [9, 1], fixed=True), 0, True)[-1].tolist() == [
        7,
        7,
    ]


def test_a_fidelity_is_added_only_for_a_bias_that_matters():
    halving = [1, 0.4, 0.2, 0.1], [1e-3] * 4, [1, 2, 4, 8]
    assert needs_fidelity(forecast(*halving, tolerance=0.05), 7)
    assert not needs_fidelity(forecast(*halving, tolerance=0.5), 7)


def test_the_looks_do_not_depend_on_the_replicates(monkeypatch):
    """Replicates that are far off, each in its own way, only make the run go on for longer."""

    def looks(shift):
        seen, terms, judge = [], Fidelity.terms, run_module.MultilevelRun._judge

        def shifted(self, *where):
            own = terms(self, *where)
            bounds = own.bounds._replace(median=own.bounds.median + shift)
            return own._replace(estimates=own.estimates + shift * np.arange(13), bounds=bounds)

        with monkeypatch.context() as patch, pytest.warns(Warning, match="Stopped"):
            patch.setattr(Fidelity, "terms", shifted)
            patch.setattr(
                run_module.MultilevelRun, "_judge", lambda *a: (seen.append(a[1]), judge(*a))
            )
            run(n_limit=1_000_000)
        return seen

    one, other = looks(0.1), looks(-5.0)
    assert one == other and 3 < len(one) <= LEVELS
    assert len(one[-1].levels) > 3
    assert (np.diff([sum(look.evaluations) for look in one]) > 0).all()


def test_a_run_takes_no_more_looks_than_the_proof_allows(monkeypatch):
    terms = Fidelity.terms

    def never_close(self, *where):
        own = terms(self, *where)
        return own._replace(estimates=own.estimates + np.arange(13))

    monkeypatch.setattr(Fidelity, "terms", never_close)
    monkeypatch.setattr("qmcpy_median.engine.fidelities.sequence.LEVELS", 3)
    monkeypatch.setattr("qmcpy_median.engine.fidelities.run.LEVELS", 3)
    with pytest.warns(Warning, match="Stopped"):
        result = run()
    assert len(result.history) == 3 and not result.converged


def test_an_unbounded_fidelity_gets_more_points():
    fine = forecast([1, 0], [0.1, 0.1], [1, 1], fixed=True)
    steps = more_points(replace(fine, unbounded=np.array([False, True])), 0, True)
    assert steps[-1].tolist() == [7, 8]
