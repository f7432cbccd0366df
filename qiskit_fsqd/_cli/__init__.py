"""The command ``qiskit-fsqd``."""
