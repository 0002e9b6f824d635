"""The search for failure regions, and the lines that sample them."""
