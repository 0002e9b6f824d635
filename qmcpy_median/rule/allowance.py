"""The allowance: errors that the replicates cannot show, which a plan or a domain reports."""

from typing import NamedTuple

import numpy as np


class Allowance(NamedTuple):
    """Arrays whose last axis is the output. They never depend on the replicates.

    Attributes:
        size: The range of the surrogate that a plan has subtracted from the integrand.
        unseen: For each level, the mass in the tails or at the faces that its points may miss.
            The last entry holds for later levels.
        lost: The mass that no level can reach.
        exact: Flags the integrals that are known to be 0.
        precision: The least error as a share of the mean of |f|, if f is not computed in doubles.
        thinning: The most by which a map has made the points sparser anywhere.
        usual: A range of values that is known to be ordinary, so that growth up to it is no tail.
    """

    size: np.ndarray
    unseen: np.ndarray
    lost: np.ndarray = np.zeros(1)
    exact: np.ndarray = np.zeros(1, bool)
    precision: float = 0.0
    thinning: float = 1.0
    usual: np.ndarray = np.zeros(1)

    def unseen_at(self, levels: np.ndarray) -> np.ndarray:
        return self.unseen[np.minimum(levels, len(self.unseen) - 1)]

    def of(self, outputs: slice) -> "Allowance":
        """That of some of the outputs. An array with one entry for all of them stays as it is."""
        arrays = {name: a for name, a in self._asdict().items() if np.shape(a)[-1:] > (1,)}
        return self._replace(**{name: a[..., outputs] for name, a in arrays.items()})

    def with_unseen(self, more: np.ndarray) -> "Allowance":
        return self._replace(unseen=added_by_level(self.unseen, more))

    def after(self, search: "Allowance") -> "Allowance":
        """That of a plan, together with that of the search whose function it has planned."""
        # A map that thins the points out somewhere takes more levels to meet what lies there.
        later = search.unseen[:1].repeat(round(np.log2(self.thinning)), 0)
        both = self.with_unseen(np.concatenate([later, search.unseen]))
        both = both._replace(
            usual=search.usual, size=self.size + search.size, lost=self.lost + search.lost
        )
        return both._replace(exact=search.exact, precision=search.precision)


def added_by_level(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The sum of two arrays whose first axis is the level, and whose last entries hold for good."""
    levels = np.arange(max(len(one), len(other)))
    return np.asarray(one.take(levels, 0, mode="clip") + other.take(levels, 0, mode="clip"))


NO_ALLOWANCE = Allowance(np.zeros(1), np.zeros((1, 1)))
