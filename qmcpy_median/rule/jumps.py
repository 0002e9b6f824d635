"""The jump guard: around a step, all replicates can agree on a wrong value.

Each replicate has one point in the cell of width 1/n that holds the step. If the step is near an
end of that cell, all those points fall on one side of it, and the replicates tie. But at some
earlier level it was near the middle of a cell, and split them by its height / n. So every earlier
split is taken for a jump, except as far as a measured *ceiling* on the jumps of f rules that out.
Ceilings come from slab means (profile.py) and from lines (bisection.py).

A *split* is n times a distance between the replicates' estimates.
"""

import numpy as np

from .._jit import kernel
from .spread import middle

# Replicates tie on an error above TIE · jump / n with probability (1 − TIE)^R. Lower takes that
# past alpha; higher costs evaluations on every step.
TIE = 0.35
# Levels after which a split is forgotten. Fewer miss steps near a simple binary fraction; more
# keep charging for a step that lies exactly on one.
_MEMORY = 16
# A window that split the replicates at level m is at least 2^-(m+1) wide. A level adds n/2
# points, so it takes this many more levels until those are sure to meet it.
LAG = 2
# The guard, in present splits, from which the next level gathers slab means: if this level did not,
# and if it did. Lower slows down cheap integrands; higher leaves the guard in force a level longer.
_PROFILE_FROM, _PROFILE_AGAIN = 0.5, 3.0
# A split is a rare step's if it is this many times the median deviation. Less charges the tail that
# a surrogate leaves; more overlooks a step beside noise.
_ISOLATED = 20.0
SLABS = 256  # One for each point of a replicate at the default first level.
PROFILE, LINES = range(2)  # The last axis of `ceilings`, where inf means "not measured".


def even_splits(ordered: np.ndarray) -> np.ndarray:
    """The splits at each level, given sorted estimates with the axes (level, output, replicate).

    An eighth of the replicates on each side is left out. A jump in the middle of a cell divides
    them about evenly, whereas the errors of a smooth function have a few outliers.
    """
    trim = ordered.shape[-1] // 8
    return 2.0 ** np.arange(len(ordered))[:, None] * (ordered[..., -1 - trim] - ordered[..., trim])


def possible_jumps(splits: np.ndarray, ceilings: np.ndarray) -> np.ndarray:
    """The largest split that a jump may have made, of shape (2, levels, outputs).

    The first entry counts all levels so far. The second leaves out the last LAG of them, which no
    ceiling can lower yet.
    """
    largest = np.zeros((2, *splits.shape))
    _largest_splits(splits.copy(), splits.copy(), np.ascontiguousarray(ceilings), largest)
    return largest


@kernel
def _largest_splits(
    remaining: np.ndarray, after_lines: np.ndarray, ceilings: np.ndarray, largest: np.ndarray
) -> None:
    levels, outputs = remaining.shape
    for m in range(levels):
        for k in range(outputs):
            profile, lines = ceilings[m, k, PROFILE], ceilings[m, k, LINES]
            for old in range(max(m - _MEMORY, 0), m + 1):
                if old <= m - LAG:
                    if profile < np.inf:
                        # It overrules earlier ones, which may have lost a jump in their noise. A
                        # window narrower than half a slab shows with only a part of its height.
                        remaining[old, k] = profile * max(2.0 ** (old + 1) / SLABS, 1.0)
                    after_lines[old, k] = np.minimum(after_lines[old, k], lines)
                    remaining[old, k] = np.minimum(remaining[old, k], after_lines[old, k])
                    largest[1, m, k] = np.maximum(largest[1, m, k], remaining[old, k])
                largest[0, m, k] = np.maximum(largest[0, m, k], remaining[old, k])


def jump_guard(
    ordered: np.ndarray,
    widest: np.ndarray,
    ranges: np.ndarray,
    full_range: np.ndarray,
    ceilings: np.ndarray,
    thinning: float = 1.0,
) -> np.ndarray:
    """n times the error on which the replicates could tie, with the axes (level, output).

    Args:
        ordered: The sorted estimates.
        widest: n times the distance from their median to the farthest.
        ranges: Each replicate's range of values, sorted.
        full_range: The range of all values.
        thinning: The most by which a map has made the points sparser anywhere.
    """
    jump = possible_jumps(even_splits(ordered), ceilings)[0]
    # A rare step splits off the few replicates that have met it, and whose range it has raised.
    rare = np.minimum(widest, full_range - ranges[..., ranges.shape[-1] // 2])
    if thinning > 1:  # If the others all but tie, the step may go on where points weigh more.
        # They are sparser there, and about as much denser where it was met.
        n = 2.0 ** np.arange(len(ordered))[:, None]
        usual = n * np.median(abs(ordered - middle(ordered)[..., None]), -1)
        rare = np.where(rare > _ISOLATED * usual, thinning**2 * rare, rare)
    # Replicates that agree on both extremes and on the mean have met nothing but steps.
    only_steps = (widest == 0) & (ranges[..., 0] == full_range)
    return TIE * np.where(only_steps, full_range, np.maximum(jump, rare))


@np.errstate(all="ignore")
def worth_a_profile(estimates: np.ndarray, ceilings: np.ndarray) -> np.ndarray:
    """Flags the outputs whose splits have fallen so far that the guard is about to matter."""
    splits = even_splits(np.sort(estimates))
    share = np.where(np.isfinite(ceilings[-1, :, PROFILE]), _PROFILE_AGAIN, _PROFILE_FROM)
    return TIE * possible_jumps(splits, ceilings)[0, -1] > share * splits[-1]


@np.errstate(all="ignore")
def worth_bisecting(estimates: np.ndarray, ceilings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The jump that lines could rule out, or 0 if it costs little; and the present split."""
    ordered = np.sort(estimates)
    jump = possible_jumps(even_splits(ordered), ceilings)[1, -1]
    split = 2.0 ** (len(ordered) - 1) * (ordered[-1, :, -1] - ordered[-1, :, 0])
    return np.where(TIE * jump > split, jump, 0.0), split
