"""R's unweighted summaries of a column, such as ``mean(x)``. Only ported expressions have them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from postsurvey._typing import Bools, Floats, Ints
from postsurvey.errors import FormulaError
from postsurvey.formula._values import Logical, Value, as_labels, as_numbers, constants, flag, length
from postsurvey.tables._codes import compress
from postsurvey.tables._columns import Columns


class Pool:
    """The rows that a summary sees, by group. Without groups, a summary is a constant."""

    def __init__(self, columns: Columns) -> None:
        self.rows, self.groups = columns.rows, columns.groups
        self.seen: Bools | slice = slice(None) if columns.seen is None else columns.seen
        self.codes: Ints = (np.zeros(self.rows, np.intp) if self.groups is None else self.groups)[self.seen]
        self.size = 1 if self.groups is None else int(self.groups.max()) + 1

    def take(self, values: Any) -> Any:
        return np.broadcast_to(values, self.rows)[self.seen]

    def sums(self, values: Any) -> Floats:
        return np.bincount(self.codes, self.take(values), self.size).astype(float)

    def spread(self, by_group: Floats) -> Floats:
        return by_group if self.groups is None else by_group[self.groups]

    def reduced(self, method: str, numbers: Floats, na_rm: Value | None, *arguments: float) -> Floats:
        """Apply one of pandas' reductions to each group."""
        grouped = pd.Series(self.take(numbers)).groupby(self.codes)
        found = getattr(grouped, method)(*arguments).reindex(range(self.size)).to_numpy(float)
        return self.spread(
            found if flag(na_rm, False) else np.where(self.sums(np.isnan(numbers)), np.nan, found)
        )


def _column(pool: Pool, x: Value) -> Value:
    if isinstance(x, tuple) or length(x) != pool.rows:
        raise FormulaError("A summary needs a column, not constants.")
    return x


def _numbers(pool: Pool, x: Value) -> Floats:
    return as_numbers(_column(pool, x))


def _reduction(method: str, pool: Pool, x: Value, *, na_rm: Value | None = None) -> Floats:
    return pool.reduced(method, _numbers(pool, x), na_rm)


def _sum(pool: Pool, x: Value, *, na_rm: Value | None = None) -> Floats:
    numbers = _numbers(pool, x)
    return pool.spread(
        pool.sums(np.where(np.isnan(numbers), 0.0, numbers) if flag(na_rm, False) else numbers)
    )


def _count(pool: Pool) -> Floats:
    return pool.spread(pool.sums(1.0))


def _length(pool: Pool, x: Value) -> Floats:
    _column(pool, x)
    return _count(pool)


def _weighted_mean(pool: Pool, x: Value, w: Value, *, na_rm: Value | None = None) -> Floats:
    numbers = _numbers(pool, x)
    weights = np.where(np.isnan(numbers) & flag(na_rm, False), 0.0, as_numbers(w))
    return pool.spread(pool.sums(np.where(weights == 0, 0.0, weights * numbers)) / pool.sums(weights))


def _quantile(
    pool: Pool, x: Value, probs: Value = (0, 0.25, 0.5, 0.75, 1), na_rm: Value | None = None
) -> Value:
    found = [pool.reduced("quantile", _numbers(pool, x), na_rm, share) for share in constants(probs)]
    if len(found) > 1 and pool.groups is not None:
        raise FormulaError("By group, quantile() takes one share. Give each a column of its own.")
    return found[0] if len(found) == 1 else tuple(constants(each)[0] for each in found)


def _distinct(pool: Pool, x: Value, *, na_rm: Value | None = None) -> Floats:
    column = as_labels(_column(pool, x))
    width = len(column.levels) + 1
    pairs = compress(pool.codes * width + pool.take(column.codes) + 1, pool.size * width)[1]
    pairs = pairs[pairs % width > 0] if flag(na_rm, False) else pairs
    return pool.spread(np.bincount(pairs // width, minlength=pool.size).astype(float))


def _settled(decisive: bool, pool: Pool, x: Value, *, na_rm: Value | None = None) -> Logical:
    """One TRUE settles any(), and one FALSE all(), even if other values are missing."""
    numbers = _numbers(pool, x)
    found = pool.sums(np.abs(numbers) > 0 if decisive else numbers == 0) > 0
    unknown = ~found & (pool.sums(np.isnan(numbers)) > 0) & (not flag(na_rm, False))
    return Logical(pool.spread(np.where(unknown, np.nan, found == decisive)))


AGGREGATES: dict[str, Callable[..., Value]] = {
    **{name: partial(_reduction, name) for name in ("mean", "median", "min", "max", "var")},
    "sd": partial(_reduction, "std"),
    "sum": _sum,
    "n": _count,
    "length": _length,
    "n_distinct": _distinct,
    "weighted.mean": _weighted_mean,
    "quantile": _quantile,
    "any": partial(_settled, True),
    "all": partial(_settled, False),
}
