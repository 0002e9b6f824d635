"""The one loop, and what consumes its states: the outcome, the checkpoint and the bar."""
