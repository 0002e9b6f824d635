"""The argument `distribution`, sorted into a few parts so that a block takes a few calls."""

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ..._arguments import ArgumentError
from ...integrands.units import refuse_units
from ..limits.ranges import MOST_DIMENSIONS
from .atoms import atoms_of
from .base import Distribution, Independent, Part
from .elliptical import Elliptical, Normals, principal_root
from .foreign import foreign
from .inversion import table_for
from .joint import Constants, Dirichlet, OfScores, Transform, Transformed
from .laws import Frozen, Law, family_of, is_frozen, law_of
from .marginals import Marginals
from .tabulated import Discrete, Tabulated

_KINDS = (
    "distribution must be a SciPy or OpenTURNS distribution, a QMCPy true measure, a Transform, or "
    "a list or dict of independent ones and of constants"
)
# The atoms that are listed for one law and for all, and that each may have in any case. With more
# a law is as good as continuous, and its list costs more than a run.
_MOST_ATOMS, _MOST_IN_ALL, _LEAST_ATOMS = 2**17, 2**23, 2**11
_ROUND_TRIP = 1e-12  # The error in probability beyond which SciPy's quantiles are replaced.


class _Vector(NamedTuple):
    centre: np.ndarray
    root: np.ndarray
    df: float


class _Placed(NamedTuple):
    """An item of the list, or one of its variables, and its places in X and in the cube."""

    item: Any
    columns: range
    cube_columns: range


def checked_distribution(given: Any, by_scipy: bool = False) -> Independent:
    """The `distribution` argument.

    Args:
        by_scipy: Take SciPy's quantiles wherever it can give them, however slowly. Checkpoints
            identify a distribution by those, and runs of format 2 used them.
    """
    named = isinstance(given, Mapping)
    items = [*given.values()] if named else given if isinstance(given, list | tuple) else [given]
    if not items:
        raise ArgumentError(f"{_KINDS}, not an empty {type(given).__name__}.")
    _check_size(len(items))
    distinct = {id(item): item for item in items}
    parsed = {key: [*map(_parse_item, _pieces(item))] for key, item in distinct.items()}
    families: dict[Hashable, list[_Placed]] = {}
    d, cube_d, sizes = 0, 0, []
    for item in items:
        for family, one, size, cube_size in parsed[id(item)]:
            placed = _Placed(one, range(d, d + size), range(cube_d, cube_d + cube_size))
            families.setdefault(family, []).append(placed)
            d, cube_d = d + size, cube_d + cube_size
        sizes.append(sum(piece[2] for piece in parsed[id(item)]))
    _check_size(cube_d)
    if not cube_d:
        raise ArgumentError(f"{_KINDS}, with something random in it, not {repr(given)[:100]}.")
    parts = tuple(_parts(list(families.values()), by_scipy))
    return Independent(parts, d, cube_d, dict(zip(given, sizes, strict=True)) if named else None)


def _pieces(item: Any) -> list[Any]:
    """The item, or if any of its variables has zero width, each of them: a law or a number."""
    if not is_frozen(item) or not isinstance(law := law_of(item), Frozen) or len(law.shape) > 1:
        return [item]
    if not (law.parameters[-1] == 0).any():
        return [item]
    each = [tuple(map(np.asarray, own)) for own in np.broadcast(*law.parameters)]
    return [replace(law, parameters=own) if own[-1] else float(own[-2]) for own in each]


def _check_size(d: int) -> None:
    if d > MOST_DIMENSIONS:
        raise ArgumentError(
            f"distribution may have at most {MOST_DIMENSIONS:,} variables, not {d:,}. Use fewer."
        )


def _parse_item(given: Any) -> tuple[Hashable, Any, int, int]:
    """Its family, the item, and the number of its coordinates in X and in the cube."""
    kinds = [kind.__name__ for kind in type(given).__mro__]
    if isinstance(given, Real) and not isinstance(given, bool):
        if not math.isfinite(given):
            raise ArgumentError(f"A constant in distribution must be finite, not {given}.")
        return "constant", float(given), 1, 0
    joint = foreign(given, checked_distribution)
    if isinstance(given, Transform):
        joint = Transformed(given.function, given.dimension)
    elif "dirichlet_frozen" in kinds and len(given.alpha) > 1:
        joint = Dirichlet(np.asarray(given.alpha, float))
    if joint is not None:
        return id(joint), joint, joint.d, joint.cube_d
    if isinstance(given, Law):
        return "normal" if given.normal is not None else given.family, given, 1, 1
    if (is_t := "multivariate_t_frozen" in kinds) or "multivariate_normal_frozen" in kinds:
        centre, shape, df = (
            (given.loc, given.shape, given.df) if is_t else (given.mean, given.cov, np.inf)
        )
        d, chi = len(centre), int(df < np.inf)
        return (d, chi), _Vector(np.array(centre, float), principal_root(shape), df), d, d + chi
    name = getattr(family_of(given), "name", None) or getattr(given, "__name__", kinds[0])
    if isinstance(given, type) or "multi_rv_generic" in kinds or getattr(given, "numargs", False):
        name = name.removesuffix("_gen")
        raise ArgumentError(f"distribution {name} has no parameters yet. Call it, as {name}(...).")
    if not hasattr(given, "icdf") and not hasattr(given, "ppf"):
        raise ArgumentError(f"{_KINDS}, not {name}.")
    refuse_units("distribution", [getattr(given, "args", ()), *getattr(given, "kwds", {}).values()])
    law = law_of(given)
    if len(law.shape) > 1 or 0 in law.shape:
        raise _invalid(law, f"they have the shape {law.shape}")
    size = math.prod(law.shape)
    return "normal" if law.normal is not None else law.family, law, size, size


def _invalid(law: Law, found: str) -> ArgumentError:
    return ArgumentError(
        f"distribution {law.name} must have valid parameters, each a number or a vector, but "
        f"{found}."
    )


def _parts(families: list[list[_Placed]], by_scipy: bool) -> Iterator[Part]:
    discrete: list[_Placed] = []
    continuous: list[_Placed] = []
    for family in families:
        first = family[0].item
        if isinstance(first, float):
            yield _part(Constants(np.array([one.item for one in family])), family)
        elif isinstance(first, OfScores):
            yield from (_part(first, [one]) for one in family)
        elif isinstance(first, _Vector):
            yield _part(_elliptical([one.item for one in family]), family)
        elif first.normal is not None:
            yield _part(_normals([one.item for one in family]), family)
        else:
            for law, group in _join_family(family):
                if _needs_table(law, by_scipy) and next(law.members(), None):
                    (discrete if law.is_discrete else continuous).extend(group)
                else:
                    yield _marginals(law, group)
    if continuous:
        yield _table_part(continuous)
    if discrete:
        yield from _discrete(discrete)


def _part(distribution: Distribution, group: list[_Placed]) -> Part:
    _, columns, cube_columns = zip(*group, strict=True)
    return Part(distribution, np.concatenate(columns), np.concatenate(cube_columns).astype(int))


def _elliptical(vectors: list[_Vector]) -> Elliptical:
    centres, roots, df = map(np.array, zip(*vectors, strict=True))
    return Elliptical(centres[..., None], roots, df[:, None, None] if df[0] < np.inf else None)


def _normals(laws: list[Law]) -> Normals:
    both = np.hstack([np.reshape(np.broadcast_arrays(*law.normal or ()), (2, -1)) for law in laws])
    centre, scale = both.astype(float)
    if (bad := ~(np.isfinite(centre + 0 * scale) & (scale > 0))).any():
        k = bad.argmax()
        law = laws[np.searchsorted(np.cumsum([math.prod(law.shape) for law in laws]), k, "right")]
        raise _invalid(law, f"its mean is {centre[k]} and its standard deviation {scale[k]}")
    return Normals(centre, scale)


def _join_family(family: list[_Placed]) -> Iterator[tuple[Law, list[_Placed]]]:
    """One law for the whole family if there is one, and else one for each item."""
    laws = [one.item for one in family]
    joined = laws[0] if len(laws) == 1 else laws[0].joined(laws)
    if joined is not None and len(laws) > 1 and not _agrees(joined, laws[-1]):
        joined = None
    for law, group in [(joined, family)] if joined else [(one.item, [one]) for one in family]:
        if hasattr(law.given, "support") and np.isnan(law("support")).any():
            raise _invalid(law, "they are out of range")
        yield law, group


@np.errstate(all="ignore")
def _agrees(joined: Law, last: Law) -> bool:
    """Whether a joined law has its last item's quantiles, so that no hidden setting was lost."""
    if joined is last or not last.defines("ppf"):
        return True
    own = last("ppf", 0.3).ravel()
    return np.allclose(joined("ppf", 0.3).ravel()[-len(own) :], own, 1e-12, 0, equal_nan=True)


@np.errstate(all="ignore")
def _needs_table(law: Law, by_scipy: bool) -> bool:
    if law.is_discrete:
        return not (by_scipy and law.defines("ppf"))
    if by_scipy or not (law.defines("ppf") and law.is_truncated):
        return not (by_scipy or law.defines("ppf"))
    # SciPy adds the mass that is cut off to the probability, which can round all its digits away.
    p = np.array([[0.001], [0.3], [0.7], [0.999]])
    x = law("ppf", p)
    misses = abs(x - law("isf", 1 - p)) - 8 * np.spacing(abs(x))
    return not (misses * law("pdf", x) <= _ROUND_TRIP).all() or not np.isfinite(x).all()


def _marginals(law: Law, group: list[_Placed]) -> Part:
    if not np.isfinite(median := law("ppf", 0.5)).all():
        raise _invalid(law, f"its median is {median}")
    return _part(Marginals(law, sum(len(one.columns) for one in group)), group)


def _variables(group: list[_Placed]) -> tuple[list[Law], list[_Placed]]:
    """The distinct scalar laws, and for each variable its law's number, a shift and a scale."""
    numbers: dict[Hashable, int] = {}
    laws: list[Law] = []
    variables = []
    for law, columns, cube_columns in sorted(group, key=lambda one: one.columns[0]):
        for k, (key, member, shift, scale) in enumerate(law.members()):
            if numbers.setdefault(key, len(laws)) == len(laws):
                laws.append(member)
            if not math.isfinite(shift + 0 * scale):
                raise _invalid(law, f"its loc is {shift} and its scale {scale}")
            item = numbers[key], shift, scale
            variables.append(_Placed(item, columns[k : k + 1], cube_columns[k : k + 1]))
    return laws, variables


def _table_part(group: list[_Placed]) -> Part:
    laws, variables = _variables(group)
    which, shifts, scales = map(np.array, zip(*(one.item for one in variables), strict=True))
    return _part(Tabulated(laws, [*map(table_for, laws)], which, shifts, scales), variables)


def _discrete(group: list[_Placed]) -> Iterator[Part]:
    """The variables whose atoms can be listed, and then by family those that have too many."""
    laws, variables = _variables(group)
    most = int(np.clip(_MOST_IN_ALL // len(laws), _LEAST_ATOMS, _MOST_ATOMS))
    lists = {k: atoms for k, law in enumerate(laws) if (atoms := atoms_of(law, most))}
    if listed := [one for one in variables if one.item[0] in lists]:
        used, which = np.unique([one.item[0] for one in listed], return_inverse=True)
        shifts = np.array([one.item[1] for one in listed])
        yield _part(Discrete([lists[k] for k in used], which, shifts), listed)
    families: dict[Hashable, list[_Placed]] = {}
    for one in variables:
        if one.item[0] not in lists:
            law = laws[one.item[0]].shifted(one.item[1])
            families.setdefault(law.family, []).append(one._replace(item=law))
    for family in families.values():
        yield from (_marginals(*joined) for joined in _join_family(family))
