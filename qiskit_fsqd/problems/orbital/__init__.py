"""Molecules whose filter is a choice of orbitals, or absent."""
