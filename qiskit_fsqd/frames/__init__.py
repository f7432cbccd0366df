"""A Hamiltonian as seen through a filter, and the solutions in it."""
