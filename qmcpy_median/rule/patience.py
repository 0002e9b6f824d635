"""How long a run waits for a doubt to clear."""

# Evaluations spent on a doubt before it becomes a warning. Fewer give up on events of probability
# 1e-5, which the points would soon resolve. More keep every constant integrand running for longer.
PATIENCE = 2**20
