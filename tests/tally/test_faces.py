"""The distances from the faces, against the points themselves."""

import numpy as np
import pytest
import qmcpy as qp

from qmcpy_median import CompletelyRandomNet, ScrambledNiederreiter, ScrambledSobol
from qmcpy_median.nets.replication import seed_of, source_for
from qmcpy_median.tally.faces import face_distances


def source_of(sampler):
    return source_for(sampler, 5, seed_of(sampler))


@pytest.mark.parametrize(
    "sampler",
    [
        ScrambledSobol(3, seed=1),
        ScrambledSobol(3, seed=1, interlacing=2),
        ScrambledNiederreiter([0, 40, 900], seed=1),
        CompletelyRandomNet(3, seed=1),
        qp.DigitalNetB2(3, seed=1, replications=2),
    ],
)
def test_they_are_those_of_the_nearest_points(sampler):
    source = source_of(sampler)
    distances = face_distances(source, 9, rows=1)
    for m in range(2, 10):
        x = source.rows(range(5), 0, 2**m).reshape(5, -1, 3).transpose(2, 0, 1)
        nearest = np.sort(np.stack([x, 1 - x], 1).reshape(6, 5, -1))[..., :4]
        np.testing.assert_allclose(np.sort(distances[m, 0]), nearest, rtol=0, atol=2.0**-51)


def test_there_are_none_for_other_points_or_for_very_many_outputs():
    assert face_distances(source_of(qp.IIDStdUniform(2, seed=1)), 9, rows=1) is None
    assert face_distances(source_of(ScrambledSobol(2, seed=1)), 9, rows=10**4) is None
