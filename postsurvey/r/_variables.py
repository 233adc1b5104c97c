"""The variables of a formula, with the levels and names that R gives them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from postsurvey._messages import listing, warn
from postsurvey._typing import Bools, Floats, Spec
from postsurvey.core._inputs import both
from postsurvey.core._reading import Scope, Variable, missing_note
from postsurvey.core._state import State
from postsurvey.core._statistic import Measure
from postsurvey.errors import SurveyError
from postsurvey.formula._evaluate import evaluate
from postsurvey.formula._matrix import finite_numbers
from postsurvey.formula._syntax import Node, deparse
from postsurvey.formula._terms import read_nodes
from postsurvey.formula._values import Logical, as_labels, is_missing
from postsurvey.r._view import held_rows
from postsurvey.tables._codes import Coded, levels_in_use
from postsurvey.tables._labels import label_text


@dataclass(frozen=True, eq=False)
class Column:
    """A number for each row, 0 in the rows where its variable is `missing`."""

    name: Any
    measure: Measure
    variable: Any
    missing: Bools | None


def nodes_of(design: State, formula: Spec) -> list[Node]:
    """Return a formula's variables. R's summaries take ``a:b`` as the two of them."""
    if not (nodes := read_nodes(formula, design.columns)):
        raise SurveyError(f"The formula {formula!r} names no variable. Write one such as '~income'.")
    return nodes


def value_of(design: State, node: Node) -> Floats | Coded:
    """Evaluate a variable. A logical has both levels, and a categorical column all its categories."""
    value = evaluate(node, design.columns)
    if isinstance(value, Logical):
        return Coded(np.nan_to_num(value.values, nan=-1).astype(np.intp), np.array([False, True]))
    return value.in_full() if isinstance(value, Coded) else value


def labels_of(design: State, node: Node) -> Coded:
    """Evaluate a variable as labels. Numbers have only the levels that R's design still has rows of."""
    value = value_of(design, node)
    return value if isinstance(value, Coded) else _in_held_rows(design, as_labels(value))


def _in_held_rows(design: State, column: Coded) -> Coded:
    held = held_rows(design)
    return column if held is None else levels_in_use(column, held & (column.codes >= 0))


def read_columns(design: State, formula: Spec, scope: Scope, numeric: bool = False) -> list[Column]:
    """Return each variable's numbers, or an indicator for each of its levels.

    With `numeric`, a logical is one column of 0 and 1, and labels are an error.
    """
    columns = []
    for node in nodes_of(design, formula):
        name, value = deparse(node), value_of(design, node)
        if numeric and isinstance(value, Coded):
            if value.levels.dtype != bool:
                raise SurveyError(
                    f"Numbers are needed, but {name!r} holds the labels {listing(value.levels)}."
                )
            value = value.spread(value.levels.astype(float), np.nan)
        if not isinstance(value, Coded):
            numbers, missing = finite_numbers(name, value, scope.inside, design.columns)
            columns.append(Column(name, numbers, name, missing))
            continue
        if not len(value.levels):
            raise SurveyError(f"Column {name!r} is missing in every row.")
        missing, parts = value.missing(), zip(value.levels, Variable(name, value).measures(), strict=True)
        columns += [Column(f"{name}{label_text(level)}", each, name, missing) for level, (_, each) in parts]
    return columns


def complete(scope: Scope, columns: Sequence[Column]) -> Scope:
    """Leave out the rows that lack any variable, as a domain."""
    kept = scope
    for name, missing in {each.variable: each.missing for each in columns}.items():
        if missing is not None and (
            count := int(np.count_nonzero(missing if scope.inside is None else missing & scope.inside))
        ):
            kept = kept.keeping(~missing, missing_note(name, count, True))
    return kept


def spoiled(scope: Scope, columns: Sequence[Column]) -> Bools:
    """Return, domains by columns, where a missing value makes the estimate missing, and warn of it."""
    found = np.zeros((scope.width, len(columns)), dtype=bool)
    for k, each in enumerate(columns):
        if each.missing is not None:
            found[:, k] = Scope(both(each.missing, scope.inside), scope.domains).sizes(0) > 0
    if found.any():
        names = dict.fromkeys(columns[k].variable for k in np.flatnonzero(found.any(axis=0)).tolist())
        warn(
            f"{listing(names)} has missing values, so the estimate is missing too. "
            "Pass na_rm=True to leave them out."
        )
    return found


def observed(view: State, formula: Spec, scope: Scope) -> Scope:
    """Keep the rows that have every variable, without a note."""
    for node in read_nodes(formula, view.columns):
        scope = scope.keeping(~is_missing(evaluate(node, view.columns)))
    return scope
