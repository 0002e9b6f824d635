"""SciPy's distributions, as maps from the unit cube and from normal scores."""

from .base import Distribution, points_in_cube
from .model import OverDistribution
from .parsing import checked_distribution

__all__ = ["Distribution", "OverDistribution", "checked_distribution", "points_in_cube"]
