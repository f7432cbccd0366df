"""Ansatz shapes, and fitting their gates to a target state."""
