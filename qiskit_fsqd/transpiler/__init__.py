"""Transpiler passes, synthesis plugins, and compiling for a device."""

# Qiskit imports every installed plugin whenever anyone transpiles, so nothing loads until used.
import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
