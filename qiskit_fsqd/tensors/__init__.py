"""Matrix product states and operators, and DMRG.

An MPS is a list of arrays with axes (left, bit, right), and an MPO has axes (left, row, column,
right). Site i is qubit i. Dense vectors follow Qiskit: qubit 0 is the least significant bit.
"""
