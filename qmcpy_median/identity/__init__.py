"""Is this the same problem? Its settings, checksums of its code, and comparisons of its values."""
