"""Benchmarks against peers. Run them with ``python -m tests.benchmarks``."""
