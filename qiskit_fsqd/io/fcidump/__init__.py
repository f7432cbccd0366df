"""FCIDUMP files.

PySCF's reader is not used: it assumes eight-fold symmetry, takes neither ``D`` exponents nor
comments, names no line in its errors, and is not available on Windows.
"""
