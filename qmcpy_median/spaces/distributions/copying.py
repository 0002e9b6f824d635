"""Copies of SciPy's newer distributions, which `copy` and `pickle` get wrong.

Both call `Normal.__new__` without arguments, and that returns a `StandardNormal` whatever the
mean and the standard deviation are.
"""

from typing import Any, NamedTuple


class _Parts(NamedTuple):
    kind: type
    attributes: dict[str, Any]


def taken_apart(thing: Any) -> Any:
    """The same, but for classes and attributes in place of any such distributions within it."""
    if type(thing) in (list, tuple):
        return type(thing)(map(taken_apart, thing))
    if type(thing) is dict:
        return {key: taken_apart(value) for key, value in thing.items()}
    if any(kind.__name__ == "_ProbabilityDistribution" for kind in type(thing).__mro__):
        return _Parts(type(thing), taken_apart(vars(thing)))
    return thing


def rebuilt(thing: Any) -> Any:
    """The inverse of `taken_apart`."""
    if isinstance(thing, _Parts):
        return instance_of(thing.kind, thing.attributes)
    if type(thing) in (list, tuple):
        return type(thing)(map(rebuilt, thing))
    if type(thing) is dict:
        return {key: rebuilt(value) for key, value in thing.items()}
    return thing


def instance_of(kind: type, attributes: dict[str, Any]) -> Any:
    """An object with attributes that have been taken apart."""
    instance: Any = object.__new__(kind)
    vars(instance).update(rebuilt(attributes))
    return instance
