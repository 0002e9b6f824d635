"""Turning a QMCPy sampler into independent, unbiased replicates, without changing it."""

import copy
import hashlib
from typing import Any

import numpy as np
import qmcpy as qp
from qmcpy.discrete_distribution.abstract_discrete_distribution import (
    AbstractIIDDiscreteDistribution,
    AbstractLDDiscreteDistribution,
)
from qmcpy.util import MethodImplementationError

from .._arguments import ArgumentError
from . import scramble
from .base import NetSampler
from .matrices import COLUMNS, DIGITS, sobol
from .samplers import CompletelyRandomNet, ScrambledSobol
from .seeds import DERIVED_KEY, MISSING_KEY, PILOT_KEY, child_seed
from .sizes import check_size
from .sources import (
    IIDSource,
    JoinedSource,
    LatticeSource,
    NetSource,
    SamplerSource,
    Source,
    StoredSource,
)

_NOT_EXTENSIBLE = {"DummySampler", "Hammersley", "KorobovLattice", "LatinHypercube", "MPMC"}
_DEFAULT_MATRICES = "joe_kuo.6.21201.txt"


def replicate_count(sampler: Any, r: int, r_from: str) -> int:
    """The number of replicates to use. Refuses a sampler that cannot supply them.

    Args:
        r_from: The argument that sets r.
    """
    name = type(sampler).__name__
    extensible = isinstance(
        sampler, AbstractLDDiscreteDistribution | AbstractIIDDiscreteDistribution
    ) and _NOT_EXTENSIBLE.isdisjoint(kind.__name__ for kind in type(sampler).__mro__)
    if not extensible:
        raise ArgumentError(
            f"The integrand's sampler, {name}, cannot be extended by doubling. "
            "Use ScrambledSobol, or QMCPy's DigitalNetB2, Lattice, Halton or IIDStdUniform."
        )
    randomize = getattr(sampler, "randomize", True)
    if str(randomize).upper() in ("FALSE", "NONE", "NO", "LMS"):
        raise ArgumentError(
            f"{name} with randomize={randomize!r} does not give independent, unbiased "
            "replicates. Build it with randomize=True."
        )
    if getattr(sampler, "input_shift", None) is not None:
        raise ArgumentError(f"{name} with a fixed shift is not random. Build it with shift=None.")
    if not sampler.no_replications and sampler.replications >= 2 * r - 1:
        return int(sampler.replications)
    check_size(r_from, 2 * r - 1, sampler.d * getattr(sampler, "interlacing", 1))
    return 2 * r - 1


def seed_of(sampler: Any) -> np.random.SeedSequence:
    """A fresh copy of the sampler's seed."""
    seed = sampler._base_seed
    return np.random.SeedSequence(seed.entropy, spawn_key=seed.spawn_key, pool_size=seed.pool_size)


def has_chosen_seed(sampler: Any) -> bool:
    """False if the sampler was built with seed=None."""
    if isinstance(sampler, NetSampler):
        return sampler._seeded
    # QMCPy keeps no record of that, but seed=None draws 128 bits, which people rarely type.
    return not (isinstance(sampler.entropy, int) and sampler.entropy >= 2**96)


def describe(sampler: Any) -> dict[str, str]:
    """What, apart from the seed, decides the sampler's points."""
    facts = {"net": type(sampler).__name__, "dimension": str(sampler.d)}
    facts["dimension indices"] = hashlib.sha256(sampler.dvec.astype("<i8")).hexdigest()[:16]
    return facts | {f"net's {name}": str(getattr(sampler, name)) for name in sampler.parameters}


def source_for(sampler: Any, replicates: int, seed: np.random.SeedSequence) -> Source:
    """The sampler's replicates under `seed`, which is its own unless a checkpoint's is adopted."""

    def generates_like(kind: type) -> bool:
        return isinstance(sampler, kind) and all(
            getattr(type(sampler), name) is getattr(kind, name)
            for name in ("_gen_samples", "gen_samples")
        )

    own_seed = np.array_equal(seed.pool, sampler._base_seed.pool)
    enough = not sampler.no_replications and sampler.replications == replicates
    ready = own_seed and enough
    if generates_like(NetSampler):
        nets = scramble.Nets(sampler.gen_mats, sampler.rshift)
        return NetSource(nets if ready else sampler._nets(seed, replicates))
    if generates_like(qp.IIDStdUniform):
        return IIDSource(seed, replicates, sampler.d)
    if not sampler.no_replications and not enough:
        own = source_for(sampler, sampler.replications, seed)
        single = copy.copy(sampler)
        single.no_replications = True
        missing = replicates - own.replicates
        return JoinedSource(own, source_for(single, missing, child_seed(seed, MISSING_KEY)))
    if generates_like(qp.Lattice):
        lattice = sampler if ready else _rebuilt(sampler, seed, replicates)
        return LatticeSource(lattice.gen_vec, lattice.shift)
    if generates_like(qp.DigitalNetB2) and sampler.randomize != "NUS":
        net = sampler if ready else _rebuilt(_with_loaded_matrices(sampler), seed, replicates)
        return NetSource(_in_64_digits(net, seed))

    if sampler.no_replications:
        seeds = [child_seed(seed, DERIVED_KEY, k) for k in range(replicates)]
        samplers = [_rebuilt(sampler, child, None) for child in seeds]
    else:
        samplers = [_rebuilt(sampler, seed, replicates)]
    any_window = generates_like(qp.Halton) or generates_like(qp.Kronecker)
    if any_window and sampler.randomize != "NUS":
        return SamplerSource(samplers)
    source = StoredSource(samplers)
    if len(np.unique(source.rows(range(replicates), 0, 1), axis=0)) < replicates:
        raise ArgumentError(
            f"The replicates of {type(sampler).__name__} start with the same point, so they are "
            "not independent. Use a randomized sampler, such as ScrambledSobol."
        )
    return source


def pilot_source(
    sampler: Any, count: int, seed: np.random.SeedSequence
) -> tuple[Source, np.random.SeedSequence]:
    """Points about as even as the sampler's, and a seed, both independent of its replicates."""
    points, other = (child_seed(seed, PILOT_KEY, k) for k in range(2))
    if isinstance(sampler, AbstractIIDDiscreteDistribution):
        return IIDSource(points, count, sampler.d), other
    kind = CompletelyRandomNet if isinstance(sampler, CompletelyRandomNet) else ScrambledSobol
    nets = kind(sampler.d, count, points)
    return NetSource(scramble.Nets(nets.gen_mats, nets.rshift)), other


def _rebuilt(sampler: Any, seed: np.random.SeedSequence, replications: int | None) -> Any:
    """A sampler with the same settings, and another seed or number of replications."""
    template = copy.copy(sampler)
    template.no_replications, template.replications = replications is None, replications or 1
    if hasattr(sampler, "input_generating_matrices"):  # QMCPy reverses their bits in place.
        template.input_generating_matrices = copy.copy(sampler.input_generating_matrices)
    leading = np.array_equal(sampler.dvec, np.arange(sampler.d))
    try:
        return template._spawn(copy.deepcopy(seed), sampler.d if leading else sampler.dvec)
    except MethodImplementationError:
        if replications is not None:
            return sampler
        raise ArgumentError(
            f"{type(sampler).__name__} cannot spawn independent copies of itself. "
            "Build it with replications, or implement its _spawn method."
        ) from None


def _with_loaded_matrices(net: Any) -> Any:
    """A DigitalNetB2 that spawns the same nets, without reading its default matrices from disk."""
    if net.gen_mats_source != _DEFAULT_MATRICES or net.input_t < COLUMNS:
        return net
    loaded, needed = copy.copy(net), np.arange((net.dvec.max() + 1) * net.alpha)
    loaded.input_generating_matrices = sobol(needed) >> np.uint64(DIGITS - COLUMNS)
    loaded.input_msb = True
    return loaded


def _in_64_digits(net: Any, seed: np.random.SeedSequence) -> scramble.Nets:
    """A DigitalNetB2's nets in 64 digits. The shift's new digits are random, to avoid a bias."""
    matrices = net.gen_mats.astype(np.uint64) << np.uint64(DIGITS - net._t_curr)
    shifts = net.rshift.astype(np.uint64) << np.uint64(DIGITS - net.t)
    padding = scramble.stream(child_seed(seed, DERIVED_KEY), 0).random_raw(shifts.shape)
    shifts |= padding & np.uint64(2 ** (DIGITS - net.t) - 1)
    shape = (*shifts.shape, matrices.shape[-1])
    return scramble.Nets(np.broadcast_to(matrices, shape).copy(), shifts)
