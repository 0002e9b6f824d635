"""What the fork server loads once, so that each worker process of the tests starts at once."""

import distributed  # noqa: F401
import pandas  # noqa: F401  Each Dask worker imports it to report its version.

from .support import smooth, solve

solve(smooth, 2)  # Loads the kernels.
