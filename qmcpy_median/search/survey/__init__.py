"""Finding the mass on a wide range, before the replicates run."""
