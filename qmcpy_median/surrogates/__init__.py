"""Cheap approximations of an integrand, whose integrals are known exactly."""
