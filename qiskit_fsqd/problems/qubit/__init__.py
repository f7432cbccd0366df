"""Problems whose filter is a circuit, or absent."""
