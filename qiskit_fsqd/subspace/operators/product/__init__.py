"""A molecule's Hamiltonian on every pairing of some spin-up and some spin-down strings.

This is the subspace of the SQD addon. A state is a matrix C with a row for each spin-up string and
a column for each spin-down string, and the Hamiltonian factorizes, so it is never stored.
"""
