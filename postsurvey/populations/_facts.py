"""The chosen figures of a table, one to a row, with a code for each dimension that divides them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from postsurvey._messages import listing
from postsurvey._typing import Bools, Floats, Ints
from postsurvey.populations._dimensions import Dimension, combinations
from postsurvey.populations._selection import Selection

#: The most other cells at which the levels of a dimension are compared.
_ACROSS = 200


@dataclass(eq=False)
class Facts:
    selection: Selection
    by: Sequence[Dimension]
    codes: dict[Dimension, Ints]
    values: Floats
    #: Each figure as the table has it.
    cells: NDArray[Any]
    #: The level of each dimension that is the total of the others, if there is one.
    totals: dict[Dimension, int]

    def keep(self, rows: Bools) -> None:
        self.codes = {each: codes[rows] for each, codes in self.codes.items()}
        self.values, self.cells = self.values[rows], self.cells[rows]
        if not self.wanted.any():
            names = " and ".join(repr(each.title) for each in self.by)
            remedy = (
                " together. Read each alone, and rake to them." if len(self.by) > 1 else ", only a total."
            )
            raise self.selection.source.error(f"It does not give counts by {names}{remedy}")

    def drop(self, dimension: Dimension, levels: Sequence[int], reason: str) -> None:
        if labels := [dimension.labels[k] for k in levels if dimension.labels[k]]:
            self.selection.left_out.append(f"{dimension.title} {listing(labels)}: {reason}")
        self.keep(~np.isin(self.codes[dimension], levels))

    def levels(self, dimension: Dimension, rows: Bools | slice = slice(None)) -> list[int]:
        """Return the levels that occur, other than the total, in the table's order."""
        return [k for k in pd.unique(self.codes[dimension][rows]).tolist() if k != self.totals.get(dimension)]

    def is_total(self, dimension: Dimension) -> Bools:
        return self.codes[dimension] == self.totals.get(dimension, -1)

    @property
    def wanted(self) -> Bools:
        """The figures that are a total over none of the dimensions asked for."""
        return ~np.logical_or.reduce([self.is_total(each) for each in self.by])

    def key(self, dimensions: Sequence[Dimension]) -> Ints:
        return combinations(((each, self.codes[each]) for each in dimensions), len(self.values))

    def others(self, *dimensions: Dimension) -> list[Dimension]:
        return [each for each in self.codes if each not in dimensions]

    def across(self, rows: Ints, *dimensions: Dimension) -> Floats:
        """Lay the figures out by `rows`, which number the levels of some dimensions, and by the others."""
        columns = self.key(self.others(*dimensions))
        used = columns < _ACROSS
        table = np.full((rows.max() + 1, min(columns.max() + 1, _ACROSS)), np.nan)
        table[rows[used], columns[used]] = self.values[used]
        return table

    def named(self, rows: Bools | Ints) -> str:
        """Write the labels of some figures."""
        dimensions = [each for each in self.codes if each in self.by or len(pd.unique(self.codes[each])) > 1]
        labels = zip(
            *(np.array(each.labels, dtype=object)[self.codes[each][rows]] for each in dimensions), strict=True
        )
        return listing(dict.fromkeys(tuple(filter(None, each)) or ("Total",) for each in labels))


def facts_of(
    selection: Selection,
    by: Sequence[Dimension],
    others: Sequence[Dimension],
    values: Floats,
    cells: NDArray[Any],
) -> Facts:
    """Unfold the figures of the chosen rows and columns."""
    codes = {
        each: np.broadcast_to(np.expand_dims(selection.codes(each), 1 - each.axis), values.shape).ravel()
        for each in [*by, *others]
    }
    return Facts(selection, by, codes, values.ravel(), cells.ravel(), {})
