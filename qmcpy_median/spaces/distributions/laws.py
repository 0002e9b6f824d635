"""SciPy's univariate distributions, frozen or of the newer classes, under one set of names.

Their private attributes are read here and nowhere else.
"""

import contextlib
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

from .copying import instance_of, rebuilt, taken_apart

_FROZEN = (type(stats.norm()), type(stats.bernoulli(0.5)))
_NEWER_NAMES = {"ppf": "icdf", "isf": "iccdf", "sf": "ccdf"}
_COSTLY_DENSITIES = ("levy_stable", "studentized_range")  # Each value is a quadrature.
_SETTINGS = ("a", "b", "xtol", "inc")  # Of an instance of one of SciPy's own families.


def family_of(given: Any) -> Any:
    """The instance behind a frozen distribution. A few families have a `dist` of another kind."""
    is_family = isinstance(given, stats.rv_continuous | stats.rv_discrete)
    return given if is_family else getattr(given, "dist", given)


def is_frozen(given: Any) -> bool:
    """Whether it is one of SciPy's classic distributions, with its parameters."""
    return type(given) in _FROZEN


def _contents(value: Any) -> Hashable:
    """Equal for two attributes only if they are surely the same."""
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, tuple | list):
        return tuple(map(_contents, value))
    return repr(value) if isinstance(value, int | float | str) else id(value)


def law_of(given: Any) -> "Law":
    family = family_of(given)
    ordinary = given is family or type(given) in _FROZEN
    if ordinary and isinstance(family, stats.rv_continuous | stats.rv_discrete):
        arguments = getattr(given, "args", ()), getattr(given, "kwds", {})
        shapes, loc, scale = family._parse_args(*arguments[0], **arguments[1])
        return Frozen(family, tuple(map(np.asarray, (*shapes, loc, scale))))
    return Newer(given) if hasattr(given, "_original_parameters") else Law(given)


@dataclass(frozen=True, eq=False)
class Law:
    """Any object with a quantile function. Its parameters may be vectors of independent laws."""

    given: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return instance_of, (type(self), taken_apart(vars(self)))

    def __call__(self, method: str, *x: Any) -> np.ndarray:
        """One of "ppf", "isf", "cdf", "sf", "pdf", "pmf" and "support"."""
        name = _NEWER_NAMES.get(method, method) if hasattr(self.given, "icdf") else method
        return np.asarray(getattr(self.given, name)(*x), float)

    @property
    def name(self) -> str:
        family = family_of(self.given)
        return str(getattr(family, "name", None) or type(family).__name__)

    @property
    def shape(self) -> tuple[int, ...]:
        has_support = hasattr(self.given, "support")
        return self("support").shape[1:] if has_support else self("ppf", 0.5).shape

    @property
    def is_discrete(self) -> bool:
        return isinstance(family_of(self.given), stats.rv_discrete)

    def defines(self, method: str) -> bool:
        """Whether there is a formula, where SciPy would otherwise integrate or find a root."""
        family = family_of(self.given)
        if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
            return not self.components
        if method == "pdf" and family.name in _COSTLY_DENSITIES:
            return False
        generic = stats.rv_discrete if self.is_discrete else stats.rv_continuous
        names = (f"_{method}", f"_log{method}")
        return any(getattr(type(family), n, 0) is not getattr(generic, n, 0) for n in names)

    @property
    def components(self) -> list[tuple[float, Any]]:
        """The weights and the components, if it is a mixture."""
        if "Mixture" not in (kind.__name__ for kind in type(self.given).__mro__):
            return []
        both = zip(
            self.given.weights / self.given.weights.sum(), self.given.components, strict=True
        )
        return [(float(weight), component) for weight, component in both if weight > 0]

    @property
    def listed(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The values and their probabilities, if the user has listed them."""
        return (self.given.xk, self.given.pk) if hasattr(self.given, "xk") else None

    @property
    def normal(self) -> tuple[Any, Any] | None:
        """The mean and the standard deviation, if it is normal."""
        return None

    @property
    def is_truncated(self) -> bool:
        return False

    @property
    def family(self) -> Any:
        """Equal for laws that can be `joined`."""
        return id(self.given)

    def joined(self, laws: Sequence["Law"]) -> "Law | None":
        """One law with vector parameters for several of this one's family, if there is one."""
        return self if self.shape == () else None

    def members(self) -> Iterator[tuple[Hashable, "Law", float, float]]:
        """For each variable a key, a scalar law that the key identifies, a shift and a scale."""
        if self.shape == ():
            yield id(self.given), self, 0.0, 1.0

    def shifted(self, shift: float) -> "Law":
        """One of the `members` of a discrete law, with the shift that came with it."""
        return self


@dataclass(frozen=True, eq=False)
class Frozen(Law):
    """An instance of `rv_continuous` or `rv_discrete`, with its shapes, `loc` and `scale`."""

    parameters: tuple[np.ndarray, ...]

    def __call__(self, method: str, *x: Any) -> np.ndarray:
        *shapes, loc, scale = self.parameters
        if method == "support" and isinstance(self.given, type(stats.vonmises)):
            valid = np.where((shapes[0] >= 0) & (scale > 0), np.pi * scale, np.nan)
            return np.array([loc - valid, loc + valid])  # SciPy's is the whole line.
        placed = (loc,) if self.is_discrete else (loc, scale)
        try:
            return np.asarray(getattr(self.given, method)(*x, *shapes, *placed), float)
        except (ArithmeticError, TypeError, ValueError):
            if method not in ("pdf", "pmf", "cdf") or self.shape:
                raise
        # A formula that takes only floats, as SciPy's quadratures let it, or that fails far out.
        formula, t = getattr(self.given, f"_{method}"), np.asarray((x[0] - loc) / scale)
        values = np.full(t.size, np.nan)
        for k, one in enumerate(t.ravel().tolist()):
            with contextlib.suppress(ArithmeticError, ValueError):
                values[k] = formula(one, *shapes)
        return values.reshape(t.shape) / (scale if method == "pdf" else 1)

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(one.shape for one in self.parameters))

    @property
    def normal(self) -> tuple[Any, Any] | None:
        is_normal = type(self.given) is type(stats.norm)
        return (self.parameters[0], self.parameters[1]) if is_normal else None

    @property
    def family(self) -> Any:
        # Freezing makes a new instance, which may keep its data under any name.
        usual = vars(stats.bernoulli if self.is_discrete else stats.norm).keys() - _SETTINGS
        own = {key: value for key, value in vars(self.given).items() if key not in usual}
        return type(self.given), *((key, _contents(own[key])) for key in sorted(own))

    def joined(self, laws: Sequence[Law]) -> "Frozen":
        rows = [np.broadcast_arrays(*one.parameters) for one in laws if isinstance(one, Frozen)]
        return replace(self, parameters=tuple(map(np.hstack, zip(*rows, strict=True))))

    def members(self) -> Iterator[tuple[Hashable, Law, float, float]]:
        family, standard = self.family, (np.array(0), np.array(1))
        for *shapes, loc, scale in np.broadcast(*self.parameters):
            law = replace(self, parameters=(*map(np.asarray, shapes), *standard))
            yield (family, *shapes), law, float(loc), float(scale)

    def shifted(self, shift: float) -> "Frozen":
        return replace(self, parameters=(*self.parameters[:-2], np.array(shift), np.array(1)))


@dataclass(frozen=True, eq=False)
class Newer(Law):
    """An instance of a class such as `Normal`, or a transformation of one."""

    @property
    def _chain(self) -> list[Any]:
        """The distribution, the one that it transforms, and so on."""
        chain = [self.given]
        while hasattr(chain[-1], "_dist"):
            chain.append(chain[-1]._dist)
        return chain

    def _has(self, class_name: str) -> bool:
        return any(kind.__name__ == class_name for one in self._chain for kind in type(one).__mro__)

    @property
    def name(self) -> str:
        return str(self.given)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.given._shape)

    @property
    def is_discrete(self) -> bool:
        return self._has("DiscreteDistribution")

    @property
    def is_truncated(self) -> bool:
        return self._has("TruncatedDistribution")

    def defines(self, method: str) -> bool:
        if method == "ppf" and self._has("FoldedDistribution"):
            return False
        names = {"ppf": ("icdf", "iccdf"), "pdf": ("pdf", "logpdf")}.get(method, (method,))
        return any(self._chain[-1]._overrides(f"_{name}_formula") for name in names)

    @property
    def normal(self) -> tuple[Any, Any] | None:
        is_normal = type(self.given).__name__ in ("Normal", "StandardNormal")
        is_own = type(self.given).__module__.startswith("scipy.")
        return (self.given.mu, self.given.sigma) if is_normal and is_own else None

    @property
    def family(self) -> Any:
        # A monotonic transformation holds its function, which for a power is a new closure.
        chain = [(type(one), id(getattr(one, "_g", None))) for one in self._chain]
        own = all(kind.__module__.startswith("scipy.") for kind, _ in chain)
        return (*chain, *sorted(self.given._original_parameters)) if own else id(self.given)

    def _with(self, parameters: dict[str, Any]) -> "Newer":
        twin = rebuilt(taken_apart(self.given))
        twin._update_parameters(**parameters)
        return Newer(twin)

    def joined(self, laws: Sequence[Law]) -> Law | None:
        if self.shape == () and all(one.given is self.given for one in laws):
            return self
        names = self.given._original_parameters
        if not names:
            return self
        return self._with(
            {
                name: np.hstack(
                    [
                        np.broadcast_to(one.given._original_parameters[name], one.shape)
                        for one in laws
                    ]
                )
                for name in names
            }
        )

    def members(self) -> Iterator[tuple[Hashable, Law, float, float]]:
        parameters, family = self.given._original_parameters, self.family
        if self.shape == ():
            yield (
                (family, *(float(parameters[name]) for name in sorted(parameters))),
                self,
                0.0,
                1.0,
            )
            return
        for values in np.broadcast(*parameters.values(), 0):
            yield from self._with(dict(zip(parameters, values, strict=False))).members()
