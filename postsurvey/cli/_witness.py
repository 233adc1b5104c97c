"""A few of a column's cells, which the careful reader types as it would type them all.

Its rules ask whether any cell, or every cell, has some form. So repeats can go, and among many
distinct cells, those that differ only in their digits.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from postsurvey.files._layout import tidy
from postsurvey.files._values import FEW, NOT_A_NUMBER, SAMPLED, most_labels

_NINES = bytes.maketrans(b"012345678", b"9" * 9)


def flagged(cell: str) -> str:
    """Return SQL that puts before a cell all that its digits can tell: is it whole, and is the first a 0?"""
    number = f"TRY_CAST({cell} AS DOUBLE)"
    whole = f"{number} = floor({number}) AND abs({number}) < 2 ** 53"
    zero = f"regexp_matches({cell}, '^[^0-9]*0')"
    return f"concat(CASE WHEN {whole} THEN 'w' ELSE '-' END, CASE WHEN {zero} THEN 'z' ELSE '-' END, {cell})"


class Witness:
    """Takes the `flagged` cells of a column of so many rows, in order."""

    def __init__(self, rows: int) -> None:
        self._first: list[str] = []
        self._distinct: set[str] = set()
        self._by_shape: dict[str, str] = {}
        self._most = max(FEW, most_labels(rows)) + len(NOT_A_NUMBER)

    @property
    def is_free_text(self) -> bool:
        """Whether it has too many shapes to keep. Only cells that would change as labels are then added."""
        return len(self._by_shape) > self._most

    @property
    def cells(self) -> list[str]:
        """The first that are not missing, as they come, and then the others."""
        distinct = {each[2:] for each in (*self._distinct, *self._by_shape.values())}
        return [*self._first, *sorted(distinct.difference(self._first))]

    def add(self, cells: pa.Array) -> None:
        if len(self._first) < SAMPLED:
            texts = pc.utf8_slice_codeunits(cells, 2)
            present = texts.filter(pc.invert(pc.is_in(texts, pa.array(NOT_A_NUMBER, texts.type))))
            self._first += present[: SAMPLED - len(self._first)].to_pylist()
        cells = pc.unique(cells)
        if self.is_free_text:
            odd = [
                each for each in cells.to_pylist() if tidy(each[2:]) != each[2:] or each[2:] in NOT_A_NUMBER
            ]
            self._distinct.update(odd[: len(NOT_A_NUMBER) + 1])
            return
        if len(self._distinct) <= FEW:
            self._distinct.update(cells[: FEW + 1].to_pylist())
        valid, offsets, data = cells.buffers()
        nines = pa.py_buffer(data.to_pybytes().translate(_NINES))
        shapes = pa.Array.from_buffers(cells.type, len(cells), [valid, offsets, nines]).dictionary_encode()
        examples = cells.take(np.unique(shapes.indices.to_numpy(), return_index=True)[1])
        self._by_shape.update(zip(shapes.dictionary.to_pylist(), examples.to_pylist(), strict=True))
