"""Filter-assisted sample-based quantum diagonalization for Qiskit."""

# Qiskit imports every installed plugin whenever anyone transpiles, so nothing loads until used.
import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = "0.4.0"
