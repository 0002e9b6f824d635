"""A completely random net under rules that assume a real one."""

import copy
import pickle
import warnings

import pytest
import qmcpy as qp
from qmcpy.util import ParameterWarning

from qmcpy_median import CompletelyRandomNet, CubQMCMedian, ScrambledSobol


class OwnRule(qp.CubQMCNetG):
    def __init__(self, integrand):
        super().__init__(integrand, abs_tol=0.1)


@pytest.mark.parametrize(
    "rule", [qp.CubQMCNetG, qp.CubQMCSobolG, qp.CubQMCBayesNetG, qp.CubBayesNetG, OwnRule]
)
def test_a_net_rule_warns_once_at_the_callers_line(rule):
    sampler = pickle.loads(pickle.dumps(CompletelyRandomNet(2, seed=7)))
    with pytest.warns(ParameterWarning, match="CompletelyRandomNet.*Use CubQMCMedian") as caught:
        rule(qp.Keister(sampler)).integrate()
    assert [w.filename for w in caught if w.category is ParameterWarning] == [__file__]


def test_nothing_else_warns():
    sampler = CompletelyRandomNet(2, seed=7)
    with warnings.catch_warnings():
        warnings.simplefilter("error", ParameterWarning)
        assert sampler.order == CompletelyRandomNet.order == "RADICAL INVERSE"
        assert "RADICAL INVERSE" in repr(pickle.loads(pickle.dumps(copy.deepcopy(sampler))))
        sampler.gen_samples(8)
        str(CubQMCMedian(qp.Keister(sampler), abs_tol=0.1).integrate()[1])
        qp.CubQMCRepStudentT(qp.Keister(CompletelyRandomNet(2, 25, 7)), abs_tol=0.1).integrate()
        qp.CubQMCNetG(qp.Keister(ScrambledSobol(2, seed=7))).integrate()


def test_the_warning_is_deserved():
    def error(rule):
        box = qp.BoxIntegral(CompletelyRandomNet(3, seed=125), s=1)
        return abs(rule(box, abs_tol=1e-4).integrate()[0] - 0.960591956455)

    with pytest.warns(ParameterWarning):
        assert error(qp.CubQMCNetG) > 90e-4
    assert error(CubQMCMedian) < 1e-4
