"""The lowest levels on qubits, where a filter hides their sector or suits only some of them."""
