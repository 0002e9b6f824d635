"""Distributions, as maps from the unit cube and from normal scores."""
