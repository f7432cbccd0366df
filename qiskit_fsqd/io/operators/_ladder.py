"""Products of ladder operators: OpenFermion's, Fulqrum's, Qiskit Nature's, PennyLane's, ffsim's.

Fermions go through the Jordan–Wigner map, with mode k on qubit k, and a bit of 1 for occupied.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd.io._document import Document, Members, is_array
from qiskit_fsqd.io._numbers import (
    COMPLEX,
    check_decimal_marks,
    parse_complex,
    parse_real,
    parse_whole,
)
from qiskit_fsqd.io._table import TITLE_HINT
from qiskit_fsqd.io._text import InputError, Line, cite, content_lines
from qiskit_fsqd.io._tokens import tokenize
from qiskit_fsqd.io.operators._algebra import (
    LADDERS,
    PAULIS,
    PROJECTORS,
    Polynomial,
    Register,
    add,
    multiply,
    scalar,
)
from qiskit_fsqd.io.operators._entries import LOST_LABEL, agreed_width
from qiskit_fsqd.io.operators._lines import check_not_cut_short, operator_table

_FERMION_LETTERS = {"0": PROJECTORS["0"], "1": PROJECTORS["1"], "I": PAULIS["I"], **LADDERS}
_QUBIT_LETTERS = _FERMION_LETTERS | PAULIS

_MODE = r"\d{1,9}+"
# OpenFermion's 3^, Qiskit Nature's +_3 and PennyLane's a⁺(3).
_CREATION = rf"{_MODE}\^|\+_{_MODE}|[aA]⁺\({_MODE}\)"
_ANNIHILATION = rf"{_MODE}|-_{_MODE}|[aA]\({_MODE}\)"
_FACTOR = re.compile(rf"(?P<creation>{_CREATION})|(?P<annihilation>{_ANNIHILATION})")
_PRODUCT = rf"(?:(?:{_CREATION}|{_ANNIHILATION}) *+)*+"
_TERM = re.compile(
    rf"(?:(?P<sign>[+-]) ++)?(?P<number>{COMPLEX})[\s*]*+"
    rf"(?P<product>\[ *+{_PRODUCT}\]|\( *+{_PRODUCT}\)|(?=[aA]){_PRODUCT}|(?<=\s)I|)[\s+]*+"
)
_ACTION = rf"\(\s*+({_MODE})\s*+,\s*+([01])\s*+\)"
# A line of OpenFermion's InteractionOperator, such as "((2, 1), (0, 0)) 0.5".
_TENSOR_TERM = re.compile(
    rf"^[ \t]*+\((?P<key>(?:[ \t,]*+{_ACTION})*+)[ \t,]*+\)[ \t]*+(?P<number>{COMPLEX})",
    re.MULTILINE,
)
_SIGNATURE = re.compile(
    rf"\[(?:\d++\s++)*+\d++\^|\( *+[+-]_\d|[aA]⁺\(\d|(?m:^)[ \t]*+\( *+{_ACTION}"
)
_NATURE_WIDTH = re.compile(r"number spin orbitals=(\d{1,9})\b")
_FFSIM_ACTIONS = {"cre_a": ("+", 0), "cre_b": ("+", 1), "des_a": ("-", 0), "des_b": ("-", 1)}


class _Factor(NamedTuple):
    letter: str
    mode: int


class _Product(NamedTuple):
    line: int | None
    factors: list[_Factor]
    coefficient: complex


def is_ladder_text(text: str) -> bool:
    """Tell whether a text has terms such as ``0.5 [0^ 1]``."""
    if not _SIGNATURE.search(text):
        return False
    return any(_SIGNATURE.search(line.text) for line in content_lines(text))


def parse_ladder_text(text: str, num_qubits: int | None) -> SparsePauliOp:
    """Return the Pauli sum of fermionic terms that stand one on a line."""
    if re.search(r"(?im)^\W*+(?:Boson|Vibrational)(?:ic)? ?Operator", text):
        raise InputError(None, "Only fermions and qubits are supported. Map it to qubits first.")
    if stated := _NATURE_WIDTH.search(text):
        num_qubits = agreed_width(int(stated[1]), num_qubits)

    rows = operator_table(_TENSOR_TERM.sub(_as_bracketed, text)).rows
    check_not_cut_short(rows)
    matches = [_match_term(row) for row in rows]
    if matches and not matches[-1]["product"] and "[" in matches[0]["product"]:
        raise InputError(rows[-1].number, LOST_LABEL)
    numbers = [(row.number, match["number"]) for row, match in zip(rows, matches, strict=True)]
    check_decimal_marks(numbers, comma_is_decimal=False)

    products = []
    for row, match in zip(rows, matches, strict=True):
        sign = -1 if match["sign"] == "-" else 1
        coefficient = sign * parse_complex(row.number, match["number"])
        products.append(_Product(row.number, _text_factors(match["product"]), coefficient))
    return _pauli_sum(products, num_qubits, fermionic=True)


def is_ladder_document(document: Document) -> bool:
    """Tell whether some nested data are Fulqrum's, or a dict of fermionic terms."""
    root = document.root
    if not isinstance(root, Members):
        return False
    if root.get("operator-type") is not None:
        return True
    if root.get("__type__") is not None:
        return root.get("__type__") in ("FermionOperator", "FermionicOp")
    return any(factor.letter == "+" for key, _ in root[:20] for factor in _key_factors(key) or ())


def parse_ladder_document(document: Document, num_qubits: int | None) -> SparsePauliOp:
    """Return the Pauli sum of data that :func:`is_ladder_document` accepts."""
    root = document.root
    for name in ("width", "num_spin_orbitals"):
        if root.get(name) is not None:
            num_qubits = agreed_width(parse_whole(None, str(root.get(name)), name), num_qubits)

    kind = root.get("operator-type")
    if kind is None:
        terms = root.get("data") if root.get("__type__") else root
        if not isinstance(terms, Members):
            raise InputError(None, "Found no dict of fermionic terms. Print the operator again.")
        products = [_dict_product(document.line_of(key), key, value) for key, value in terms]
        return _pauli_sum(products, num_qubits, fermionic=True)

    terms = root.get("terms")
    if kind not in ("fermi", "qubit") or not is_array(terms):
        raise InputError(None, "Fulqrum's files need 'terms', and the type 'fermi' or 'qubit'.")
    return _pauli_sum(map(_fulqrum_product, terms), num_qubits, fermionic=kind == "fermi")


def _as_bracketed(term: re.Match[str]) -> str:
    """Write a term of an InteractionOperator as a FermionOperator prints it."""
    factors = [mode + "^" * int(creates) for mode, creates in re.findall(_ACTION, term["key"])]
    return f"{term['number']} [{' '.join(factors)}]"


def _match_term(row: Line) -> re.Match[str]:
    match = _TERM.fullmatch(row.text.strip())
    if match is None:
        raise InputError(
            row.number,
            f"Cannot read {cite(row.text)} as a fermionic term. Write one a line, such as "
            f"'0.5 [2^ 0]'. {TITLE_HINT}",
        )
    return match


def _text_factors(product: str) -> list[_Factor]:
    return [
        _Factor("+" if token.kind == "creation" else "-", int(re.sub(r"\D", "", token.text)))
        for token in tokenize(_FACTOR, product)
    ]


def _key_factors(key: Any) -> list[_Factor] | None:
    """Return the factors in a dict's key, or ``None`` if it is no product of ladder operators."""
    if isinstance(key, str):
        is_product = re.fullmatch(_PRODUCT, key) and not key.strip().isdigit()
        return _text_factors(key) if is_product else None
    if not is_array(key):
        return None

    factors = []
    for action in key:
        match action:
            case [("__type__", str(name)), ("data", int(orbital))] if name in _FFSIM_ACTIONS:
                letter, spin = _FFSIM_ACTIONS[name]
                factors.append(_Factor(letter, 2 * orbital + spin))
            case [bool(creates), bool(spin), int(orbital)]:  # ffsim's repr
                factors.append(_Factor("+" if creates else "-", 2 * orbital + spin))
            case [int(mode), 0 | 1 as creates]:  # OpenFermion's terms
                factors.append(_Factor("+" if creates else "-", mode))
            case _:
                return None
    return factors


def _dict_product(line: int | None, key: Any, value: Any) -> _Product:
    factors = _key_factors(key)
    if factors is None:
        raise InputError(line, f"{cite(key)} is not a fermionic term. Write it like '+_2 -_0'.")
    return _Product(line, factors, parse_complex(line, str(value)))


def _fulqrum_product(term: Any) -> _Product:
    match term:
        case [str(letters), list(modes), [real, imag]] if len(letters) == len(modes):
            modes = [parse_whole(None, str(mode), "index") for mode in modes]
            coefficient = complex(parse_real(None, str(real)), parse_real(None, str(imag)))
            return _Product(None, list(map(_Factor, letters, modes)), coefficient)
    raise InputError(
        None, f'{cite(term)} is not one of Fulqrum\'s terms, such as ["+-", [0, 2], [0.5, 0.0]].'
    )


def _pauli_sum(
    products: Iterable[_Product], num_qubits: int | None, *, fermionic: bool
) -> SparsePauliOp:
    register = Register(num_qubits)
    return register.pauli_sum(add(_expanded(product, register, fermionic) for product in products))


def _expanded(product: _Product, register: Register, fermionic: bool) -> Polynomial:
    """Multiply a product out. Each mode that it acts on may double the number of terms."""
    letters = _FERMION_LETTERS if fermionic else _QUBIT_LETTERS
    doublings = len({factor.mode for factor in product.factors if factor.letter not in PAULIS})
    check_limit("max_terms", 2 ** min(doublings, 60), "A product in the file")

    polynomial = scalar(product.coefficient)
    for letter, mode in product.factors:
        if letter not in letters or mode < 0:
            raise InputError(
                product.line,
                f"There is no operator {letter!r} on mode {mode}. Use one of {' '.join(letters)}, "
                "and count from 0.",
            )
        parity = fermionic and letter in LADDERS
        factor = register.place(product.line, letters[letter], mode, parity=parity)
        polynomial = multiply(polynomial, factor)
    return polynomial
