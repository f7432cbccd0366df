"""Sums and products with parentheses, as PennyLane, Cirq and ``SparseObservable`` print them."""

from __future__ import annotations

import re

from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd.io._numbers import DECIMAL
from qiskit_fsqd.io._text import InputError, Line, cite, content_lines
from qiskit_fsqd.io._tokens import Token, TokenStream
from qiskit_fsqd.io.operators._algebra import (
    PAULIS,
    PROJECTORS,
    Polynomial,
    Register,
    add,
    multiply,
    scalar,
)
from qiskit_fsqd.io.operators._entries import agreed_width
from qiskit_fsqd.io.operators._lines import operator_table

_QUBIT = r"\d{1,9}+"
_WIRE = rf"(?:wires=)?(?:{_QUBIT}|\[{_QUBIT}\]|q\({_QUBIT}\))"
_WIRES = rf"(?:wires=)?\[(?:{_QUBIT},? *+)*+\]"
_TOKEN = re.compile(
    rf"(?P<projector>[-+01rl]_{_QUBIT})"
    rf"|(?P<number>{DECIMAL}[ij]?)"
    rf"|(?P<pauli>(?:Pauli)?[XYZ]\({_WIRE}\)|I(?:dentity)?\((?:{_WIRE}|{_WIRES})?\)"
    rf"|[IXYZ]_?{_QUBIT}|I(?![\w(]))"
    r"|(?P<mark>[-+*@()])"
    r"|(?P<unknown>\S++)"
)
_OBSERVABLE = re.compile(r"<SparseObservable with \d+ terms? on (\d{1,9}) qubits?: ")


def is_expression(text: str) -> bool:
    """Tell whether a text has factors such as ``X(0)``, and no columns."""
    lines = [line.text for line in content_lines(text)]
    has_factors = any(re.search(r"(?:[IXYZ]|Identity)\(", line) for line in lines)
    return has_factors and not any(";" in line or "\t" in line.strip() for line in lines)


def parse_expression(text: str, num_qubits: int | None) -> SparsePauliOp:
    """Return the operator in a text such as ``-1.0 * (Z(0) @ Z(1)) + 2.0 * I([0, 1])``."""
    rows = operator_table(text).rows
    rows = [Line(row.number, re.sub(r"^H *= *", "", row.text)) for row in rows]
    return _Parser(rows, num_qubits, projectors={}).operator()


def is_sparse_observable(text: str) -> bool:
    """Tell whether a text is a printed ``SparseObservable``."""
    return "<SparseObservable" in text and bool(
        _OBSERVABLE.match(next(content_lines(text), Line(0, "")).text)
    )


def parse_sparse_observable(text: str, num_qubits: int | None) -> SparsePauliOp:
    """Return a printed ``SparseObservable``, with its projectors as Pauli sums."""
    rows = list(content_lines(text))
    _, stated, terms = _OBSERVABLE.split(rows[0].text, maxsplit=1)
    rows[0] = Line(rows[0].number, terms)
    if not rows[-1].text.endswith(">"):
        raise InputError(rows[-1].number, "The observable does not end in '>'. Restore the rest.")
    rows[-1] = Line(rows[-1].number, rows[-1].text[:-1])
    return _Parser(rows, agreed_width(int(stated), num_qubits), PROJECTORS).operator()


class _Parser(TokenStream):
    """Recursive descent: a sum of products of numbers, one-qubit operators and bracketed sums."""

    def __init__(
        self, rows: list[Line], num_qubits: int | None, projectors: dict[str, Polynomial]
    ) -> None:
        super().__init__(_TOKEN, rows)
        self._register = Register(num_qubits)
        self._projectors = projectors

    def operator(self) -> SparsePauliOp:
        # Sums on separate lines add up, but then one with no coefficient may have lost it.
        starts: list[Token] = []
        sums: list[Polynomial] = []
        try:
            while not sums or self.current.kind != "end":
                if sums and self.continues_line:
                    raise self._unexpected(self.current)
                starts.append(self.current)
                sums.append(self._sum())
        except RecursionError:
            raise InputError(self.current.line, "The parentheses nest too deeply.") from None

        for start in starts if len(starts) > 1 else ():
            if start.kind == "pauli":
                raise InputError(start.line, f"{cite(start.text)} has no coefficient. Give one.")
        return self._register.pauli_sum(add(sums))

    def _sum(self) -> Polynomial:
        products = [self._product()]
        while self.current.text in ("+", "-"):
            products.append(self._product())
        return add(products)

    def _product(self) -> Polynomial:
        product = self._factor()
        while True:
            is_adjacent = self.continues_line and (
                self.current.kind in ("pauli", "projector") or self.current.text == "("
            )
            if not (self.accept("*", "@") or is_adjacent):
                return product
            product = multiply(product, self._factor())

    def _factor(self) -> Polynomial:
        token = self.advance()
        match token.kind, token.text:
            case "mark", "+":
                return self._factor()
            case "mark", "-":
                return multiply(scalar(-1), self._factor())
            case "mark", "(":
                return self._bracketed()
            case "number", text:
                return scalar(complex(text.replace("i", "j")))
            case "projector", text if self._projectors:
                return self._register.place(token.line, self._projectors[text[0]], int(text[2:]))
            case "pauli", text:
                qubit = max(map(int, re.findall(r"\d+", text)), default=0)
                letter = text.removeprefix("Pauli")[0]
                return self._register.place(token.line, PAULIS[letter], qubit)
        raise self._unexpected(token)

    def _bracketed(self) -> Polynomial:
        content = scalar(1) if self.current.text == ")" else self._sum()
        if not self.accept(")"):
            raise self._unexpected(self.current)
        return content

    def _unexpected(self, token: Token) -> InputError:
        if token.kind == "end":
            return InputError(token.line, "The sum ends too soon. Restore the rest.")
        return InputError(
            token.line,
            f"Cannot read {cite(token.text)} here. Write a sum such as '0.5 * (X(0) @ Z(3)) + "
            "Y(1)', with Pauli matrices on qubits that are numbered from 0.",
        )
