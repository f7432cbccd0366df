OPENQASM 2.0;
include "qelib1.inc";
// Two qubits
qreg q[2];
ry(-0.5) q[0];
sx q[1];
cx q[0],q[1];
