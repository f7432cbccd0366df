"""Gates and Hamiltonians on the whole state vector of a few qubits."""
