"""What `integrate` and `expect` make of their arguments."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..integrands.calling import Model
from ..maps.fit import Framing


class Integral(NamedTuple):
    """A function and what it is integrated over.

    Attributes:
        d: The dimension of the cube.
        dimension_from: The arguments that set `d`, for messages.
        models: Lists the ways to call the function, the fastest first.
        facts: What tells this integral from others, without evaluating it.
        takes_points: Whether the argument `points` is of use here.
    """

    d: int
    dimension_from: str
    models: Callable[[], list[Model]]
    facts: Callable[[], Iterator[tuple[str, str]]]
    framing: Framing
    takes_points: bool
