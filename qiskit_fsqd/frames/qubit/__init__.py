"""The qubit frame: the filter is a circuit, and plain SQD has none."""
