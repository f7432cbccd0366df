"""Growing a subspace by selected CI, and estimating what it leaves out."""
