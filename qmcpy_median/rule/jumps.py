"""The jump guard: around a step, all replicates can agree on a wrong value.

Take f = h · 1{x > c}. With n points, a replicate has one in the cell of width 1/n that holds c, and
its estimate takes one of two values, h/n apart. If c is near an end of that cell, every replicate
may take the same one. They then *tie*: their spread is 0, while their error is up to h/n.

At some earlier level, though, c lay near the middle of its cell, and the replicates took both
values. A *split* is n times a distance between their estimates, so that level's split was h. The
guard therefore takes the largest earlier split for the height of a step, and charges TIE times it
over n.

On a smooth f the early splits are large too, and would be charged in vain. So they are lowered to
a *ceiling*: a measured upper limit on any jump of f. profile.py finds one from f's means in thin
slabs, and bisection.py from its values along lines.
"""

import numpy as np

from .._jit import kernel
from .spread import middle

# R replicates tie on an error above TIE · height / n with probability (1 − TIE)^R. For 13 that is
# 0.4%, within the default alpha.
TIE = 0.35
# Levels after which a split is forgotten. A step near a simple binary fraction can tie for many
# levels, but one that lies exactly on it has no error, and must not be charged for ever.
_MEMORY = 16
# A window that split the replicates at level m is at least 2^-(m+1) wide. A level adds n/2
# points, so it takes this many more levels until those are sure to meet it.
LAG = 2
# Gathering slab means slows a cheap f down, so it waits until the guard is about to decide. That is
# from this many times the present split: if this level gathered none, and if it did.
_PROFILE_FROM, _PROFILE_AGAIN = 0.5, 3.0
# A split is a rare step's if it is this many times the median deviation. The tail that a surrogate
# leaves stays below that.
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
