"""Qubit Hamiltonians under a filter circuit: as Pauli sums, windows or an MPO."""
