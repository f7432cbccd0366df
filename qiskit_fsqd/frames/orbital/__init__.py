"""The orbital frame: the filter is a rotation of the orbitals of a molecule."""
