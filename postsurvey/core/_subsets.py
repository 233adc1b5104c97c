"""Narrowing a design, adding columns to it, and reading conditions on its rows."""

from collections.abc import Container, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from postsurvey._messages import counted, listing, warn
from postsurvey._typing import Bools, Floats, Label, Truths
from postsurvey.core._inputs import aligned, both
from postsurvey.core._state import Notice, State
from postsurvey.errors import SurveyError
from postsurvey.formula._evaluate import evaluate
from postsurvey.formula._precision import with_thresholds_met
from postsurvey.formula._syntax import Name, Node
from postsurvey.formula._terms import read_condition
from postsurvey.formula._values import Logical, as_column
from postsurvey.tables._columns import Columns, floats, kind_of


def subset(state: State, condition: Truths) -> State:
    if isinstance(condition, str):
        value = evaluate(read_condition(condition, state.columns), state.columns)
        truth = value.values if isinstance(value, Logical) else None
    else:
        series = per_row(state, condition, "The condition")
        truth = floats(series) if kind_of(series) == "logicals" else None
    if truth is None:
        raise condition_error()
    inside = both(state.inside, truth == 1)
    assert inside is not None
    if not inside.any():
        name = condition if isinstance(condition, str) else getattr(condition, "name", None)
        shown = repr(name) if isinstance(name, str) else "the condition"
        warn(f"No row meets {shown}, so the subset is empty. Check its labels and values.")
    unknown = state.columns.count(np.isnan(truth), state.active)
    notices = state.notices + unknown_condition(condition, unknown)
    return replace(state, inside=inside, notices=notices).within(inside)


def assign(state: State, columns: Mapping[str, object]) -> State:
    for name, source in columns.items():
        known = state.columns
        if not isinstance(source, str):
            values = per_row(state, source, f"Column {name!r}").array
        else:
            values = column_of(read_condition(source, known), known)
        state = replace(state, columns=known.assign({name: values}))
    return state


def column_of(node: Node, columns: Columns) -> Any:
    """Return an expression's values in the form that a frame holds them."""
    if isinstance(node, Name) and not columns.is_outside(node.name):
        return columns.series(node.name).array
    return as_column(evaluate(with_thresholds_met(node, columns.is_single, True), columns), columns.as_r)


def condition_error() -> SurveyError:
    return SurveyError(
        "A subset's condition must be true or false in each row. Write a comparison, such as 'employed == 1'."
    )


def unknown_condition(condition: Truths, rows: int) -> tuple[Notice, ...]:
    """Say that a subset left out rows for which its condition is missing, if there are any."""
    name = condition if isinstance(condition, str) else getattr(condition, "name", None)
    shown = "its condition" if name is None else repr(name)
    return (
        (Notice(f"The subset leaves out {counted(rows, 'row')} for which {shown} is missing."),)
        if rows
        else ()
    )


def check_new_name(name: str, columns: Container[Label]) -> None:
    if name in columns:
        raise SurveyError(f"The data already has a column {name!r}. Choose another name with weight=.")


def per_row(state: State, values: Any, what: str) -> pd.Series:
    """Take values for the rows of `frame`, or for the whole sample, and cover the whole sample."""
    values = values(state.frame) if callable(values) else values
    index = state.columns.frame.index
    if state.inside is None or np.ndim(values) == 0 or len(values) == len(index):
        return aligned(values, index, what)
    series = aligned(values, index[state.inside], what)
    series = series.astype("boolean") if series.dtype == bool else series
    return series.set_axis(np.flatnonzero(state.inside)).reindex(range(len(index)))


def read_flags(state: State, condition: Truths, what: str) -> Floats:
    """Return 1, 0 or NaN for each row, from a condition or a column of indicators. Unweighted rows get 0."""
    if isinstance(condition, str):
        series = pd.Series(as_column(evaluate(state.expression(condition), state.columns)))
    else:
        series = per_row(state, condition, what)
    values = None if kind_of(series) == "labels" else floats(series)
    if values is not None and state.active is not None:
        values = np.where(state.active, values, 0.0)
    if values is None or not ((values == 0) | (values == 1) | np.isnan(values)).all():
        raise SurveyError(
            f"{what} must be true or false, or 1 or 0, but has {listing(series.dropna().unique())}. "
            "Write a comparison, such as 'status == 1'."
        )
    return values


def read_response(state: State, responded: Truths) -> Bools:
    flags = read_flags(state, responded, "responded=")
    if missing := np.count_nonzero(np.isnan(flags)):
        raise SurveyError(
            f"responded= is missing in {counted(missing, 'row')}, but must be true or false in every "
            "weighted row. Make it 0 for a row that did not respond."
        )
    if not flags.any():
        raise SurveyError("No weighted row responded. Check responded=.")
    return flags == 1
