"""How many generating matrices may be held at once."""

from .._arguments import ArgumentError
from .matrices import COLUMNS

# There is a matrix for each coordinate of each replicate. This many are about what a laptop holds.
MOST_MATRICES = 2**24
# A run also needs room for its points, its sums and the copies that go to its workers.
MOST_IN_A_RUN = MOST_MATRICES // 2
_BYTES = 8 * (COLUMNS + 1)  # A matrix and its shift.


def check_size(name: str, replicates: int, coordinates: int, most: int = MOST_IN_A_RUN) -> None:
    """Refuse nets whose matrices would not fit in memory, before any is made.

    Args:
        name: The argument that asks for the replicates, which the error blames.
        replicates: The number of nets.
        coordinates: The dimension times the interlacing.
        most: The limit on the product of the two.

    Raises:
        ArgumentError: If the product is above `most`.
    """
    if int(replicates) * int(coordinates) <= most:
        return
    limit = f"replicates × coordinates may be at most {most:,} ({most * _BYTES / 1e9:.1f} GB)"
    remedy = "Lower the dimension"
    if coordinates <= most:
        remedy += f", or choose {name} to give at most {most // coordinates:,} replicates"
    raise ArgumentError(
        f"{name} asks for {replicates:,} replicates of {coordinates:,} coordinates, but {limit}. "
        f"{remedy}."
    )
