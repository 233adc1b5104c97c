"""The rows that a spreadsheet's user adds below the data: sums, with or without a label, and averages."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from postsurvey._typing import Floats, Label
from postsurvey.files._values import NOT_A_NUMBER
from postsurvey.tables._numbers import is_number, read_number
from postsurvey.tables._totals import adds_up, says_total

_MEAN = re.compile(r"(mean|average|avg|mittelwert|moyenne|promedio)[:.]?", re.IGNORECASE)
_OTHER = re.compile(r"(median|min(imum)?|max(imum)?|count|sd|std?\.? ?(dev)?)[:.]?", re.IGNORECASE)
_MOST_ROWS = 8
#: A last row is suspected by comparison with this many first ones.
_HEAD = 100


def figures(cells: Any, decimal: str) -> Floats:
    """Return cells as numbers, NaN where they are not."""
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "if":
        return cells.astype(float)
    read = (read_number(x, decimal) if isinstance(x, str) else x if is_number(x) else np.nan for x in cells)
    return np.fromiter(read, float, len(cells))


def suspects(cells: NDArray[Any]) -> list[int]:
    """Return the counts of last rows that may sum up the others, from the two ends of the table alone."""
    return [
        size
        for size in range(1, min(_MOST_ROWS, len(cells) - 3) + 1)
        if all(_stands_apart(row, cells[:-size][:_HEAD]) for row in cells[-size:])
    ]


def summary_rows(cells: NDArray[Any]) -> int:
    """Count the last rows that sum up the others. A median or a count passes beside a sum or an average."""
    for size in suspects(cells):
        checked = [row for row in cells[-size:] if not _has(_OTHER, row)]
        if checked and all(_sums_up(row, cells[:-size]) for row in checked):
            return size
    return 0


def _has(label: re.Pattern[str], row: Iterable[Label]) -> bool:
    return any(isinstance(cell, str) and label.fullmatch(cell) for cell in row)


def _is_label(cell: Label) -> bool:
    return says_total(cell) or _has(_MEAN, [cell]) or _has(_OTHER, [cell])


def _stands_apart(row: NDArray[Any], head: NDArray[Any]) -> bool:
    """Tell a row of numbers with a label that no other has, or with such a gap and mostly larger numbers."""
    numbers = [k for k, cell in enumerate(row) if is_number(cell)]
    others = sorted(set(range(len(row))).difference(numbers))
    if not (numbers and all(row[k] in NOT_A_NUMBER or _is_label(row[k]) for k in others)):
        return False
    unique = [row[k] for k in others if row[k] not in head[:, k].tolist()]
    if not unique or any(map(_is_label, unique)):
        return bool(unique)
    return 2 * sum(_exceeds(row[k], head[:, k]) for k in numbers) >= len(numbers)


def _exceeds(cell: Label, column: NDArray[Any]) -> bool:
    readings = (figures([cell, *column], decimal) for decimal in ".,")
    return any(each[0] > np.nanmax(each[1:], initial=0) for each in readings)


def _sums_up(row: NDArray[Any], above: NDArray[Any]) -> bool:
    """Tell whether each number is its column's sum, or its mean if the row says so."""
    mean, most = _has(_MEAN, row), 0
    for k in (k for k, cell in enumerate(row) if is_number(cell)):
        if (parts := next(_fitting(row[k], above[:, k], mean), None)) is None:
            return False
        most = max(most, int(np.count_nonzero(parts)))
    return most > 2  # Two numbers add up to a third too easily.


def sums_in(row: NDArray[Any], columns: Any) -> dict[int, bool]:
    """Tell, for the place of each number in a row, whether it is the sum of that column."""
    numbers = [k for k, cell in enumerate(row) if is_number(cell)]
    return {k: any(len(parts) > 1 for parts in _fitting(row[k], columns[k])) for k in numbers}


def _fitting(cell: Label, column: NDArray[Any], mean: bool = False) -> Iterator[Floats]:
    """Yield a column's numbers under each decimal mark that makes a cell their sum, or their mean."""
    for decimal in ".,":
        parts = figures(column, decimal)
        if _fits(figures([cell], decimal)[0], parts := parts[np.isfinite(parts)], mean):
            yield parts


def _fits(figure: float, parts: Floats, mean: bool) -> bool:
    if not (len(parts) and np.isfinite(figure)):
        return False
    if not mean:
        return adds_up(parts, figure)
    digits = next((k for k in range(10) if round(figure, k) == figure), 10)
    # A whole number may be an answer that lies near the mean, so it must be within 1% too.
    allowance = 0.5 * 10.0**-digits if digits else min(0.5, 0.01 * abs(figure))
    return bool(abs(parts.mean() - figure) <= allowance + 1e-9 * abs(figure))
