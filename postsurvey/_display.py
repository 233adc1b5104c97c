"""How designs and results print, in a terminal and in a notebook."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from html import escape
from textwrap import fill
from typing import TypeAlias

import numpy as np
import pandas as pd

#: A title, a table and notes.
Display: TypeAlias = tuple[str, pd.DataFrame | None, Sequence[str]]


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """Write each column of floats with the decimals that its size calls for."""
    shown = table.copy()
    for name in table.select_dtypes("float"):
        sizes = np.abs(table[name].to_numpy())
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        typical = max(np.median(sizes), sizes.max() * 1e-6) if len(sizes) else 1.0
        decimals = max(4 - int(np.floor(np.log10(typical))), 0)
        shown[name] = table[name].map((f"{{:,.{decimals}f}}" if decimals <= 10 else "{:.3g}").format)
    return shown


def as_text(title: str, table: pd.DataFrame | None, notes: Sequence[str], prefix: str = "Note: ") -> str:
    """Lay out a result for a terminal."""
    body = [] if table is None else [readable(table).to_string(max_rows=60)]
    remarks = (fill(prefix + note, 100, subsequent_indent="  ") for note in notes)
    return "\n".join([title, *body, *remarks])


def as_html(title: str, table: pd.DataFrame | None, notes: Sequence[str], prefix: str = "Note: ") -> str:
    """Lay out a result for a notebook. The user's text is escaped, and a "$" in it starts no formula."""
    heading, *details = escape(title).replace("\n  ", " ").split("\n")  # An indented line continues one.
    body = "" if table is None else readable(table).to_html(max_rows=60, escape=True)
    remarks = "".join(f"<p>{escape(prefix + note)}</p>" for note in notes)
    lines = "".join(f"<br>{line}" for line in details)
    return f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{heading}</b>{lines}</p>{body}{remarks}</div>'


class Record(ABC):
    """An immutable object that prints as a title, a table and notes."""

    @abstractmethod
    def _display(self) -> tuple[str, pd.DataFrame | None, Sequence[str]]: ...

    def __repr__(self) -> str:
        return as_text(*self._display())

    def _repr_html_(self) -> str:
        return as_html(*self._display())

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"A {type(self).__name__} is immutable: {name!r} cannot be set.")
        object.__setattr__(self, name, value)


def display_of(record: Record) -> Display:
    return record._display()  # noqa: SLF001 - Front ends lay a result out in their own way.
