"""The search for the modes of a posterior, and the importance mixture that covers them."""
