"""A script for one of QMCPy's QMC rules runs once the rule's name is changed."""

import inspect
import pickle
import warnings
from functools import partial

import numpy as np
import pytest
import qmcpy as qp
from qmcpy.util import MaxSamplesWarning, ParameterError, ParameterWarning

from qmcpy_median import CubQMCMedian, ScrambledSobol, convergence, expect, integrate

from .support import Recorder, assert_same_run, on_cube, smooth, solve

RULES = {
    qp.CubQMCNetG: qp.DigitalNetB2,
    qp.CubQMCLatticeG: qp.Lattice,
    qp.CubQMCBayesNetG: qp.DigitalNetB2,
    qp.CubQMCBayesLatticeG: qp.Lattice,
    qp.CubQMCRepStudentT: partial(qp.DigitalNetB2, replications=16),
}
every_rule = pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule.__name__)
TRANSFORMS = ["NONE", "BAKER", "C0", "C1", "C1SIN", "C2SIN", "C3SIN"]


def pair(x):
    return np.stack([smooth(x), x[..., 0] ** 2])


def defaults_of(rule):
    return {name: p.default for name, p in list(inspect.signature(rule).parameters.items())[1:]}


@every_rule
@pytest.mark.parametrize("by_position", [False, True])
def test_every_argument_is_taken(rule, by_position):
    arguments = defaults_of(rule)
    changes = {"alpha": 0.2, "ptransform": "C1", "abs_tol": 0.02, "n_init": 512}
    arguments |= {name: value for name, value in changes.items() if name in arguments}
    integrand = on_cube(smooth, sampler=RULES[rule](2, seed=7))
    with pytest.warns(ParameterWarning, match="no effect") as caught:
        criterion = (
            CubQMCMedian(integrand, *arguments.values())
            if by_position
            else CubQMCMedian(integrand, **arguments)
        )
    ours = defaults_of(CubQMCMedian)
    (warning,) = caught
    assert warning.filename == __file__
    assert [name for name in arguments if name in str(warning.message)] == [
        name for name in arguments if name not in ours
    ]
    shared = {name: value for name, value in arguments.items() if name in ours}
    solution, data = criterion.integrate()
    assert abs(solution - 1) <= 0.02
    assert_same_run(data, CubQMCMedian(integrand, **shared).integrate()[1])


def test_control_variates_by_position():
    measure = qp.Uniform(qp.DigitalNetB2(2, seed=7))
    integrand, control = qp.CustomFun(measure, smooth), qp.CustomFun(measure, lambda x: x.prod(-1))
    with pytest.warns(ParameterWarning):
        criterion = CubQMCMedian(integrand, 0.1, 0, 64, 2**20, "EITHER", abs, False, control, 0.25)
    assert criterion.integrate()[1].beta.shape == (1,)


def test_other_arguments_are_type_errors():
    shared = (on_cube(smooth), 0.1, 0, 64, 2**20, "EITHER")
    with pytest.raises(TypeError, match="'inflation'"):
        CubQMCMedian(*shared, inflate=2, inflation=2)
    with pytest.raises(TypeError, match="by name"):
        CubQMCMedian(*shared, 1.2, 0.01, "more")
    with pytest.raises(TypeError, match="only once"):
        CubQMCMedian(*shared, 1.2, 0.01, alpha=0.05)


@every_rule
@pytest.mark.parametrize(("g", "outputs"), [(smooth, ()), (pair, (2,))])
def test_every_field_of_the_data_is_there(rule, g, outputs):
    integrand = on_cube(g, outputs=outputs, sampler=RULES[rule](2, seed=7))
    _, theirs = rule(integrand, abs_tol=0.05).integrate()
    _, ours = CubQMCMedian(integrand, abs_tol=0.05).integrate()
    names = {name for name in vars(theirs) if name[0] != "_"} - {"xfull", "yfull"}
    assert names > {"solution", "n_min", "n_max", "indv_bound_low", "indv_bound_high"}
    for name in names:
        old, new = getattr(theirs, name), getattr(ours, name)
        if isinstance(old, np.ndarray | np.generic | int | float) and np.size(old):
            assert np.shape(new) == np.shape(old), name
            assert np.asarray(new).dtype.kind == np.asarray(old).dtype.kind, name
    np.testing.assert_allclose(ours.solution, theirs.solution, atol=0.1)


def test_the_fields_mean_what_they_do_in_qmcpy():
    _, data = solve(pair, 2, 2, abs_tol=1e-4)
    assert (data.n_min, data.n_max) == (2 ** (data.m - 1), 2**data.m)
    np.testing.assert_array_equal(data.muhat, data.solution)
    np.testing.assert_array_equal(np.median(data.muhats, -1), data.solution)
    np.testing.assert_array_equal(data.indv_bound_low, data.comb_bound_low)
    np.testing.assert_array_equal(data.indv_bound_high, data.comb_bound_high)
    assert not data.cone_violation.any()
    assert solve(smooth, abs_tol=1)[1].n_min == 0

    integrand = qp.SensitivityIndices(on_cube(lambda x: x @ [1.0, 2.0], 2))
    _, data = CubQMCMedian(integrand).integrate()
    bounds = integrand.bound_fun(data.indv_bound_low, data.indv_bound_high)
    np.testing.assert_array_equal(bounds, [data.comb_bound_low, data.comb_bound_high])


@pytest.mark.parametrize("make", [ScrambledSobol, qp.DigitalNetB2, qp.Lattice, qp.Halton])
@pytest.mark.parametrize("name", ["xfull", "yfull"])
def test_the_recipe_for_the_absent_points_works(make, name):
    _, data = solve(smooth, sampler=make(2, 13, 7), abs_tol=1e-2)
    with pytest.raises(AttributeError, match=r"only sums.*replications=13") as caught:
        getattr(data, name)
    points = str(caught.value).split("x = ")[1].split(", and")[0]
    values = str(caught.value).split("values are ")[1].split(". ")[0]
    y = eval(values, {"data": data, "x": eval(points, {"data": data})})
    np.testing.assert_allclose(y.mean(-1), data.muhats, rtol=1e-12)


@pytest.mark.parametrize("name", [*TRANSFORMS[:-1], "c1sin", "none", False])
def test_ptransform_is_qmcpys(name):  # QMCPy 2.4's weight for C3SIN is not its map's derivative.
    integrand = qp.Keister(qp.Lattice(2, 13, seed=7))
    _, data = CubQMCMedian(integrand, abs_tol=1, ptransform=name).integrate()
    values = integrand.f(integrand.discrete_distrib(data.n_max), periodization_transform=name)
    np.testing.assert_allclose(data.muhats, values.mean(-1), rtol=1e-9)


@pytest.mark.parametrize("name", TRANSFORMS)
def test_a_transform_keeps_the_integral(name):
    solution, _ = solve(smooth, 2, abs_tol=1e-6, ptransform=name)
    assert abs(solution - 1) <= 1e-6


@pytest.mark.parametrize(("make", "name"), [(qp.Lattice, "BAKER"), (qp.DigitalNetB2, "NONE")])
def test_the_default_transform(make, name):
    options = {"g": lambda x: np.exp(x.sum(-1)), "sampler": make(2, seed=7), "abs_tol": 1e-6}
    solution, data = solve(**options)
    assert abs(solution - (np.e - 1) ** 2) <= 1e-6
    assert data.ptransform == name
    assert_same_run(data, solve(**options, ptransform=name)[1])


def test_a_stored_run_keeps_its_transform():
    integrand = on_cube(smooth, sampler=qp.Lattice(2, seed=7))
    stored = pickle.dumps(CubQMCMedian(integrand, 0.1, ptransform="NONE").integrate()[1])
    _, resumed = CubQMCMedian(integrand, 1e-2).integrate(resume=pickle.loads(stored))
    assert resumed.ptransform == "NONE"
    assert_same_run(resumed, CubQMCMedian(integrand, 1e-2, ptransform="NONE").integrate()[1])


@pytest.mark.parametrize("adapt", [False, True])
def test_a_transform_applies_to_control_variates_and_plans(adapt):
    measure = qp.Uniform(qp.Lattice(2, seed=7))
    control = {"control_variates": qp.CustomFun(measure, lambda x: x.prod(-1))}
    options = control | {"control_variate_means": 0.25, "ptransform": "C1SIN", "adapt": adapt}
    solution, _ = CubQMCMedian(qp.CustomFun(measure, smooth), 1e-6, **options).integrate()
    assert abs(solution - 1) <= 1e-6


def test_an_unknown_transform_is_refused():
    with pytest.raises(ParameterError, match=r"ptransform must be .*'BAKER'"):
        CubQMCMedian(on_cube(smooth), ptransform="tent")


@every_rule
@pytest.mark.parametrize("n_limit", [2**8, 2**10])
def test_a_small_budget_lowers_the_default_n_init(rule, n_limit):
    integrand = on_cube(lambda x: np.cos(x.sum(-1)), sampler=RULES[rule](3, seed=7))
    criterion = CubQMCMedian(integrand, abs_tol=1e-5, n_limit=n_limit)
    with pytest.warns(MaxSamplesWarning):
        _, data = criterion.integrate()
    assert n_limit / 2 < data.n_total == data.replications * criterion.n_init <= n_limit
    with pytest.raises(ParameterError, match="Raise n_limit or lower n_init"):
        CubQMCMedian(integrand, n_init=256, n_limit=n_limit)
    criterion.n_limit = 2**24
    assert criterion.integrate(resume=data)[1].status == "converged"


@pytest.mark.parametrize("n_limit", [2**9, 2**10, 2**11, 2**12])
def test_control_variates_fit_within_a_small_budget(n_limit):
    measure, recorder = qp.Uniform(qp.DigitalNetB2(2, seed=7)), Recorder()
    control = qp.CustomFun(measure, lambda x: 2 * smooth(x) + 1e-3 * x[..., 0] ** 2)
    options = {"control_variates": control, "control_variate_means": 2 + 1e-3 / 3}
    criterion = CubQMCMedian(qp.CustomFun(measure, recorder), 1e-3, n_limit=n_limit, **options)
    solution, data = criterion.integrate()
    assert abs(solution - 1) <= 1e-3
    assert len(np.unique(recorder.points, axis=0)) == data.n_total <= n_limit


@pytest.mark.parametrize(
    "make", [ScrambledSobol, qp.DigitalNetB2, qp.Lattice, qp.Halton, qp.Kronecker, qp.IIDStdUniform]
)
@pytest.mark.parametrize("replications", [1, 8])
def test_missing_replicates_are_derived(make, replications):
    def run(seed):
        integrand = on_cube(smooth, sampler=make(2, replications, seed))
        with pytest.warns(ParameterWarning, match=f"has {replications} replications") as caught:
            criterion = CubQMCMedian(integrand, 0.3, ptransform="NONE")
        assert [warning.filename for warning in caught] == [__file__]
        assert integrand.discrete_distrib.replications == replications
        return criterion.integrate()[1]

    data = run(7)
    assert abs(data.solution - 1) <= data.error_bound
    assert len({*data.muhats, *run(8).muhats}) == 26
    assert_same_run(data, run(7))
    if make is not qp.IIDStdUniform:
        own = smooth(make(2, replications, 7)(data.n_max)).mean(-1)
        np.testing.assert_allclose(data.muhats[:replications], own, rtol=1e-12)


def test_sensitivity_indices_on_sixteen_replications():
    function = on_cube(lambda x: x @ [1.0, 2.0], sampler=qp.DigitalNetB2(2, 16, seed=7))
    with pytest.warns(ParameterWarning, match="needs 17"):
        criterion = CubQMCMedian(qp.SensitivityIndices(function))
    np.testing.assert_allclose(criterion.integrate()[0], [[0.2, 0.8]] * 2, atol=1e-2)


class Ratio(qp.CustomFun):
    """The mean of x[0] under a narrow bump at 0.7."""

    def __init__(self, sampler):
        def g(x):
            bump = np.exp(-((x - 0.7) ** 2).sum(-1) / 0.004)
            return np.stack([x[..., 0] * bump, bump])

        super().__init__(qp.Uniform(sampler), g, 2)
        self.d_comb = ()

    def bound_fun(self, low, high):
        if low[1] <= 0 <= high[1]:
            return np.array(-np.inf), np.array(np.inf)
        quotients = np.divide.outer([low[0], high[0]], [low[1], high[1]])
        return quotients.min(), quotients.max()

    def dependency(self, flags):
        return np.array([flags, flags])


@pytest.mark.parametrize("seed", range(4))
def test_a_ratio_with_an_unresolved_denominator_is_the_ratio_of_the_medians(seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        solution, data = CubQMCMedian(Ratio(ScrambledSobol(4, seed=seed)), n_limit=4000).integrate()
    assert (data.status, data.error_bound) == ("n_limit", np.inf)
    assert solution == data.solution_indv[0] / data.solution_indv[1] == pytest.approx(0.7, abs=0.2)


def test_such_a_ratio_does_not_collapse_when_its_numerators_differ_in_sign():
    rng = np.random.default_rng(7)
    features, response = rng.normal(size=(300, 7)), rng.integers(2, size=300)
    integrand = qp.BayesianLRCoeffs(ScrambledSobol(8, seed=7), features, response)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        solution, data = CubQMCMedian(integrand, n_limit=8000).integrate()
    each = abs(data.muhats[0] / data.muhats[1])
    assert (abs(data.muhat[0] / data.muhat[1]) < 1e-3 * each.min(-1)).any()
    assert (abs(solution) >= each.min(-1) / 2).all()
    assert np.isinf(data.error_bound).all()


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [("rtol", "rel_tol"), ("epsrel", "rel_tol"), ("atol", "abs_tol"), ("epsabs", "abs_tol")],
)
def test_scipys_keywords_name_their_counterparts(theirs, ours):
    for call in partial(integrate, smooth, 0, 1), partial(expect, smooth, None):
        with pytest.raises(TypeError, match=f"'{theirs}'.*{ours}"):
            call(**{theirs: 1e-3})


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("replications", lambda: ScrambledSobol(2, replications=10**9)),
        ("r", lambda: convergence(on_cube(smooth), m_max=4, r=10**9)),
        ("alpha", lambda: CubQMCMedian(on_cube(smooth, 5000), alpha=1e-300)),
        ("alpha", lambda: integrate(smooth, [0] * 5000, [1] * 5000, alpha=1e-300)),
        ("a", lambda: integrate(smooth, range(10**7), range(10**7))),
        ("b", lambda: integrate(smooth, 0, np.broadcast_to(1.0, (10**7, 1)))),
        ("a", lambda: integrate(smooth, np.zeros((10**4, 1, 1)), np.ones((10**3, 1)))),
    ],
)
def test_sizes_beyond_the_limits_are_refused_by_name(name, call):
    with pytest.raises(ParameterError, match=rf"^{name} .*at most"):
        call()
