"""Checks, limits, threads and progress bars that every stage shares."""
