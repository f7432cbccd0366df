"""Passes for circuits of electrons in orbitals."""
