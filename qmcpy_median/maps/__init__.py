"""Changes of variables, which act on normal scores and keep the integral."""
