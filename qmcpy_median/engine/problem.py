"""A problem: what to integrate, and on which points."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..identity.facts import REPLICATES
from ..integrands.calling import Model
from ..integrands.periodizing import NONE
from ..maps.fit import Framing
from ..nets import replication


@dataclass(frozen=True)
class Problem:
    """What an entry point hands to the engine.

    Attributes:
        candidates: Ways to call the integrand, the fastest first.
        facts: What tells this integrand from others, without evaluating it.
        ptransform: The periodizing transform of a new run. A stored run keeps its own.
    """

    sampler: Any
    replicates: int
    candidates: Callable[[], Sequence[Model]]
    facts: Callable[[], dict[str, str]]
    framing: Framing = field(default_factory=Framing)
    ptransform: str = NONE

    @property
    def capacity(self) -> int:
        """The most points in a replicate. Some samplers have no limit, but indices do."""
        return int(min(self.sampler.n_limit, 2**62))

    def identity(self) -> dict[str, str]:
        count = {REPLICATES: str(self.replicates)}
        return replication.describe(self.sampler) | count | self.facts()
