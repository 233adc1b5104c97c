"""Sums over many long columns at once, a block of rows at a time, without a copy of them."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray
from scipy import sparse

from postsurvey._typing import Floats, Ints

#: Gives some variables' values in a run of rows.
Values: TypeAlias = Callable[[slice], Sequence[Floats]]

# A block of the columns, and one of the values spread out by domain, each hold about this many cells.
_CELLS = 1_280_000
# With more domains than this, a sparse product beats a dense one.
_FEW_DOMAINS = 32


class Wide:
    """Columns of one length and of any number type. `owner` keeps them from being written to."""

    def __init__(self, columns: Sequence[NDArray[Any]], owner: object = None) -> None:
        self.columns, self.owner = tuple(columns), owner
        self.rows = len(columns[0])

    def block(self, part: slice, whole: NDArray[Any] | None) -> Floats:
        """Return a run of rows as floats, columns by rows. `whole` is what `_as_matrix` gave."""
        if whole is None:
            return np.array([column[part] for column in self.columns], dtype=float)
        return np.asarray(whole[:, part], dtype=float)

    def runs(self, step: int) -> list[slice]:
        return [slice(start, min(start + step, self.rows)) for start in range(0, self.rows, step)]

    def totals(self, values: Values, domain: Ints | None, width: int) -> Floats:
        """Return the sums of each column times each variable: variables by columns by domains."""
        count, variables, whole = len(self.columns), len(values(slice(0, 1))), self._as_matrix()
        few = width <= _FEW_DOMAINS
        step = max(_CELLS // max(count, variables * width if few else variables), 256, width)

        def sums_of(part: slice) -> Floats:
            block = self.block(part, whole)
            table = _by_domain(values(part), None if domain is None else domain[part], width, few)
            with np.errstate(invalid="ignore"):
                return block @ table if few else (table.T @ block.T).T

        sums = reduce(np.add, map(sums_of, self.runs(step)))
        return sums.reshape(-1, variables, width).transpose(1, 0, 2)

    def take(self, rows: Ints) -> Floats:
        """Return some rows as floats, columns by rows."""
        return np.array([column[rows] for column in self.columns], dtype=float)

    def rank(self, scale: Floats | None, rows: Ints | None) -> int:
        """Return the rank of the chosen rows, each times its `scale`. A few usually show it to be full."""

        def gram(some: Ints) -> Floats:
            block = self.take(some) if scale is None else self.take(some) * scale[some]
            return block @ block.T

        chosen = np.arange(self.rows) if rows is None else rows
        step = max(len(chosen) // (8 * len(self.columns)), 1)
        rank = gram_rank(gram(chosen[::step]))
        if rank == len(self.columns) or step == 1:
            return rank
        return gram_rank(reduce(np.add, (gram(chosen[k : k + 4096]) for k in range(0, len(chosen), 4096))))

    def _as_matrix(self) -> NDArray[Any] | None:
        """View the columns as one matrix, if they lie evenly spaced in one array, as is usual in pandas."""
        first = self.columns[0]
        alike = all(
            each.base is first.base and (each.dtype, each.strides) == (first.dtype, first.strides)
            for each in self.columns
        )
        gaps = set(np.diff([each.ctypes.data for each in self.columns]).tolist())
        if not alike or first.base is None or len(gaps) != 1 or min(gaps) <= 0:
            return None
        return as_strided(first, (len(self.columns), self.rows), (*gaps, *first.strides), writeable=False)


def gram_rank(gram: Floats) -> int:
    """Return the rank of X from X'X, counting what is below 1e-5 of a column's length as nothing."""
    lengths = np.sqrt(gram.diagonal())
    lengths = np.where(lengths > 0, lengths, 1.0)
    return int(np.count_nonzero(np.linalg.eigvalsh(np.nan_to_num(gram / lengths / lengths[:, None])) > 1e-10))


def _by_domain(values: Sequence[Floats], domain: Ints | None, width: int, few: bool) -> Any:
    """Lay values out as rows by (variable, domain), with zeros outside each row's domain."""
    if domain is None:
        return np.array(values).T
    rows, variables = len(domain), len(values)
    if not few:
        columns = (domain[:, None] + width * np.arange(variables)).ravel()
        starts = np.arange(0, len(columns) + 1, variables)
        return sparse.csr_array((np.column_stack(values).ravel(), columns, starts), (rows, variables * width))
    table = np.zeros(rows * variables * width)
    place = np.arange(0, len(table), variables * width)
    place += domain
    for k, each in enumerate(values):
        table[k * width :][place] = each
    return table.reshape(rows, -1)
