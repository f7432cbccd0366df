"""Bitstrings, the matrix among them, its eigenvectors, and growing the subspace."""
