"""QMCPy's integrands and its rules' arguments, in the engine's terms."""
