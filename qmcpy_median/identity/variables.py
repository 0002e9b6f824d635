"""Checksums of the code and the variables that an integrand can be seen to use.

They prove nothing, since a variable may not matter and others may not be found. A difference
is a reason to spend evaluations on a closer look.
"""

import random
import zlib
from collections import Counter
from collections.abc import Mapping
from types import CodeType
from typing import Any

import numpy as np

from ..integrands.references import CODE, GENERATORS, SCALARS, is_leaf, walk

Checksums = Mapping[str, int]

_MOST_NUMBERS = 2**16  # A larger array is sampled.
_STATE = "'s state"  # Ends the name of a random generator.


def checksums(model: Any) -> Checksums:
    """By name: of what is reached through attributes, closures, defaults and global variables."""
    found: dict[str, int] = {}
    uses: Counter[str] = Counter()
    for name, thing in walk(model):
        if is_leaf(thing):
            name += _STATE * isinstance(thing, GENERATORS)
            found["another " * uses[name] + name] = zlib.crc32(_contents(thing))
            uses[name] += 1
    return found


class Variables:
    """An integrand's variables, given their checksums before and after an evaluation.

    Those that changed are its working state, such as a counter or a buffer, and are not compared.

    Attributes:
        draws_noise: Whether a random generator is among those that changed.
    """

    def __init__(self, before: Checksums, after: Checksums) -> None:
        self._steady = {name: crc for name, crc in after.items() if before.get(name) == crc}
        self.draws_noise = any(name.endswith(_STATE) for name in after.keys() - self._steady)

    def differ_from(self, other: Checksums) -> bool:
        """Whether `other` may be another function's."""
        code = [name for name in self._steady if name.endswith(CODE)]
        if not other or (code and other.keys().isdisjoint(code)):
            return True
        return any(other.get(name, crc) != crc for name, crc in self._steady.items())


def _contents(thing: Any) -> bytes:
    """The bytes of a leaf. Anything else, such as a tuple among code's constants, has none."""
    if isinstance(thing, int) and not isinstance(thing, bool):
        return hex(thing).encode()  # Python refuses to write a huge integer in decimal.
    if isinstance(thing, SCALARS):
        return ascii(thing).encode()
    if isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
        return np.asarray(thing).flat[:: 1 + thing.size // _MOST_NUMBERS].tobytes()
    if isinstance(thing, CodeType):
        constants = map(_contents, thing.co_consts)
        return b" ".join([thing.co_code, repr(thing.co_names).encode(), *constants])
    return repr(_state(thing)).encode() if isinstance(thing, GENERATORS) else b""


def _state(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    return None if isinstance(generator, random.SystemRandom) else generator.getstate()
