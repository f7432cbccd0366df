"""Filters on a Hamiltonian's interaction graph, fitted by energy through light cones."""
