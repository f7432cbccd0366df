"""Complex and spinor integrals, their files, and their matrices built without the package."""

import numpy as np

from tests.hamiltonians.references import annihilators

REAL = "{0.real:.16E}"
BRACKETED = "({0.real:.16g},{0.imag:.16g})"
COLUMNS = "{0.real:24.16f}{0.imag:20.16f}"


def complex_integrals(n):
    rng = np.random.default_rng(n)
    h, v = (rng.normal(size=(n,) * rank + (2,)) @ [1, 1j] for rank in (2, 4))
    v = v + v.transpose(2, 3, 0, 1)
    return h + h.conj().T, (v + v.conj().transpose(1, 0, 3, 2)) / 8


def over_spin_orbitals(h, v):
    one = np.eye(2)
    return np.kron(h, one), np.kron(v, np.multiply.outer(one, one))


def rotated(h, v, u):
    v = np.einsum("abcd,ap,bq,cr,ds->pqrs", v, u.conj(), u, u.conj(), u, optimize=True)
    return u.conj().T @ h @ u, v


def spinor_matrix(h, v, constant):
    """Return constant + Σ h_pq a†_p a_q + ½ Σ (pq|rs) a†_p a†_r a_s a_q."""
    a = np.array(annihilators(len(h)))
    pairs = a[:, None] @ a[None, :]
    linear = np.einsum("pq,pji,qjk->ik", h, a, a, optimize=True)
    quadratic = np.einsum("pqrs,rpji,sqjk->ik", v, pairs, pairs, optimize=True)
    return constant * np.eye(2 ** len(h)) + linear + quadratic / 2


def entry_lines(array, form, distinct=False):
    lines = []
    for index in map(tuple, np.argwhere(np.abs(array) > 1e-14)):
        p, q, r, s = index if len(index) == 4 else (*index, -1, -1)
        if not distinct or (p, q, r, s) >= max((r, s, p, q), (q, p, s, r), (s, r, q, p)):
            lines.append(f"{form.format(array[index])} {p + 1} {q + 1} {r + 1} {s + 1}\n")
    return "".join(lines)


def fcidump_text(h, v, electrons, settings, form, distinct=False):
    """Return a file with all the entries or only the distinct ones, and a core energy of 0.25."""
    body = entry_lines(v, form, distinct) + entry_lines(h, form, distinct)
    header = f"&FCI NORB={len(h)},NELEC={electrons},\n {settings}\n&END\n"
    return f"{header}{body}{form.format(0.25)} 0 0 0 0\n"
