"""Searches for where an integrand's mass lies: peaks, posteriors and failure regions."""
