"""Calling the user's function and checking its values; QMCPy's integrands; control variates."""
