"""A sampler's net as a SciPy `QMCEngine`."""

import copy
import inspect
import warnings
from typing import Any

import numpy as np
from qmcpy.util import ParameterWarning
from scipy.stats.qmc import QMCEngine

from .._arguments import ArgumentError, whole_number
from .seeds import Seed, child_seed, seed_sequence

_ENGINE_KEY = 2**31 + 16  # A spawn key that no other derived stream has.
# SciPy 1.15 renamed the argument.
_RNG = "rng" if "rng" in inspect.signature(QMCEngine.__init__).parameters else "seed"


class NetEngine(QMCEngine):
    """One net of a sampler, behind SciPy's interface. A sampler's `as_scipy` makes it.

    Args:
        sampler: One of the four samplers. It is not changed.
        replicate: Which of its nets to take.
        seed: If given, the net is randomized afresh from it, as `qmc_quad` asks.
        rng: SciPy's newer name for `seed`.
        d: The dimension of a net that is randomized afresh, if not the sampler's.
        scramble: With `d` and `optimization`, what the `sample` method of SciPy's distributions
            passes when it rebuilds an engine from its class.
        optimization: The sampler, when SciPy rebuilds an engine. It hands on no other object.
    """

    def __init__(
        self,
        sampler: Any = None,
        replicate: int = 0,
        *,
        seed: Seed = None,
        rng: Seed = None,
        d: int | None = None,
        scramble: bool = True,
        optimization: Any = None,
    ) -> None:
        if (sampler := optimization if sampler is None else sampler) is None:
            raise TypeError("Make an engine with a sampler's as_scipy().")
        net = copy.copy(sampler)
        net.replications, net.no_replications = 1, True
        if seed is not None and rng is not None:
            raise TypeError("Give either seed or rng, not both.")
        if (fresh := rng if seed is None else seed) is None:
            net.gen_mats, net.rshift = sampler.gen_mats[[replicate]], sampler.rshift[[replicate]]
        elif sampler.randomize == "FALSE" and scramble:
            raise ArgumentError(
                "A sampler with randomize=False cannot give the independent estimates that "
                "qmc_quad needs. Build it with randomize=True."
            )
        else:
            net = net._spawn(seed_sequence(fresh), net.d if d is None else d)
        self._net, self.scramble = net, sampler.randomize != "FALSE"
        self._key = (_ENGINE_KEY, replicate)
        # qmc_quad makes each further engine as type(self)(seed=a child of self.rng, **these).
        self._init_quad = {"sampler": net}
        self.reset()

    def reset(self) -> "NetEngine":
        """Go back to the first point, and to the first of `qmc_quad`'s randomizations."""
        # SciPy's reset copies the generator, which before NumPy 2 loses the seed of its children.
        rng = np.random.default_rng(child_seed(self._net._base_seed, *self._key))
        super().__init__(self._net.d, **{_RNG: rng})
        self._optimization = self._net
        return self

    def random(self, n: int = 1, *, workers: int = 1) -> np.ndarray:
        """The next `n` points, as an array of shape (n, d). `workers` has no effect."""
        n = self._checked_count(n)
        if self.num_generated == 0 and n & (n - 1):
            warnings.warn(
                f"The first {n} points are not a balanced net. Ask for a power of 2 of them.",
                ParameterWarning,
                stacklevel=2,
            )
        return super().random(n, workers=workers)

    def random_base2(self, m: int) -> np.ndarray:
        """The next 2^m points, which must bring the number drawn to a power of 2."""
        n = 2 ** whole_number("m", m, 0, self._net.m_max)
        if (total := self.num_generated + n) & (total - 1):
            raise ArgumentError(
                f"m = {m} would bring the points drawn from {self.num_generated} to {total}, "
                "which is not a power of 2. Call reset() first, or use random(n)."
            )
        return self.random(n)

    def fast_forward(self, n: int) -> "NetEngine":
        """Skip `n` points, without generating them."""
        self.num_generated += self._checked_count(n)
        return self

    def _random(self, n: int = 1, *, workers: int = 1) -> np.ndarray:
        start = self.num_generated
        return self._net.gen_samples(n_min=start, n_max=start + n, warn=False)

    def _checked_count(self, n: int) -> int:
        n = whole_number("n", n, 0)
        if n > (left := self._net.n_limit - self.num_generated):
            raise ArgumentError(
                f"n must be at most {left}, the number left of the net's 2**{self._net.m_max} "
                f"points; got {n}. Ask for fewer, or call reset()."
            )
        return n
