"""dplyr's groups: a missing label makes a group, and the last variable varies fastest."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from postsurvey._messages import listing
from postsurvey._typing import Ints, Label
from postsurvey.core._holder import with_state
from postsurvey.core._reading import Scope
from postsurvey.core._state import State
from postsurvey.core._subsets import column_of
from postsurvey.design._survey import SurveyDesign
from postsurvey.errors import SurveyError
from postsurvey.formula._evaluate import TRUTHS, learns_from_rows
from postsurvey.formula._functions import MAX_LEVELS
from postsurvey.formula._syntax import Node, names_in
from postsurvey.formula._values import taken
from postsurvey.r._view import as_r, held_rows, read_design, reading_r
from postsurvey.tables._codes import Coded, Groups, cross, object_array
from postsurvey.tables._columns import Columns
from postsurvey.tables._sums import split_by

#: The columns of each term of `group_by`. ``interact(a, b)`` is one term of two.
Terms = tuple[tuple[str, ...], ...]


@dataclass(frozen=True, eq=False)
class Grouped:
    """A design and its groups. Without terms, all its rows are one group."""

    design: SurveyDesign
    terms: Terms
    #: If not, every level of a factor makes a group, with rows or without.
    drop: bool = True

    @cached_property
    def view(self) -> State:
        return as_r(self.design)

    @property
    def state(self) -> State:
        """The design's own state, with R's meaning for expressions."""
        return reading_r(read_design(self.design))

    @property
    def names(self) -> list[str]:
        return [name for term in self.terms for name in term]

    @cached_property
    def factors(self) -> list[Coded]:
        return [self.view.columns.coded(name).in_full() for name in self.names]

    @cached_property
    def _coded(self) -> tuple[Ints, Ints]:
        """Each row's group, and each group's level of every variable. Missing is the level after the last."""
        held = held_rows(self.view)
        if not self.terms:
            return np.zeros(self.view.columns.rows, np.intp), np.zeros((1, 0), np.intp)
        if held is not None and not held.any():
            raise SurveyError(f"No rows are left, so there are no groups of {listing(self.names)}.")
        sizes = [len(each.levels) + 1 for each in self.factors]
        filled = [Coded(each.codes % n, np.arange(n)) for each, n in zip(self.factors, sizes, strict=True)]
        found = cross(filled, self.names, held)
        keys = np.column_stack(found.labels)
        if self.drop:
            return found.codes, keys
        if prod(n for each, n in zip(self.factors, sizes, strict=True) if _is_factor(each)) > MAX_LEVELS:
            raise SurveyError(f"_drop=False would make over {MAX_LEVELS:,} groups of {listing(self.names)}.")
        place = {key: k for k, key in enumerate(_expanded(keys, self.factors))}
        return np.array([place[tuple(key)] for key in keys.tolist()])[found.codes], np.array(list(place))

    @property
    def codes(self) -> Ints:
        return self._coded[0]

    @property
    def keys(self) -> Ints:
        return self._coded[1]

    @property
    def size(self) -> int:
        return len(self.keys)

    @cached_property
    def domains(self) -> Groups | None:
        if not self.terms:
            return None
        labels = (
            object_array([*each.levels, "NA"])[key]
            for each, key in zip(self.factors, self.keys.T, strict=True)
        )
        counts = self.view.columns.count_by(self.codes, self.size, held_rows(self.view))
        return Groups(self.codes, counts, tuple(self.names), tuple(labels))

    @cached_property
    def members(self) -> Sequence[Ints]:
        """Each group's rows, of those that R's design has."""
        held = held_rows(self.view)
        rows = np.arange(self.view.columns.rows) if held is None else np.flatnonzero(held)
        return split_by(rows, self.codes[rows], self.size)

    @property
    def scope(self) -> Scope:
        return Scope(self.view.active, self.domains)

    @property
    def columns(self) -> Columns:
        """The columns, with summaries such as ``mean(x)`` taken by group."""
        return self.view.columns.within(self.view.columns.env, self.codes if self.terms else None)

    def with_columns(self, columns: Columns) -> "Grouped":
        """Return the same groups of a design with other columns."""
        new = replace(
            self, design=with_state(self.design, replace(read_design(self.design), columns=columns))
        )
        vars(new).update(_coded=self._coded, factors=self.factors, domains=self.domains)
        return new

    def seeing(self, values: Mapping[Label, Any]) -> "Grouped":
        """Return the same groups, with more outside values."""
        columns = read_design(self.design).columns
        return self.with_columns(columns.within({**columns.env, **values})) if values else self

    def subsets(self) -> Iterator[SurveyDesign]:
        """Yield each group as a design."""
        state = read_design(self.design)
        for each in Scope(state.inside, self.domains).each():
            yield with_state(self.design, replace(state, inside=each.inside))

    def labels(self, k: int, keys: Ints) -> pd.Series:
        """Return the labels of variable `k` at some levels, in the type of its column."""
        levels, dtype = self.factors[k].levels, self.view.columns.series(self.names[k]).dtype
        keys = np.where(keys < len(levels), keys, -1)
        if isinstance(dtype, pd.CategoricalDtype):
            return pd.Series(pd.Categorical.from_codes(keys, dtype=dtype))
        own = dtype if isinstance(dtype, pd.api.extensions.ExtensionDtype) else None
        return pd.Series(levels.tolist(), dtype=own).reindex(keys).reset_index(drop=True)

    def key_frame(self) -> pd.DataFrame:
        labels = {name: self.labels(k, self.keys[:, k]) for k, name in enumerate(self.names)}
        return pd.DataFrame(labels, pd.RangeIndex(self.size))

    def column(self, node: Node) -> pd.Series:
        """Evaluate an expression for every row. It takes its levels, range and summaries from each group."""
        columns = self.columns
        if not (self.terms and learns_from_rows(node)):
            return pd.Series(column_of(node, columns), copy=False)
        used = [
            columns.resolve(name)
            for name in names_in(node)
            if name in columns or name not in {*columns.env, *TRUTHS}
        ]
        frame, members, parts = columns.frame[used], [rows for rows in self.members if len(rows)], []
        for rows in members:
            env = {name: taken(each, rows) for name, each in columns.env.items()}
            parts.append(
                pd.Series(column_of(node, Columns(frame.iloc[rows]).reading(True, None).within(env)))
            )
        if isinstance(parts[0].dtype, pd.CategoricalDtype):
            parts = [
                pd.Series(union_categoricals(parts, ignore_order=len({each.dtype for each in parts}) > 1))
            ]
        return pd.concat(parts).set_axis(np.concatenate(members)).reindex(range(columns.rows))


def _is_factor(column: Coded) -> bool:
    return column.categories is not None or any(isinstance(each, str) for each in column.levels[:1])


def _expanded(keys: Ints, factors: Sequence[Coded]) -> Iterator[tuple[int, ...]]:
    """Yield the groups with every level of each factor. Other variables have only the values that occur."""
    if not factors:
        yield ()
        return
    count = len(factors[0].levels)
    levels = {*keys[:, 0].tolist(), *(range(count) if _is_factor(factors[0]) else ())}
    for level in sorted(levels) or [count]:
        yield from ((level, *rest) for rest in _expanded(keys[keys[:, 0] == level, 1:], factors[1:]))
