"""What the tests of domains share."""

import warnings

import numpy as np

from qmcpy_median import integrate

ROOM = 2**20


def solved(f, a, b, exact, rel_tol=1e-3, seed=7, solver=integrate, **options):
    """A run that converges, without any warning, to within its tolerance of `exact`."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        # Older NumPy lets a function of floats take a point of shape (1,), with this warning.
        warnings.filterwarnings("ignore", "Conversion of an array with ndim", DeprecationWarning)
        result = solver(f, a, b, rel_tol=rel_tol, seed=seed, **{"n_limit": ROOM} | options)
    assert result.status == "converged"
    np.testing.assert_allclose(result.estimate, exact, rel_tol, options.get("abs_tol", 0))
    return result


class Counted:
    """Counts the points that f is given."""

    def __init__(self, f):
        self.f, self.count = f, 0

    def __call__(self, x):
        self.count += len(x)
        return self.f(x)
