"""Sizes that could not fit in memory."""

import numpy as np
import pytest

from qmcpy_median import CompletelyRandomNet, ScrambledSobol
from qmcpy_median.nets import base
from qmcpy_median.nets.sizes import MOST_IN_A_RUN, check_size

from .test_samplers import every_sampler


@every_sampler
@pytest.mark.parametrize(("d", "replications"), [(1, 10**9), (300, 10**5), ([0, 1], 10**400)])
def test_too_many_replications(make, d, replications):
    with pytest.raises(ValueError, match=r"^replications asks for .* choose replications"):
        make(d, replications)


@every_sampler
@pytest.mark.parametrize(
    "dimension",
    [10**12, range(10**9), range(10**30), np.broadcast_to(0, 10**10), np.array(10**12)],
    ids=["count", "range", "endless range", "array", "0-d array"],
)
def test_a_huge_dimension(make, dimension):
    with pytest.raises(ValueError, match=r"^dimension must"):
        make(dimension)


def test_the_limit_counts_interlacing_and_holds_for_spawns(monkeypatch):
    monkeypatch.setattr(base, "MOST_MATRICES", 24)
    sampler = ScrambledSobol(3, 4, seed=7, interlacing=2)
    assert sampler(2).shape == (4, 2, 3)
    with pytest.raises(ValueError, match="at most 4 replicates"):
        ScrambledSobol(3, 5, interlacing=2)
    with pytest.raises(ValueError, match="4 replicates of 8 coordinates"):
        sampler.spawn(1, dimensions=4)
    with pytest.raises(ValueError, match=r"^dimension asks .* Lower the dimension\.$"):
        CompletelyRandomNet(25)


def test_the_limit_for_a_run():
    check_size("r", MOST_IN_A_RUN, 1)
    check_size("alpha", 13, 111_013)
    with pytest.raises(ValueError, match=r"^alpha asks for 1,993 .* at most 1,677 replicates"):
        check_size("alpha", 1993, 5000)
    with pytest.raises(ValueError, match=r"^r asks"):
        check_size("r", np.int32(2**16), np.int32(2**16))


def test_every_form_of_dimension():
    x = ScrambledSobol(3, seed=7)(4)
    for form in (3.0, np.array(3), range(3), (0, 1.0, np.int8(2)), np.arange(3), np.arange(3.0)):
        np.testing.assert_array_equal(ScrambledSobol(form, seed=7)(4), x)
    for form in ([0, 21_201], [0, True], range(-1, 2), range(0), np.zeros((1, 1), int)):
        with pytest.raises(ValueError, match="dimension"):
            ScrambledSobol(form)
