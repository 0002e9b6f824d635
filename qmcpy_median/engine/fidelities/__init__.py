"""Multilevel integration: a sum of corrections, each integrated by the engine on its own nets.

QMCPy calls the terms levels, and so do the public names. In the engine a level is m, for 2^m
points, so here a term is a fidelity.
"""
