"""R's operators, with its logic of missing values."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from postsurvey._messages import listing, suggestion, warn
from postsurvey._typing import Floats, Label
from postsurvey.errors import FormulaError
from postsurvey.formula._values import (
    Logical,
    Value,
    as_labels,
    as_numbers,
    constant,
    constants,
    is_long,
    is_missing,
    length,
    level_numbers,
    logical,
)
from postsurvey.tables._codes import Coded, code, object_array
from postsurvey.tables._labels import label_key

MAX_SEQUENCE = 100_000

_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "%/%": np.floor_divide,
}
COMPARISONS: dict[str, Callable[..., Any]] = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}


def unary(operator: str, value: Value) -> Value:
    if operator == "(":
        return value
    if operator == "~":
        raise FormulaError("A formula can have only one ~. For 'not', write !.")
    if operator == "-" and _is_vector(value):
        return binary("-", np.zeros(1), value)
    numbers = as_numbers(value)
    if operator == "!":
        return logical(numbers == 0, np.isnan(numbers))
    return -numbers if operator == "-" else numbers


def _is_vector(value: Value) -> bool:
    return isinstance(value, tuple) and len(value) > 1


def _on_vectors(operator: str, left: Value, right: Value) -> tuple[Any, ...]:
    """Do arithmetic on constants, as in ``0:4 / 4``."""
    a, b = (constants(side if _is_vector(side) else as_numbers(side)) for side in (left, right))
    if len(a) != len(b) and 1 not in (len(a), len(b)):
        raise FormulaError(f"Vectors of {len(a)} and {len(b)} values cannot be paired.")
    pairs = zip(a * (len(b) if len(a) == 1 else 1), b * (len(a) if len(b) == 1 else 1), strict=True)
    return tuple(constants(binary(operator, constant(x), constant(y)))[0] for x, y in pairs)


def binary(operator: str, left: Value, right: Value) -> Value:
    sides = left, right
    vectors = operator in _ARITHMETIC and any(map(_is_vector, sides))
    if vectors and all(_is_vector(side) or length(side) == 1 for side in sides):
        return _on_vectors(operator, left, right)
    whole = operator in {*COMPARISONS, "+", "-", "*", "%%", "%/%"} and (is_long(left) or is_long(right))
    if whole and (exact := _exactly(operator, left, right)) is not None:
        return exact
    if operator in _ARITHMETIC:
        return _ARITHMETIC[operator](as_numbers(left), as_numbers(right))
    if operator in COMPARISONS:
        a, b = _comparable(left, right, operator in ("==", "!="))
        return logical(COMPARISONS[operator](a, b), np.isnan(a) | np.isnan(b))
    if operator in ("&", "|"):
        return _connect(operator == "|", as_numbers(left), as_numbers(right))
    if operator == "%in%":
        return _member(left, constants(right))
    if operator == ":":
        return sequence(left, right)
    raise FormulaError("A formula can have only one ~.")


def sequence(
    start: Value | None = None,
    to: Value | None = None,
    by: Value | None = None,
    length_out: Value | None = None,
) -> tuple[float, ...]:
    """``start:to``, and ``seq()`` with any of its arguments that settle a sequence."""
    first, last, step, count = (
        None if each is None else _finite(each) for each in (start, to, by, length_out)
    )
    if count is not None:
        count = math.ceil(count)
        if None not in (first, last, step) or not 0 < count <= MAX_SEQUENCE:
            raise FormulaError(f"Give length.out from 1 to {MAX_SEQUENCE:,}, and two of from, to and by.")
        if first is not None and last is not None:
            return tuple(np.linspace(first, last, count).tolist())
        offsets = (1.0 if step is None else step) * np.arange(count)
        return tuple(
            ((1.0 if first is None else first) + offsets if last is None else last - offsets[::-1]).tolist()
        )
    if last is None and step is None:
        first, last = None, first
    first, last = (1.0 if end is None else end for end in (first, last))
    step = (1.0 if last >= first else -1.0) if step is None else step
    steps = 0 if last == first else (last - first) / step if step else -1
    if not 0 <= steps < MAX_SEQUENCE:
        raise FormulaError(f"A sequence must reach its end in under {MAX_SEQUENCE:,} steps.")
    values = first + step * np.arange(int(steps + 1e-10) + 1)
    return tuple(np.clip(values, min(first, last), max(first, last)).tolist())


def _finite(value: Value) -> float:
    (number,) = constants(as_numbers(value))
    if number is None or math.isinf(number):
        raise FormulaError("A sequence cannot be made from NA or Inf.")
    return float(number)


def _exactly(operator: str, left: Value, right: Value) -> Value | None:
    """Work on long whole numbers as Python's integers, if both sides are whole."""
    sides = [as_labels(side) for side in (left, right)]
    for side in sides:
        numbers = level_numbers(side)
        if numbers is None or (numbers % 1 != 0).any():
            return None
    a, b = (side.spread(object_array([*map(int, side.levels.tolist())]), 1) for side in sides)
    missing = is_missing(sides[0]) | is_missing(sides[1])
    if operator in COMPARISONS:
        return logical(COMPARISONS[operator](a, b), missing)
    if operator in ("%%", "%/%") and (b == 0).any():
        return None
    result = code(np.where(missing, np.array(None), _ARITHMETIC[operator](a, b)))
    return result if is_long(result) else as_numbers(result)


def absent_label_warning(labels: Sequence[Label], known: Sequence[Label]) -> str:
    texts = [label_key(each) for each in known]
    return f"The label {listing(labels)} never occurs, so nothing equals it. {suggestion(labels[0], texts)}"


def _doubt_labels(column: Coded, keys: Sequence[str], choices: Sequence[Label]) -> None:
    """Warn of text that is not among the `keys` of a column's levels. A number or a blank may be absent."""
    if len(column.codes) == 1 or not keys:
        return
    textual = level_numbers(replace(column, declared=False)) is None
    doubtful = [
        each for each in choices if (each.strip() if isinstance(each, str) else textual and each is not None)
    ]
    known = set(keys) if doubtful else ()
    if absent := [each for each in doubtful if label_key(each) not in known]:
        warn(absent_label_warning(absent, keys[:1000]))


def _connect(decisive: bool, a: Floats, b: Floats) -> Logical:
    """One TRUE settles an "or", and one FALSE an "and", even if the other side is missing."""
    settled = (np.abs(a) > 0) | (np.abs(b) > 0) if decisive else (a == 0) | (b == 0)
    return logical(settled == decisive, ~settled & (np.isnan(a) | np.isnan(b)))


def _member(value: Value, choices: tuple[Label, ...]) -> Logical:
    column = as_labels(value).in_full()
    keys = list(map(label_key, column.levels))
    truths = column.levels.dtype.kind == "b"
    wanted = {label_key(choice) for choice in choices if choice is not None}
    found = [
        key in wanted or (truths and str(int(level)) in wanted)
        for key, level in zip(keys, column.levels, strict=True)
    ]
    _doubt_labels(column, keys, choices)
    return logical(column.spread(np.array(found, dtype=bool), None in choices))


def _comparable(left: Value, right: Value, equality: bool) -> tuple[Floats, Floats]:
    """Return both sides as numbers that compare as the sides do."""
    if all(map(_in_numeric_order, (left, right))):
        return as_numbers(left), as_numbers(right)
    a, b = as_labels(left).in_full(), as_labels(right).in_full()
    if is_missing(a).all() or is_missing(b).all():
        return np.full(len(a.codes), np.nan), np.full(len(b.codes), np.nan)
    keys = [list(map(label_key, side.levels)) for side in (a, b)]
    if dates := [side for side in (a, b) if isinstance(side.levels[0], date)]:
        zone = pd.Timestamp(dates[0].levels[0]).tz
        keys = [[_moment(level, zone) for level in side.levels] for side in (a, b)]
    elif equality:
        for column, own, other in zip((a, b), keys, (b, a), strict=True):
            if len(other.codes) == 1:
                _doubt_labels(column, own, constants(other))
    if equality or dates or all(_is_text(side) for side in (a, b)):
        order = sorted({*keys[0], *keys[1]})
    elif a.ordered or b.ordered:
        order = keys[0] if a.ordered else keys[1]
        if unknown := {*keys[0], *keys[1]} - set(order):
            raise FormulaError(
                f"{listing(sorted(unknown))} has no place among the ordered levels "
                f"{listing(order)}. Compare with one of them, or use %in%."
            )
    else:
        raise FormulaError(
            f"The labels {listing(a.levels)} cannot be put in order with {listing(b.levels)}. "
            "Convert the column to numbers or to an ordered categorical, or use %in%."
        )
    rank = {key: float(k) for k, key in enumerate(order)}
    ranks = [np.array([rank[key] for key in side]) for side in keys]
    return a.spread(ranks[0], np.nan), b.spread(ranks[1], np.nan)


def _in_numeric_order(value: Value) -> bool:
    if not isinstance(value, Coded):
        return True
    numbers = level_numbers(value)
    return numbers is not None and not (value.ordered and (np.diff(numbers) < 0).any())


def _moment(label: Label, zone: object) -> Any:
    if not isinstance(label, str | date):
        raise FormulaError("A date cannot be compared with a number. Put a date in quotes: '2024-02-01'.")
    moment = pd.Timestamp(label)
    return moment.tz_localize(zone) if moment.tz is None else moment


def _is_text(column: Coded) -> bool:
    plain = not (column.ordered or column.declared)
    return plain and all(isinstance(level, str) for level in column.levels)
