OPENQASM 3.0;
include "stdgates.inc";
// Two qubits
qubit[2] q;
ry(-0.5) q[0];
sx q[1];
cx q[0], q[1];
