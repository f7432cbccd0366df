"""Measured bitstrings: one module for each family of formats."""
