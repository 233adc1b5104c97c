"""The cells of a published table as counts: with flags, marks for no figure, and either decimal mark."""

import re
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from postsurvey._messages import show
from postsurvey._typing import Floats
from postsurvey.files._source import Source
from postsurvey.populations._vocabulary import NO_FIGURE
from postsurvey.tables._numbers import is_number, read_number

_FLAGGED = re.compile(r"(?:±|\+/-)? ?(.*?\d%?)(?: [a-z]{1,3}| ?[EArp]| ?\*+| ?\[[a-z]\]| ?\([a-z]{1,3}\))?")
#: The decimal mark is looked for in this many distinct cells.
_SAMPLED = 5_000


class Kind(IntEnum):
    EMPTY = 0
    FIGURE = 1
    MARK = 2
    TEXT = 3


def kinds_of(cells: NDArray[Any]) -> NDArray[np.int8]:
    codes, found = pd.factorize(cells.ravel())
    return np.fromiter(map(_kind, found), np.int8, len(found))[codes].reshape(cells.shape)


def _kind(cell: object) -> Kind:
    if not isinstance(cell, str):
        return Kind.FIGURE if is_number(cell) else Kind.TEXT
    if cell.isascii() and cell.isdigit():
        return Kind.FIGURE
    if not cell:
        return Kind.EMPTY
    return Kind.MARK if NO_FIGURE.fullmatch(cell) else Kind.FIGURE if is_number(_bare(cell)) else Kind.TEXT


def _bare(text: str) -> str:
    found = _FLAGGED.fullmatch(text) if len(text) < 40 else None
    return found[1] if found else text


def read_counts(
    cells: NDArray[Any], whole_table: NDArray[Any], separator: str | None, source: Source
) -> Floats:
    """Return cells as numbers, NaN where there is none. A negative one is a code for none."""
    codes, found = pd.factorize(cells.ravel())
    mark = source.options.decimal or _decimal_mark(
        [*found[:_SAMPLED], *whole_table.flat[:_SAMPLED]], separator, source
    )
    values = np.array([_number(each, mark) for each in found], dtype=float)
    values[~((values >= 0) & (values < np.inf))] = np.nan
    return values[codes].reshape(cells.shape)


def _number(cell: Any, mark: str) -> float:
    return read_number(_bare(cell), mark) if isinstance(cell, str) else cell if is_number(cell) else np.nan


def _decimal_mark(cells: list[Any], separator: str | None, source: Source) -> str:
    """Go by the cells that only one mark can read. Failing that, 1,234 and 1.234 are whole people."""
    texts = [each for each in cells if isinstance(each, str) and ("." in each or "," in each)]
    point, comma = (np.array([_number(each, mark) for each in texts]) for mark in ".,")
    only_point, only_comma = (
        np.count_nonzero(np.isnan(b) & ~np.isnan(a)) for a, b in [(point, comma), (comma, point)]
    )
    if only_point != only_comma:
        return "." if only_point > only_comma else ","
    larger = np.flatnonzero(comma > point)
    if not len(larger):
        return "."
    k, mark = larger[0], "." if separator == "," or not source.options.counts else ","
    if separator != ";" or mark == ".":
        source.warn(
            f"{show(texts[k])} is {point[k]:.12g} with decimal='.' but {comma[k]:.12g} with decimal=','. "
            f"It was read as {_number(texts[k], mark):.12g}: say which is meant."
        )
    return mark
