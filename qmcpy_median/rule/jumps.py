"""The jump guard: around a step, all replicates can agree on a wrong value.

That happens when the step lies close to a multiple of 2^-m, for then they all put it in the same
wrong place. The mean of f in narrow slabs shows a step across one coordinate wherever it lies.
"""

import math

import numpy as np
from scipy.special import stdtrit

SLABS = 256  # Fewer confuse jumps with curvature. More are empty at the first level.
NO_PROFILE = (0.0, np.inf)  # What `jump_heights` would say with nothing to go on.
# Slabs take all points up to the first level, where each holds one point of each replicate. Past
# the last, another look has cost more time than it changed verdicts.
FIRST_PROFILE_LEVEL, LAST_PROFILE_LEVEL = 8, 14
LEAST_PROFILE_LEVEL = 3  # Below it no replicate has points in all the slabs that a step reads.
# Pairs of an output and a coordinate that are searched. Fewer miss jumps in later coordinates;
# more slow down short runs.
_PAIRS = 32
# Points times pairs in a replicate, up to which every output is searched. Less misses small
# jumps; more costs over a millisecond.
_WORK = 2**15
_SPAN = 7  # The slabs that one entry of `_steps` reads.
# Slabs merged into one. Without the wide ones noise hides jumps; wider ones see only curvature.
_WIDTHS = (1, 2, 4, 8)
# Times the median step of its profile. Lower takes noise and curvature for jumps; higher misses
# a jump beside a smooth part.
_STANDS_OUT = 7.0
# Other coordinates make steps too, of random sign. A larger chance takes those for jumps; a
# smaller one is out of reach of a few replicates.
_BY_CHANCE = 1e-3
# In slabs 4 times thinner a jump keeps its size, and a kink a quarter of it. Lower charges kinks;
# higher loses jumps to noise.
_PERSISTS = 0.4
# Replicates tie on an error above _TIE · jump / n with probability (1 − _TIE)^R. Lower takes that
# past alpha; higher costs evaluations on every step.
_TIE = 0.35
# Levels without a split after which a jump is forgotten. Fewer miss steps near a simple binary
# fraction; more keep charging for a step that lies on one.
_MEMORY = 16
# The share of a split that is still allowed for, and for how many levels, when no jump was seen.
# Less misses small steps; more holds back every smooth integrand.
_UNSEEN_SHARE, _UNSEEN_MEMORY = 0.1, 2
# A jump is looked at closely once the replicates are split by less than this share of it. More
# inspects most real jumps; less waits longer on a peak.
_QUIET = 0.2


def jump_guard(
    jumps: np.ndarray, splits: np.ndarray, narrowest: np.ndarray, full_range: np.ndarray
) -> np.ndarray:
    """n times the error on which the replicates could tie, with the axes (level, output).

    Args:
        jumps: `jump_heights` at each level.
        splits: n times the spread.
        narrowest: The least range of values in one replicate.
        full_range: The range of all values.
    """

    def largest_split(memory: int) -> np.ndarray:
        return np.array([splits[max(0, m - memory) : m + 1].max(0) for m in range(len(splits))])

    seen, possible = jumps[..., 0], jumps[..., 1]
    # A real jump keeps splitting the replicates, by its height / n. One that has not done so
    # for many levels lies on a cell boundary, or was a steep stretch of a smooth function.
    large = _TIE * np.minimum(seen, largest_split(_MEMORY))
    # A jump too small to be seen may still be why this level or the last few were split.
    recent = np.maximum(_TIE * splits, _UNSEEN_SHARE * largest_split(_UNSEEN_MEMORY))
    small = np.minimum(_TIE * possible, recent)
    # Replicates that agree on both extremes and on the mean have met nothing but steps.
    only_steps = (splits == 0) & (narrowest == full_range)
    return np.where(only_steps, _TIE * full_range, np.maximum(large, small))


@np.errstate(all="ignore")
def holds_back(jumps: np.ndarray, estimates: np.ndarray) -> np.ndarray:
    """Which outputs have a jump, at the last level, that does not split the replicates."""
    return 2.0 ** (len(estimates) - 1) * np.ptp(estimates[-1], axis=-1) < _QUIET * jumps[:, 0]


def searched_coordinates(rows: int, d: int) -> int:
    """The number of leading coordinates along which slab means are kept."""
    return min(d, math.floor(_PAIRS / rows + 0.75))  # Up to 4 · _PAIRS rows get one each.


def still_searched(pairs: int, level: int, seen: np.ndarray) -> np.ndarray:
    """Which rows are searched at a level: all while it is cheap, then those with a jump."""
    cheap = level <= FIRST_PROFILE_LEVEL or pairs * 2**level <= _WORK
    return cheap | ((seen > 0) & (level <= LAST_PROFILE_LEVEL))


def jump_heights(profile: np.ndarray) -> np.ndarray:
    """For each output: the height of the largest jump seen, or 0, and of the largest not ruled out.

    Args:
        profile: The sum of f and the number of points in each slab, of shape
            (2, outputs, coordinates, replicates, SLABS).
    """
    heights, ceiling = np.zeros(profile.shape[1:3]), np.full(profile.shape[1:3], np.inf)
    with np.errstate(all="ignore"):
        pooled = profile.sum(-2)
        for width in _WIDTHS:
            steps = abs(_steps(pooled, width))
            steps[~np.isfinite(steps)] = 0.0  # An empty slab is no evidence.
            ordered = np.sort(steps)
            largest, typical = ordered[..., -1], ordered[..., steps.shape[-1] // 2]
            if width == 1:
                thinnest = largest
            ceiling = np.minimum(ceiling, largest)
            output, j = np.nonzero((largest > _STANDS_OUT * typical) & (largest > heights))
            if len(output):
                slabs = steps[output, j].argmax(-1)[:, None] * width + np.arange(_SPAN * width)
                around = profile[:, output[:, None], j[:, None], :, slabs].transpose(2, 0, 3, 1)
                real = _agree(_steps(around, width)[..., 0])
                heights[output[real], j[real]] = largest[output[real], j[real]]
    seen = np.max(heights, axis=-1, where=thinnest >= _PERSISTS * heights, initial=0.0)
    return np.stack([seen, np.max(ceiling, -1)], -1)


def _steps(profile: np.ndarray, width: int) -> np.ndarray:
    """The rise across each run of `width` slabs, less the rise that its neighbours predict."""
    sums, counts = sum((profile[..., k::width] for k in range(1, width)), profile[..., ::width])
    means = sums / counts
    rise = means[..., 2:] - means[..., :-2]
    return rise[..., 2:-2] - (rise[..., :-4] + rise[..., 4:]) / 2


def _agree(steps: np.ndarray) -> np.ndarray:
    """Whether the replicates' own measures of a step, on the last axis, set it apart from zero."""
    seen = np.isfinite(steps)
    count = seen.sum(-1)
    mean = steps.sum(-1, where=seen) / count
    deviation = np.sqrt(((steps - mean[:, None]) ** 2).sum(-1, where=seen) / (count - 1))
    quantile = -stdtrit(count - 1, _BY_CHANCE / 2)
    return (count >= 3) & (abs(mean) * np.sqrt(count) > quantile * deviation)
