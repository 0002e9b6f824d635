"""Finding where the mass lies, on pilot points, before any replicate runs."""
