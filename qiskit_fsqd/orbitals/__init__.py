"""From a molecule's integrals to a rotation of its orbitals."""
