"""Circuits of electrons in orbitals."""
