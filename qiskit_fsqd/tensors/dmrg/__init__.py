"""The density matrix renormalization group."""
