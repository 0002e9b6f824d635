"""Finding the modes of a density by quasi-Newton ascents, and a Gaussian at each."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from ...maps.flow import Flow
from ...maps.gaussian import laplace
from ..regression import triangular

# From points (d, n) to the n logs of an unnormalized density. It gives −inf where it fails.
LogDensity: TypeAlias = Callable[[np.ndarray], np.ndarray]

_STEP = 1e-3  # Of a difference, in standard deviations: about the root of single precision.
_LENGTHS = 4.0 ** np.arange(-2, 2)  # The steps that a line search tries at once.
_ITERATIONS, _LEVEL = 80, 1e-3  # An ascent ends after so many steps, or two that gain so little.
_NEAR = 2.5  # In standard deviations: an ascent this near to a known mode is on its way there.
# Two tops are one mode unless the log dips by this much at one of these places between them. The
# steps of a discrete prior dip less.
_VALLEY, _BETWEEN = 0.7, np.array([0.03, 0.1, 0.23, 0.37, 0.5, 0.63, 0.77, 0.9, 0.97])
_MOST_DENSE = 128  # Dimensions up to which the Hessian, which takes d² values, is found.
# A mode whose mass has this much less than the largest log is dropped. Laplace's approximation can
# be wrong by several units.
_NEGLIGIBLE = 16.0
_BATCH = 16  # Ascents at a time.
# The search ends after so many ascents without a new mode, for each of several known ones, and
# after so many evaluations. A basin with a share s of the starts is missed with chance (1 − s)^n.
_PATIENCE, _PATIENT_EVALUATIONS = 16, 2000
# Many different lower tops show a rugged density, which is searched for so many evaluations.
_RUGGED_EVALUATIONS = 30_000
MOST_MODES = 64  # Every point of the run is weighted against each of them.


class Mode(NamedTuple):
    gaussian: Flow
    height: float

    @property
    def log_mass(self) -> float:
        return self.height + self.gaussian.log_determinant + self.gaussian.d * np.log(2 * np.pi) / 2

    def holds(self, y: np.ndarray, heights: np.ndarray) -> np.ndarray:
        """Flags the points that are on its top."""
        near = (self.gaussian.whiten(y) ** 2).sum(0) < _NEAR**2
        return np.asarray(near & (heights < self.height + 1))


def bfgs_ascent(
    f: LogDensity, y: np.ndarray, heights: np.ndarray, root: np.ndarray, known: list[Mode]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Climb from several points (d, k) at once, by the method of BFGS, in product form.

    It returns the points, their heights, and a root (k, d, d) of each one's inverse Hessian.

    Args:
        root: The first guess of that root.
        known: Modes at which an ascent may stop.
    """
    (d, k), x, heights = y.shape, y.T.copy(), heights.copy()
    roots, slow = np.tile(root, (k, 1, 1)), np.zeros(k)
    steps, before = np.zeros((k, d)), np.zeros((k, d))  # Both in the coordinates of `roots`.
    for iteration in range(_ITERATIONS):
        for mode in known:
            slow[mode.holds(x.T, heights)] = 2
        if not len(live := np.flatnonzero(slow < 2)):
            break
        near = x[live, None] + _STEP * roots[live].swapaxes(1, 2)
        slopes = (f(near.reshape(-1, d).T).reshape(-1, d) - heights[live, None]) / _STEP
        slopes[~np.isfinite(slopes)] = 0
        s, change = steps[live], before[live] - slopes
        curvature, squared = (s * change).sum(1)[:, None], (s * s).sum(1)[:, None]
        # The root is multiplied by I + s tᵀ (Brodlie, Gourlay and Greenstadt).
        t = s / np.sqrt(curvature * squared) - change / curvature
        t = np.where(np.isfinite(t).all(1, keepdims=True) & (curvature > 1e-8 * squared), t, 0)
        roots[live] += (roots[live] @ s[..., None]) * t[:, None]
        slopes += t * (s * slopes).sum(1)[:, None]
        # Before anything is known of the curvature, a step is at most as long as the root.
        lengths = np.linalg.norm(slopes, axis=1, keepdims=True)
        way = slopes / np.maximum(lengths, 1) if iteration == 0 and not known else slopes
        moves = (roots[live] @ way[..., None])[..., 0]
        length, reached = _line_search(f, x[live], heights[live], moves)
        slow[live] = np.where(reached - heights[live] < _LEVEL, slow[live] + 1 + (length == 0), 0)
        x[live] += length[:, None] * moves
        heights[live], steps[live], before[live] = reached, length[:, None] * way, slopes
    return x.T, heights, roots


def _line_search(
    f: LogDensity, x: np.ndarray, heights: np.ndarray, moves: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The best multiple of each move that was tried, which may be 0, and the height there."""
    best, reached, scale = np.zeros(len(x)), heights.copy(), np.ones(len(x))
    live, ratio = np.flatnonzero(moves.any(1)), 4.0 ** len(_LENGTHS)
    for _ in range(6):
        if not len(live):
            break
        lengths = scale[live, None] * _LENGTHS
        tried = x[live, None] + lengths[..., None] * moves[live, None]
        values = f(tried.reshape(-1, x.shape[1]).T).reshape(lengths.shape)
        # Nothing beyond a valley counts, or an ascent would leap out of a narrow mode's basin.
        falls = (np.diff(values, axis=1) < 0) & (values[:, :-1] > reached[live, None])
        values[:, 1:][np.logical_or.accumulate(falls, 1)] = -np.inf
        top, gained = values.argmax(1), values.max(1) > reached[live]
        best[live[gained]] = lengths[gained, top[gained]]
        reached[live[gained]] = values.max(1)[gained]
        longer = gained & (top == len(_LENGTHS) - 1) & (scale[live] >= 1)
        scale[live] *= np.where(longer, ratio, 1 / ratio)
        live = live[longer | (best[live] == 0)]
    return best, reached


def _rescale_axes(f: LogDensity, y: np.ndarray, height: float, root: np.ndarray) -> np.ndarray:
    """The root, with each column made about as long as the density is wide along it."""
    d, live = len(y), np.arange(len(y))
    lengths, short, long = np.ones(d), np.zeros(d), np.full(d, np.inf)
    for _ in range(16):
        steps = root[:, live] * lengths[live]
        drops = height - f(y[:, None] + np.c_[steps, -steps]).reshape(2, -1)
        # At the edge of the support only one side tells.
        drop = np.where(np.isinf(drops).any(0), 2 * abs(drops.min(0)), abs(drops.sum(0)))
        short[live[drop < 1]], long[live[drop > 1]] = (
            lengths[live[drop < 1]],
            lengths[live[drop > 1]],
        )
        guess = lengths[live] * np.clip(drop**-0.5, 1 / 30, 30)
        inside = (short[live] < guess) & (guess < long[live]) | (drop == 1)
        lengths[live] = np.where(inside, guess, np.sqrt(short[live] * long[live]))
        if not len(live := live[(abs(np.log(drop)) > 1) & (long[live] > 1.5 * short[live])]):
            break
    return np.asarray(root * lengths)


def _within(f: LogDensity, frame: Flow, v: np.ndarray) -> np.ndarray:
    """f at points (n, d) that are given in a Gaussian's own coordinates."""
    return f(frame.forward(v.T)[0])


def mode_at(f: LogDensity, y: np.ndarray, height: float, root: np.ndarray) -> Mode:
    """Laplace's approximation near the end of an ascent, which it takes further if need be."""
    d = len(y)
    for _ in range(3):
        root, settled = _rescale_axes(f, y, height, root), True
        if d <= _MOST_DENSE:
            fit = laplace(partial(_within, f, Flow(y, root)), np.zeros(d), 0.3 * np.eye(d), 4.0)
            if fit is not None:
                root, settled = root @ fit.root, bool(np.linalg.norm(fit.root[:, 0]) < 3.9)
        top, reached, _ = bfgs_ascent(f, y[:, None], np.array([height]), root, [])
        y, height, gain = top[:, 0], float(reached[0]), reached[0] - height
        if settled and gain < 0.5:
            break
    return Mode(Flow(y, triangular(root)), height)


class ModeSearch:
    """Ascents from many starts. `modes` is up to date even if f raises.

    Attributes:
        finished: Whether it ended because new modes had stopped coming.
    """

    def __init__(self, f: LogDensity, rng: np.random.Generator) -> None:
        self._f, self._rng = f, rng
        self._found: list[Mode] = []
        self._spent, self.finished = 0, False

    @property
    def modes(self) -> list[Mode]:
        best = max((mode.log_mass for mode in self._found), default=0.0)
        return [mode for mode in self._found if mode.log_mass > best - _NEGLIGIBLE]

    @property
    def tops(self) -> list[Mode]:
        """All that were found, the negligible ones too."""
        return self._found

    def _values(self, y: np.ndarray) -> np.ndarray:
        self._spent += y.shape[1]
        return self._f(y)

    def climb_from(
        self, y: np.ndarray, heights: np.ndarray, afresh: bool = False
    ) -> tuple[bool, bool]:
        """Add the modes above some points. It says whether there were any, and many lower tops.

        Args:
            afresh: Take the steps' scale from the first point, and not from the best known mode.
        """
        y, heights = y[:, heights > -np.inf], heights[heights > -np.inf]
        if not len(heights):
            return False, False
        if self._found and not afresh:
            root = max(self._found, key=lambda mode: mode.log_mass).gaussian.root
        else:
            root = _rescale_axes(self._values, y[:, 0], heights[0], np.eye(len(y)))
        y, heights, roots = bfgs_ascent(self._values, y, heights, root, self._found)
        new, lower = False, set()
        for k in np.argsort(-heights, kind="stable").tolist():
            if any(mode.holds(y[:, k, None], heights[k, None])[0] for mode in self._found):
                continue
            # A low maximum may still be wide, so the ascent's own curvature has a say.
            rough = Mode(Flow(y[:, k], roots[k]), heights[k])
            best = max(self._found, key=lambda mode: mode.log_mass, default=rough)
            if min(best.height - rough.height, best.log_mass - rough.log_mass) > 2 * _NEGLIGIBLE:
                lower.add(round(heights[k], 1))
                continue
            joined = self._connected_modes(y[:, k], heights[k])
            if any(one.height > heights[k] - 1 for one in joined):
                continue
            self._found = [one for one in self._found if not any(one is it for it in joined)]
            mode = mode_at(self._values, y[:, k], heights[k], roots[k])
            top = mode.gaussian.centre[:, None], np.array([mode.height])
            if np.isfinite(mode.log_mass) and not any(one.holds(*top)[0] for one in self._found):
                self._found.append(mode)
                new = new or any(mode is one for one in self.modes)
        return new, len(lower) > len(heights) / 4

    def _connected_modes(self, y: np.ndarray, height: float) -> list[Mode]:
        """The nearest modes that no valley parts from a point.

        An ascent also ends at the edge of the support, or at a step of a discrete prior.
        """
        distances = [np.linalg.norm(one.gaussian.whiten(y[:, None])) for one in self._found]
        joined = []
        for k in np.argsort(distances, kind="stable")[:3].tolist():
            mode = self._found[k]
            between = y[:, None] + np.outer(mode.gaussian.centre - y, _BETWEEN)
            if self._values(between).min() > min(height, mode.height) - _VALLEY:
                joined.append(mode)
        return joined

    def explore(self, draw: Callable[[int], np.ndarray]) -> None:
        """Climb until no more modes turn up. `draw` gives starts wherever they might be."""
        ascents, since = 0, self._spent
        while len(self.modes) < MOST_MODES and len(self._found) < 4 * MOST_MODES:
            count = len(self.modes)
            if ascents >= _PATIENCE * max(count, 1) and self._spent - since >= _PATIENT_EVALUATIONS:
                self.finished = True
                return
            size = _BATCH * min(4, 1 + (count + ascents // _BATCH) // 2)
            new, lower = self.climb_from(*self._starts(draw(4 * size)))
            ascents += size
            if new or (lower and self._spent < _RUGGED_EVALUATIONS):
                ascents, since = 0, self._spent

    def _starts(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Some of the points y, the best of the others, and as many again around the modes."""
        rng, quarter = self._rng, y.shape[1] // 16
        heights = self._values(y)
        usable = np.flatnonzero(heights > -np.inf)
        any_, rest = usable[:quarter], usable[quarter:]
        chosen = np.r_[any_, rest[np.argsort(-heights[rest], kind="stable")[:quarter]]]
        y, heights, modes = y[:, chosen], heights[chosen], self.modes
        if not modes:
            return y, heights
        around = []
        for k in rng.integers(len(modes), size=quarter).tolist():
            w = rng.standard_normal((len(y), 1)) * np.exp(rng.uniform(1, 4))
            around.append(modes[k].gaussian.forward(np.c_[w, -w])[0])
        others = np.concatenate(around, 1)
        return np.c_[y, others], np.r_[heights, self._values(others)]
