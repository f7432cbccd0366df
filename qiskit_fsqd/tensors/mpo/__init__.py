"""Matrix product operators."""
