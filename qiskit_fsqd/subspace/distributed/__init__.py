"""The matrix and the eigensolver's vectors, in blocks on the workers of a Dask cluster."""
