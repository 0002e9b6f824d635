"""What a search has frozen, and what it could not rule out."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

import numpy as np

from ..rule.allowance import NO_ALLOWANCE, Allowance, added_by_level

_Parameters = TypeVar("_Parameters")
_FOR_THE_BOUND = ("lost", "unseen", "empty", "precision", "usual", "size")


@dataclass(frozen=True)
class Fit:
    """What a search has fitted, in plain arrays that a checkpoint can hold.

    A search's own parameters are a dataclass of optional arrays. They are stored under the names
    of its fields, so those names are part of the checkpoint format.

    Attributes:
        lost: The mass that no level can reach, in the outputs' shape.
        unseen: The mass that each level's points cannot reach, of shape (levels, *outputs).
        empty: Flags the outputs whose integral is known to be 0.
        precision: The least error as a share of the mean of |f|, unless all is in doubles.
        usual: As in an `Allowance`, in the outputs' shape. So is `size`.
    """

    _stored: Mapping[str, np.ndarray] = field(default_factory=dict)
    lost: np.ndarray | None = None
    unseen: np.ndarray | None = None
    empty: np.ndarray | None = None
    precision: np.ndarray | None = None
    usual: np.ndarray | None = None
    size: np.ndarray | None = None

    @classmethod
    def of(
        cls, parameters: Any, lost: np.ndarray | None = None, unseen: np.ndarray | None = None
    ) -> "Fit":
        """The fit with a search's own parameters."""
        return cls(_present(parameters, *(one.name for one in fields(parameters))), lost, unseen)

    def parameters(self, kind: type[_Parameters]) -> _Parameters:
        """The parameters that `of` was given. Those that it lacked are None."""
        return kind(**{one.name: self._stored.get(one.name) for one in fields(kind)})  # type: ignore[arg-type]

    def arrays(self) -> dict[str, np.ndarray]:
        return {**self._stored, **_present(self, *_FOR_THE_BOUND)}

    def plus(self, other: "Fit") -> "Fit":
        """Both fits' parameters, and the sums of what they could not rule out."""
        both = Fit.from_arrays(self.arrays() | other.arrays())
        if self.lost is not None and other.lost is not None:
            both = replace(both, lost=self.lost + other.lost)
        if self.unseen is not None and other.unseen is not None:
            both = replace(both, unseen=added_by_level(self.unseen, other.unseen))
        return both

    def allowance(self, parts: tuple[int, ...]) -> Allowance:
        """For rows that unflatten to (real and imaginary parts, *outputs)."""
        own = NO_ALLOWANCE._replace(precision=float(self.precision or 0))
        for name, array in _present(self, "lost", "usual", "size").items():
            own = own._replace(**{name: np.broadcast_to(array, parts).ravel()})  # type: ignore[arg-type]
        if self.empty is not None:
            own = own._replace(exact=np.broadcast_to(self.empty, parts).ravel() > 0)
        if self.unseen is not None:
            own = own._replace(unseen=np.tile(self.unseen.reshape(len(self.unseen), -1), parts[0]))
        return own

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Fit":
        own = {name: array for name, array in arrays.items() if name not in _FOR_THE_BOUND}
        return cls(own, *map(arrays.get, _FOR_THE_BOUND))


def _present(owner: Any, *names: str) -> dict[str, np.ndarray]:
    return {name: getattr(owner, name) for name in names if getattr(owner, name) is not None}
