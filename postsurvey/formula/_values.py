"""What an expression can be worth, and conversions between those kinds.

Numbers are float arrays, NaN where missing. A constant has length 1 and broadcasts.
"""

from dataclasses import dataclass, replace
from datetime import date
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from postsurvey._messages import listing, warn
from postsurvey._typing import Bools, Floats, Ints
from postsurvey.errors import FormulaError
from postsurvey.tables._codes import Coded, code, object_array


@dataclass(frozen=True, eq=False)
class Logical:
    """Three-valued truth: 1, 0 or NaN."""

    values: Floats


@dataclass(frozen=True, eq=False)
class Matrix:
    """Several columns that are one variable of a model, as `poly()` gives."""

    #: A row for each column.
    values: Floats
    names: tuple[str, ...]


#: From here on, floats cannot hold every whole number. Larger integers are held as labels.
LONG = 2**53
#: A tuple is a vector of constants, as ``c(1, 2)`` gives.
Value: TypeAlias = Floats | Logical | Coded | Matrix | tuple[Any, ...]


def logical(truth: Bools, missing: Any = False) -> Logical:
    return Logical(np.where(missing, np.nan, truth))


def constant(value: Any) -> Value:
    if isinstance(value, str) or (isinstance(value, int) and abs(value) >= LONG):
        return Coded(np.zeros(1, dtype=np.intp), object_array([value]))
    if value is None or isinstance(value, bool):
        return logical(np.array([bool(value)]), value is None)
    return np.array([float(value)])


def constants(value: Value) -> tuple[Any, ...]:
    """Return the Python values of a vector or a single constant, with None for NA."""
    if isinstance(value, tuple):
        return value
    if length(value) != 1:
        raise FormulaError("Expected constants, such as c(1, 2), but got a column.")
    if isinstance(value, Coded):
        return (value.spread(value.levels.astype(object), None)[0],)
    number = float(as_numbers(value)[0])
    return (None if np.isnan(number) else bool(number) if isinstance(value, Logical) else number,)


def single(value: Value) -> Value:
    """Return a vector of one constant as that constant."""
    return constant(value[0]) if isinstance(value, tuple) and len(value) == 1 else value


def outside_value(name: str, given: Any) -> Value:
    """Read a number, text or date, or a list of them, that an expression may call by name."""
    items = given if isinstance(given, set | frozenset) or np.ndim(given) == 1 else [given]
    values: list[Any] = []
    for each in items:
        each = pd.Timestamp(each) if isinstance(each, np.datetime64) else each
        each = each.item() if isinstance(each, np.generic) else each
        if each is None or each is pd.NA or each is pd.NaT:
            each = None
        elif not isinstance(each, str | int | float | date):
            raise FormulaError(
                f"In env=, {name!r} must be a number, text or date, or a list of them. Its type is "
                f"{type(each).__name__}."
            )
        values += constants(constant(each.isoformat() if isinstance(each, date) else each))
    return single(tuple(values))


def length(value: Value) -> int:
    return len(value.codes if isinstance(value, Coded) else as_numbers(value))


def is_long(value: Value) -> bool:
    """Tell whole numbers of which some are too long for a float."""
    if not isinstance(value, Coded) or value.levels.dtype.kind == "f":
        return False
    numbers = level_numbers(value)
    return numbers is not None and bool(np.abs(numbers).max(initial=0) >= LONG)


def level_numbers(column: Coded) -> Floats | None:
    """Return the levels as numbers, if that is what they all are."""
    if column.declared or (
        column.levels.dtype == object and any(isinstance(level, str) for level in column.levels)
    ):
        return None
    try:
        return column.levels.astype(float)
    except (TypeError, ValueError):
        return None


def as_numbers(value: Value) -> Floats:
    if isinstance(value, Logical):
        return value.values
    if isinstance(value, tuple):
        if len(value) != 1:
            raise FormulaError("A vector cannot stand for a column. To test for several, use %in%.")
        return as_numbers(constant(value[0]))
    if isinstance(value, Coded):
        numbers = level_numbers(value)
        if numbers is None:
            raise FormulaError(
                f"Expected numbers, but got the labels {listing(value.levels)}. "
                "Convert the column with pd.to_numeric, or compare it with ==."
            )
        if is_long(value) and (lost := [k for k in value.levels.tolist() if k != float(k)]):
            warn(
                f"The whole numbers {listing(lost)} are too long for this arithmetic, and are rounded. "
                "To take digits from an identifier, use %/% or %%, which are exact."
            )
        return value.spread(numbers, np.nan)
    if isinstance(value, Matrix):
        raise FormulaError(
            "poly(), ns(), bs() and cbind() give several columns, so they can only be whole terms of a "
            "model. To estimate several variables, write '~a + b'."
        )
    return value


def as_labels(value: Value) -> Coded:
    if isinstance(value, Coded):
        return value
    if isinstance(value, tuple) and len(value) == 1:
        return as_labels(constant(value[0]))
    coded = code(as_numbers(value))
    if isinstance(value, Logical):
        return replace(coded, levels=coded.levels.astype(bool))
    if np.all((np.abs(coded.levels) < LONG) & (coded.levels == np.rint(coded.levels))):
        return replace(coded, levels=coded.levels.astype(np.int64))
    return coded


def flag(value: Value | None, default: bool) -> bool:
    """Read an argument that is TRUE or FALSE."""
    return default if value is None else bool(constants(value)[0])


def is_missing(value: Value) -> Bools:
    return value.codes < 0 if isinstance(value, Coded) else np.isnan(as_numbers(value))


def stretch(value: Value, rows: int) -> Floats | Logical | Coded:
    """Repeat a constant for every row."""
    if isinstance(value, tuple | Matrix):
        one = isinstance(value, tuple) and len(value) == 1
        return stretch(constant(constants(value)[0]) if one else as_numbers(value), rows)
    if length(value) == rows:
        return value
    if isinstance(value, Coded):
        return replace(value, codes=np.repeat(value.codes, rows), counts=None)
    repeated = np.repeat(as_numbers(value), rows)
    return Logical(repeated) if isinstance(value, Logical) else repeated


def taken(value: Value, rows: Ints | slice) -> Any:
    """Return a value in some rows. Constants stay as they are."""
    if isinstance(value, tuple) or (not isinstance(value, Matrix) and length(value) == 1):
        return value
    if isinstance(value, Coded):
        return replace(value, codes=value.codes[rows], counts=None)
    return value[rows] if isinstance(value, np.ndarray) else replace(value, values=value.values[..., rows])


def as_column(value: Floats | Logical | Coded, as_r: bool = False) -> Any:
    """Return a value in the form that a frame holds it. In R, text is not a factor."""
    if isinstance(value, Coded):
        if is_long(value) or (as_r and not value.declared and value.categories is None):
            return pd.array(value.spread(value.levels.astype(object), None), dtype=object)
        return pd.Categorical.from_codes(value.codes, list(value.levels), ordered=value.ordered)
    if isinstance(value, Logical):
        missing, truth = np.isnan(value.values), value.values == 1
        return pd.arrays.BooleanArray(truth, missing) if missing.any() else truth
    return value
