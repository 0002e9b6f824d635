"""How long a run goes on while f has been constant, or its tail too heavy for a bound."""

# The evaluations after which it stops with a warning instead. Fewer give up on events of
# probability 1e-5, which the points would soon resolve. More prolong every constant integrand.
PATIENCE = 2**20
