"""Choosing and fitting a filter circuit."""
