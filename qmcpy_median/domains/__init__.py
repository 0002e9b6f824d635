"""The ranges and distributions of plain functions, and the survey that finds their mass."""
