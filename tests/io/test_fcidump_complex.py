"""Complex and spinor integrals in each program's layout, against matrices of ladder operators."""

import numpy as np
import pytest
from pyscf import ao2mo, gto, scf
from scipy.stats import unitary_group

from qiskit_fsqd import FSQDWarning
from qiskit_fsqd.hamiltonians import molecular_hamiltonian, read_fcidump, read_hamiltonian
from tests.hamiltonians.references import random_integrals
from tests.spinors import (
    BRACKETED,
    COLUMNS,
    REAL,
    complex_integrals,
    entry_lines,
    fcidump_text,
    over_spin_orbitals,
    rotated,
    spinor_matrix,
)

DIRAC = "ORBSYM= 1, 2, 1, 2,\n ISYM= 4,\n IUHF=1,"
BLOCK2 = "MS2=0, ISYM=1, IGENERAL=1, ITGENERAL=1,"
SPATIAL = complex_integrals(3)
SPIN_ORBITALS = over_spin_orbitals(*random_integrals(2))
KRAMERS = rotated(*SPIN_ORBITALS, unitary_group.rvs(4, random_state=1))


@pytest.fixture
def write(tmp_path):
    def to_file(text, name="FCIDUMP"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return to_file


def assert_equals(operator, one_body, two_body):
    expected = spinor_matrix(one_body, two_body, 0.25)
    np.testing.assert_allclose(operator.to_matrix(), expected, atol=1e-10)


@pytest.mark.parametrize("is_complex", [(1, 1), (1, 0), (0, 1), (0, 0)], ids=str)
def test_arrays(is_complex):
    parts = [part if keep else part.real for part, keep in zip(SPATIAL, is_complex, strict=True)]
    assert_equals(molecular_hamiltonian(*parts, constant=0.25 + 0j), *over_spin_orbitals(*parts))
    assert_equals(molecular_hamiltonian(*parts, constant=0.25, spinors=True), *parts)


@pytest.mark.parametrize(
    ("one_body", "two_body", "message"),
    [
        (SPATIAL[0] + 1j, SPATIAL[1], "one_body is not Hermitian"),
        (SPATIAL[0], SPATIAL[1].transpose(0, 2, 1, 3), r"transpose\(0, 2, 1, 3\)"),
        (SPATIAL[0], np.full((6, 6), 1 + 1j), "cannot be packed"),
        (SPATIAL[0] * np.nan, SPATIAL[1], "finite"),
    ],
)
def test_bad_arrays_are_refused(one_body, two_body, message):
    with pytest.raises(ValueError, match=message):
        molecular_hamiltonian(one_body, two_body)


@pytest.mark.parametrize("distinct", [False, True])
@pytest.mark.parametrize("comment", ["", "! One line at a time\n"])
@pytest.mark.parametrize(
    ("settings", "form", "integrals", "spinors"),
    [
        ("MS2=0, NPROP=3 1 1, PROPBITLEN=15,", BRACKETED, SPATIAL, False),
        ("MS2=0,", "( {0.real:.15E} , {0.imag:.15E} )", SPATIAL, False),
        ("MS2=0,", BRACKETED, (SPATIAL[0], random_integrals(3)[1]), False),
        (f"{BLOCK2} KSYM=0,1,2, KMOD=3,", COLUMNS, SPATIAL, False),
        (BLOCK2, COLUMNS, KRAMERS, True),
        ("ISYM=0, TREL=.TRUE.", BRACKETED, complex_integrals(5), True),
        (DIRAC, COLUMNS, KRAMERS, True),
        (DIRAC, COLUMNS, complex_integrals(4), True),
        (DIRAC, REAL, SPIN_ORBITALS, True),
    ],
    ids=range(9),
)
def test_each_layout(write, settings, form, integrals, spinors, distinct, comment):
    path = write(fcidump_text(*integrals, 2, settings, form, distinct) + comment)
    assert_equals(
        read_hamiltonian(path), *(integrals if spinors else over_spin_orbitals(*integrals))
    )
    with pytest.raises(ValueError, match=r"read_hamiltonian.*sector=Sector\(particles="):
        read_fcidump(path)


@pytest.mark.parametrize("flag", ["IUHF=1", "UHF=.TRUE."])
def test_complex_orbitals_for_each_spin(write, flag):
    unitary = np.zeros((4, 4), complex)
    unitary[::2, ::2], unitary[1::2, 1::2] = unitary_group.rvs(2, size=2, random_state=2)
    h, v = rotated(*SPIN_ORBITALS, unitary)

    text = fcidump_text(h, v, 2, f"MS2=0, {flag}", BRACKETED)
    if flag == "IUHF=1":
        blocks = [v[a::2, a::2, b::2, b::2] for a, b in [(0, 0), (1, 1), (0, 1)]]
        blocks += [h[::2, ::2], h[1::2, 1::2]]
        body = "".join(entry_lines(block, COLUMNS) + "0.0 0.0 0 0 0 0\n" for block in blocks)
        text = f"&FCI NORB=2,NELEC=2,MS2=0,IUHF=1,IGENERAL=1 /\n{body}0.25 0.0 0 0 0 0\n"
    assert_equals(read_hamiltonian(write(text)), h, v)


@pytest.mark.parametrize(("form", "integrals"), [(BRACKETED, KRAMERS), (REAL, SPIN_ORBITALS)])
def test_kramers_pairs_under_a_plain_header_need_a_choice(write, form, integrals):
    path = write(fcidump_text(*integrals, 2, "MS2=0,", form))
    with pytest.raises(ValueError, match=r"NORB is ambiguous.*--spinors or --no-spinors"):
        read_hamiltonian(path)
    assert_equals(read_hamiltonian(path, spinors=True), *integrals)
    assert read_hamiltonian(path, spinors=False).num_qubits == 8


def test_block2s_layout_without_kramers_pairs_is_said_to_have_two_readings(write):
    path = write(fcidump_text(*SPATIAL, 2, BLOCK2, COLUMNS))
    with pytest.warns(FSQDWarning, match="spinors=False"):
        assert_equals(read_hamiltonian(path), *SPATIAL)
    assert_equals(read_hamiltonian(path, spinors=False), *over_spin_orbitals(*SPATIAL))


def test_degenerate_spatial_orbitals_are_not_taken_for_spinors(write):
    two_body = random_integrals(4)[1]
    for integrals in (two_body, np.einsum("pq,rs->pqrs", np.eye(4), np.eye(4))):
        path = write(fcidump_text(np.diag([1.0, 1, 2, 2]), integrals, 2, "MS2=0,", REAL))
        assert read_fcidump(path).num_qubits == 8


def test_diracs_lithium_hydride(write):
    field = scf.RHF(gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="sto-3g", verbose=0)).run()
    orbitals = field.mo_coeff
    h, v = over_spin_orbitals(
        orbitals.T @ field.get_hcore() @ orbitals,
        ao2mo.restore(1, ao2mo.full(field.mol, orbitals), 6),
    )
    p, q, r, s = np.indices(v.shape)
    triangle = (p >= q) & (r >= s) & (12 * p + q >= 12 * r + s)
    states = np.bitwise_count(np.arange(2**12)) == 4
    for listed in (v, v * triangle):
        path = write(fcidump_text(h, listed, 4, DIRAC, REAL))
        matrix = read_hamiltonian(path).to_matrix(sparse=True)[states][:, states].toarray()
        energy = np.linalg.eigvalsh(matrix)[0] - 0.25 + field.energy_nuc()
        assert energy == pytest.approx(-7.88232438, abs=1e-8)


def test_diracs_short_list_is_refused(write):
    h, v = SPIN_ORBITALS
    unbarred = v.copy()
    unbarred[1::2] = 0
    with pytest.raises(ValueError, match=r"Kramers partners.*generate_full_list"):
        read_hamiltonian(write(fcidump_text(h, unbarred, 2, DIRAC, REAL)))


def test_exchange_integrals_in_a_companion_file_are_refused(write):
    h, v = SPATIAL
    p, q, r, s = np.indices(v.shape)
    texts = [
        fcidump_text(h, v, 2, "MS2=0, NPROP=3 1 1\n PROPBITLEN=8\n ISYM=1,", BRACKETED),
        fcidump_text(h, v * ((p != s) | (q != r) | (p == q)), 2, "MS2=0,", BRACKETED),
    ]
    for text in texts:
        with pytest.raises(ValueError, match="companion file"):
            read_hamiltonian(write(text))

    write("(0.1,0.0) 1 2 2 1\n", "FCIDUMP_X")
    with pytest.raises(ValueError, match="companion file, FCIDUMP_X"):
        read_hamiltonian(write(fcidump_text(h, v, 2, "MS2=0,", BRACKETED)))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("(1.0,0.5) 1 1 0 0", "line 2: .* must be real"),
        ("(1.0,0.5) 2 1 0 0\n(1.0,0.5) 1 2 0 0", "line 3: .* conjugate, on line 2"),
        ("1.0 0.5 2 1 0 0\n1.0 2 2 0 0", "line 3: .* an imaginary part"),
        ("1.0 2 2 0 0\n1.0 0.5 2 1 0 0", "line 3: .* a real value"),
        ("-1,5,2,1,0,0", "line 2: Cannot read"),
        ("(1,5,2) 2 1 0 0", "line 2: Cannot read"),
    ],
)
def test_a_broken_complex_entry_is_refused(write, body, message):
    with pytest.raises(ValueError, match=message):
        read_hamiltonian(write(f"&FCI NORB=2,NELEC=2 /\n{body}\n0.0 0 0 0 0\n"))
