"""From values to each replicate's sums."""
