"""Everything that depends on the kind of filter, behind one protocol."""
