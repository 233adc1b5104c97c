"""Evaluating a tree over a frame's columns. Names mean columns and nothing else."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from typing import Any, cast

import numpy as np
import pandas as pd

from postsurvey._messages import held_warnings, listing, suggestion, warn
from postsurvey._typing import Floats, Label
from postsurvey.errors import FormulaError, SurveyError
from postsurvey.formula._aggregates import AGGREGATES, Pool
from postsurvey.formula._functions import CASES, FUNCTIONS, HIDDEN, IN_R, LEARNING, LEVELLING, interaction
from postsurvey.formula._operators import binary, unary
from postsurvey.formula._precision import with_thresholds_met
from postsurvey.formula._recoding import recode
from postsurvey.formula._syntax import (
    Call,
    Literal,
    Name,
    Node,
    Operation,
    Unary,
    calls_in,
    deparse,
    parts_of,
)
from postsurvey.formula._terms import Term, term_name
from postsurvey.formula._values import (
    LONG,
    Logical,
    Matrix,
    Value,
    as_labels,
    as_numbers,
    constant,
    constants,
    length,
    single,
    stretch,
)
from postsurvey.tables._codes import Coded, levels_in_use
from postsurvey.tables._columns import Columns, floats, kind_of

TRUTHS = {"T": True, "F": False, "True": True, "False": False}
_PORTED = IN_R | AGGREGATES
_KEYWORDS = {"from": "start", "length": "length_out", "len": "length_out"}


def evaluate(node: Node, columns: Columns) -> Floats | Logical | Coded:
    """Return the value of an expression in every row."""
    value = evaluate_predictor(node, columns)
    if not isinstance(value, Matrix):
        return value
    with _explained(node):
        return as_numbers(value if len(value.names) > 1 else value.values[0])


def evaluate_predictor(node: Node, columns: Columns) -> Floats | Logical | Coded | Matrix:
    """Return the value of a model's variable, which may be several columns."""
    if _is_column(node, columns):
        return _column(deparse(node), columns)
    with _explained(node):
        value = _value(with_thresholds_met(node, columns.is_single), columns)
        if isinstance(value, Matrix):
            return Matrix(np.broadcast_to(value.values, (len(value.names), columns.rows)), value.names)
        return stretch(value, columns.rows)


def _is_column(node: Node, columns: Columns) -> bool:
    return (isinstance(node, Name) and not columns.is_outside(node.name)) or columns.repeats is not None


def evaluate_constants(node: Node, columns: Columns | None = None) -> tuple[Label, ...]:
    """Return the values of an expression that names no column, or only within summaries."""
    with _explained(node):
        return constants(_value(node, Columns(pd.DataFrame(index=[0])) if columns is None else columns))


def depends_on_other_rows(node: Node) -> bool:
    """Tell whether a row's value may depend on which other rows there are, as with `scale(x)`."""
    return learns_from_rows(node) or bool(calls_in(node, AGGREGATES))


def learns_from_rows(node: Node) -> bool:
    """Tell whether an expression takes its levels, range or knots from the rows."""
    return any(_learns(part) for part in parts_of(node) if isinstance(part, Call))


def _learns(call: Call) -> bool:
    name = call.name
    if name == "cut":
        breaks = *call.arguments[1:2], dict(call.keywords).get("breaks")
        return any(each is not None and _may_be_learned(each) for each in breaks)
    if name in ("as.numeric", "as.integer"):
        return bool(calls_in(call, LEVELLING))
    return name in LEARNING


def _may_be_learned(breaks: Node) -> bool:
    return bool(calls_in(breaks, AGGREGATES)) or not (isinstance(breaks, Call) or ":" in deparse(breaks))


@contextmanager
def _explained(node: Node) -> Iterator[None]:
    """Turn whatever goes wrong in an expression into an error or a warning that quotes it."""
    try:
        with np.errstate(all="ignore"), held_warnings() as doubts:
            yield
    except FormulaError as error:
        raise FormulaError(f"In {deparse(node)[:200]}: {error}") from None
    except SurveyError:
        raise
    except (TypeError, ValueError, IndexError, OverflowError) as error:
        raise FormulaError(
            f"Cannot evaluate {deparse(node)[:200]}: check each function's arguments ({error})."
        ) from None
    for doubt in dict.fromkeys(doubts):
        warn(f"In {deparse(node)[:200]}: {doubt}")


def evaluate_labels(node: Node, columns: Columns) -> Coded:
    """Return an expression's values as labels, whatever their type."""
    if _is_column(node, columns):
        return columns.coded(deparse(node))
    return as_labels(evaluate(node, columns))


def evaluate_numbers(node: Node, columns: Columns) -> Floats:
    """Return an expression's values, which must be numbers or logicals."""
    value = evaluate(node, columns)
    try:
        return as_numbers(value)
    except FormulaError as error:
        raise FormulaError(f"Column {deparse(node)!r}: {error}") from None


def evaluate_term(term: Term, columns: Columns) -> Floats | Logical | Coded:
    """Return a term's value: ``a:b`` multiplies numbers and crosses labels."""
    values = [evaluate(node, columns) for node in term]
    if len(values) == 1:
        return values[0]
    if not any(isinstance(value, Coded) for value in values):
        return reduce(np.multiply, map(as_numbers, values))
    if any(isinstance(value, np.ndarray) for value in values):
        raise FormulaError(
            f"{term_name(term)} crosses numbers with labels. Use by= for domains, or factor() to "
            "treat the numbers as labels."
        )
    return interaction(*values, sep=(":",))


def _column(name: str, columns: Columns) -> Floats | Logical | Coded:
    if (values := columns.plain(name)) is not None:
        return values.astype(float, copy=False)
    series = columns.series(name)
    kind = kind_of(series)
    if kind == "labels":
        return columns.coded(name)
    return Logical(floats(series)) if kind == "logicals" else floats(series)


def _value(node: Node, columns: Columns) -> Value:
    match node:
        case Name(name) if columns.is_outside(name):
            return cast(Value, columns.env[name])
        case Name(name) if name in TRUTHS and name not in columns:
            return constant(TRUTHS[name])
        case Name(name):
            values = _column(name, columns)
            # Identifiers beyond 2^53 would run together as floats.
            huge = isinstance(values, np.ndarray) and np.fmax.reduce(np.abs(values)) >= LONG
            if huge and columns.series(name).dtype.kind != "f":
                return columns.coded(name)
            return values.in_full() if columns.as_r and isinstance(values, Coded) else values
        case Literal(value):
            return constant(value)
        case Unary(operator, operand):
            return unary(operator, _value(operand, columns))
        case Call():
            return _call(node, columns)
    result = _value(node.operands[0], columns)
    for operator, operand in zip(node.operators, node.operands[1:], strict=True):
        result = binary(operator, result, _value(operand, columns))
    return result


def _call(node: Call, columns: Columns) -> Value:
    name = node.name
    if name == "cbind":
        return _bound(node, columns)
    if name == "recode":  # Its keywords are labels.
        if len(node.arguments) != 1:
            raise FormulaError("Write recode(x, old = 'new'), with a number in backticks: `1` = 'new'.")
        cases = {key: single(_value(each, columns)) for key, each in node.keywords}
        return recode(stretch(_value(node.arguments[0], columns), columns.rows), cases)
    function = (_PORTED.get(name) if columns.as_r else None) or FUNCTIONS.get(name) or HIDDEN.get(name)
    if function is None and name in _PORTED:
        raise FormulaError(
            f"{name}() would ignore the weights, so it is not a function that formulas know. Estimate the "
            "figure with the design, or compute the column with pandas first."
        )
    if name in ("Surv", "strata"):
        raise FormulaError(f"{name}() is only for survival analyses, such as models.cox() and svycoxph().")
    if function is None:
        raise FormulaError(
            f"{name[:60]}() is not a function that formulas know. "
            f"{suggestion(name, [*FUNCTIONS, 'cbind', 'recode'])} Or compute the column with pandas first."
        )
    arguments: list[Any] = [_value(argument, columns) for argument in _arguments(node)]
    keywords = {
        _KEYWORDS.get(key, key.replace(".", "_")): _value(value, columns) for key, value in node.keywords
    }
    if name in AGGREGATES:
        arguments.insert(0, Pool(columns))
    elif name in LEARNING:
        arguments.insert(0, columns.seen)
        if columns.seen is not None and len(arguments) > 1 and isinstance(arguments[1], np.ndarray):
            # The old rows that are not seen are outside a subset, and their values must not matter.
            unseen = ~columns.seen & (np.arange(columns.rows) < columns.rows - columns.new)
            arguments[1] = np.where(unseen, np.nan, arguments[1])
    elif name in LEVELLING and "levels" not in keywords and (name != "factor" or len(arguments) == 1):
        arguments = [
            _with_seen_levels(each, columns, name in ("factor", "C", "droplevels")) for each in arguments
        ]
    return function(*arguments, **keywords)


def _arguments(node: Call) -> list[Node]:
    """Return a call's arguments, with each ``condition ~ value`` as two."""
    plain = CASES.get(node.name, len(node.arguments))
    arguments = list(node.arguments[:plain])
    for case in node.arguments[plain:]:
        if not (isinstance(case, Operation) and case.operators == ("~",)):
            raise FormulaError(f"Write each case of {node.name}() as condition ~ value, not {deparse(case)}.")
        arguments += case.operands
    return arguments


def _bound(node: Call, columns: Columns) -> Matrix:
    """``cbind()`` names a column by its keyword or its variable."""
    given = [(deparse(each) if isinstance(each, Name) else "", each) for each in node.arguments]
    names, parts = zip(*given, *node.keywords, strict=True)
    values = np.array([as_numbers(stretch(_value(part, columns), columns.rows)) for part in parts])
    return Matrix(values, tuple(str(name or k) for k, name in enumerate(names, 1)))


def _with_seen_levels(value: Value, columns: Columns, anew: bool) -> Value:
    """Keep the levels of the rows seen. A factor keeps all of its own, unless it is made `anew`."""
    if columns.seen is None or isinstance(value, tuple) or length(value) != columns.rows:
        return value
    column = as_labels(value)
    if not anew and (column.declared or column.categories is not None):
        return column
    kept = levels_in_use(column, columns.seen & (column.codes >= 0))
    new = slice(columns.rows - columns.new, None)
    if (lost := (kept.codes[new] < 0) & (column.codes[new] >= 0)).any():
        raise FormulaError(
            f"The new data has {listing(column.levels[np.unique(column.codes[new][lost])])}, which the model "
            f"has not seen. Its levels are {listing(kept.levels)}."
        )
    return kept
