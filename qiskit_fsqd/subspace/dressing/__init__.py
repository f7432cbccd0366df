"""A size-consistent energy, from a subspace's matrix with a dressed diagonal."""
