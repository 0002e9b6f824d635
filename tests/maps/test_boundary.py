"""A stored boundary of several planes still opens, and gives the face that counts."""

import numpy as np
import pytest

from qmcpy_median.maps.boundary import Boundary


@pytest.mark.parametrize(("highest", "places"), [(True, [2, 1, 3]), (False, [-1, 0, -2])])
def test_a_polyhedron_is_read_back(highest, places):
    stored = {"planes": np.array([[1.0, 1, 0], [0, -1, 0]]), "highest": np.array(highest)}
    across = np.array([[-2.0, 0, 2], [5, 5, 5]])
    np.testing.assert_array_equal(Boundary.from_arrays(stored)(across), places)
