"""Operators on qubits and on fermionic modes: one module for each family of formats."""
