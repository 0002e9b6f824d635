"""The entry points, which check their arguments, build a problem and read its run."""
