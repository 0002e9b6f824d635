"""Ranges between limits: numbers, batches of them, and functions of earlier coordinates."""
