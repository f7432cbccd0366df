"""Results that print as a table."""

from __future__ import annotations

from abc import ABC, abstractmethod
from html import escape


class Summary(ABC):
    """Gives text and Jupyter displays from one list of rows."""

    @abstractmethod
    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        """Return a title and (name, value) rows."""

    def __repr__(self) -> str:
        title, rows = self._summary()
        width = max(len(name) for name, _ in rows)
        return "\n".join([title, *(f"  {name:<{width}}  {value}" for name, value in rows)])

    def _repr_html_(self) -> str:
        title, rows = self._summary()
        left = 'style="text-align: left"'
        body = "".join(
            f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(value)}</td></tr>"
            for name, value in rows
        )
        return f"<table><caption {left}>{escape(title)}</caption>{body}</table>"
