"""Expectation values, entropies and corrections of a state on qubits, in any of its forms."""
