"""From points in the cube to checked values: plain functions, domains and QMCPy's integrands."""
