"""Three ways to reach failures, in normal scores of shape (d, n)."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

# From points to the margin there, which is at most 0 at a failure, and +inf where it has no value.
MarginAt: TypeAlias = Callable[[np.ndarray], np.ndarray]

# Each level of subset simulation keeps one point in so many. Keeping fewer loses regions by chance.
_THINNING = 4
_MOST_LEVELS = 500  # They reach a probability of 1e-300.
_ACCEPTED = 0.4  # The share of a chain's moves that its step is tuned to.
_WIDTHS = 1.35 ** np.arange(1, 11)  # The widest reaches a boundary at a distance of 30.
# A widened normal is wide enough if this share of it fails. A wider one hides a new region inside
# the known ones.
_FAILING = 0.08


def _crank_nicolson_step(
    z: np.ndarray, step: np.ndarray | float, rng: np.random.Generator
) -> np.ndarray:
    """The preconditioned Crank-Nicolson move, which keeps the standard normal."""
    return np.asarray(np.sqrt(1 - step**2) * z + step * rng.standard_normal(z.shape))


def failures_by_subsets(
    margin: MarginAt, z: np.ndarray, values: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Failures that follow the normal density, and the margin at them: none if it is flat."""
    for _, points, margins in subsets(margin, z, values, rng):
        z, values = points, margins
        if np.mean(values <= 0) >= 1 / _THINNING:
            break
    return z[:, values <= 0], values[values <= 0]


def subsets(
    margin: MarginAt, z: np.ndarray, values: np.ndarray, rng: np.random.Generator
) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
    """Subset simulation (Au and Beck) from normal points z, towards ever lower margins.

    It gives each subset's probability, and points that follow the normal density within it, with
    their margins.
    """
    n, step, probability = len(values), 0.6, 1.0
    for _ in range(_MOST_LEVELS):
        yield probability, z, values
        level = np.sort(values)[n // _THINNING - 1]
        if level == values.max():  # A plateau. Only the points below it lead anywhere.
            level = values[values < level].max(initial=-np.inf)
        kept = np.flatnonzero(values <= level)
        if not len(kept) or step < 1e-5:
            return
        probability *= len(kept) / n
        chosen = np.resize(rng.permutation(kept), n // _THINNING)
        states = [(z[:, chosen], values[chosen])]
        for _ in range(_THINNING):
            new = _crank_nicolson_step(states[-1][0], step, rng)
            found = margin(new)
            taken = found <= level
            states.append(
                (np.where(taken, new, states[-1][0]), np.where(taken, found, states[-1][1]))
            )
            step = min(step * np.exp(taken.mean() - _ACCEPTED), 0.95)
        z, values = (np.concatenate(parts, -1) for parts in zip(*states[1:], strict=True))


def width_that_fails(
    margin: MarginAt, d: int, rng: np.random.Generator, thorough: bool
) -> float | None:
    """A standard deviation at which failures are common, or else at which there are most."""
    for n in (64, 2048)[: 1 + thorough]:
        counts = []
        for width in _WIDTHS:
            counts.append(int((margin(width * rng.standard_normal((d, n))) <= 0).sum()))
            if counts[-1] >= _FAILING * n:
                return float(width)
        if max(counts) >= 2 or (max(counts) and n > 64):
            return float(_WIDTHS[np.argmax(counts)])
    return None


def failures_by_widening(
    margin: MarginAt, d: int, width: float, n: int, rng: np.random.Generator
) -> np.ndarray:
    """The failures among n points from normals of about that width. Only signs are used."""
    z = rng.standard_normal((d, n // 2)) * width ** rng.uniform(0.8, 1.2, n // 2)
    z = np.c_[z, -z]
    return np.asarray(z[:, margin(z) <= 0])


def chain_steps(
    margin: MarginAt, z: np.ndarray, moves: int, rng: np.random.Generator
) -> np.ndarray:
    """Failures after some moves of a Markov chain each, which takes them to likely ones nearby."""
    steps = np.full(z.shape[1], 0.4)
    for _ in range(moves):
        new = _crank_nicolson_step(z, steps, rng)
        taken = margin(new) <= 0
        z, steps = np.where(taken, new, z), np.minimum(steps * np.exp((taken - _ACCEPTED) / 2), 0.9)
    return z
