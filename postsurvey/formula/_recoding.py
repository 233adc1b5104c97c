"""The functions of formulas that choose a value for each row: dplyr's, and their like in base R."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from postsurvey._messages import listing
from postsurvey._typing import Floats, Ints
from postsurvey.errors import FormulaError
from postsurvey.formula._operators import binary
from postsurvey.formula._values import (
    Logical,
    Value,
    as_labels,
    as_numbers,
    constant,
    constants,
    flag,
    is_missing,
    level_numbers,
    logical,
    single,
)
from postsurvey.tables._codes import Coded, code, drop_unused, object_array


def chosen(choice: Ints, values: Sequence[Value]) -> Floats | Logical | Coded:
    """Give each row the one of `values` that it chooses, or a missing value for -1."""
    branches = {k: each for k, value in enumerate(values) if not _is_na(each := single(value))}
    if not any(isinstance(each, Coded) for each in branches.values()):
        numbers = np.full(len(choice), np.nan)
        for k, each in branches.items():
            numbers = np.where(choice == k, as_numbers(each), numbers)
        return Logical(numbers) if all(isinstance(each, Logical) for each in branches.values()) else numbers
    columns = {k: as_labels(each).in_full() for k, each in branches.items()}
    factors = [each for each in columns.values() if each.declared or each.categories is not None]
    levels = list(dict.fromkeys(level for each in columns.values() for level in each.levels.tolist()))
    if not factors and len({isinstance(level, str) for level in levels}) > 1:
        raise FormulaError(f"The values {listing(levels)} mix text with numbers. Make them all of one kind.")
    place, codes = {level: k for k, level in enumerate(levels)}, np.full(len(choice), -1)
    for k, each in columns.items():
        places = np.array([place[level] for level in each.levels.tolist()], dtype=np.intp)
        codes = np.where(choice == k, each.spread(places, -1), codes)
    result = Coded(codes, object_array(levels))
    if len(factors) == len(columns):
        return replace(result, ordered=all(each.ordered for each in factors), declared=True)
    ascending = code(result.levels)
    return drop_unused(Coded(result.spread(ascending.codes, -1), ascending.levels))


def _is_na(value: Value) -> bool:
    return isinstance(value, Logical) and len(value.values) == 1 and bool(np.isnan(value.values[0]))


def _truth(condition: Value) -> Floats:
    if not isinstance(condition := single(condition), Logical):
        raise FormulaError("A condition must be true or false. Write a comparison, such as x == 1.")
    return condition.values


def case_when(*cases: Value, _default: Value | None = None) -> Value:
    """Take conditions and values in turn. The first that is TRUE wins."""
    choice = np.array([len(cases) // 2])
    for k, condition in reversed(list(enumerate(cases[::2]))):
        choice = np.where(_truth(condition) == 1, k, choice)
    return chosen(choice, [*cases[1::2], constant(None) if _default is None else _default])


def case_match(x: Value, *cases: Value, _default: Value | None = None) -> Value:
    tests = [each if k % 2 else binary("%in%", x, each) for k, each in enumerate(cases)]
    return case_when(*tests, _default=_default)


def if_else(condition: Value, true: Value, false: Value, missing: Value | None = None) -> Value:
    return case_when(condition, true, logical(_truth(condition) == 0), false, _default=missing)


def coalesce(*values: Value) -> Value:
    return case_when(*(part for each in map(single, values) for part in (logical(~is_missing(each)), each)))


def na_if(x: Value, y: Value) -> Value:
    return case_when(binary("==", x, single(y)), constant(None), _default=x)


def between(x: Value, left: Value, right: Value) -> Value:
    return binary("&", binary(">=", x, left), binary("<=", x, right))


def complete_cases(first: Value, *others: Value) -> Logical:
    return logical(~reduce(np.logical_or, map(is_missing, (first, *others))))


def is_finite(x: Value) -> Logical:
    if isinstance(x, Coded) and level_numbers(x) is None:
        return logical(np.zeros(len(x.codes), dtype=bool))
    return logical(np.isfinite(as_numbers(x)))


def find_interval(
    x: Value,
    vec: Value,
    rightmost_closed: Value | None = None,
    all_inside: Value | None = None,
    left_open: Value | None = None,
) -> Floats:
    """Count the cut points at or below each value."""
    numbers, cuts = as_numbers(x), np.array(constants(vec), dtype=float)
    if not len(cuts) or np.isnan(cuts).any() or (cuts[1:] < cuts[:-1]).any():
        raise FormulaError(f"The cut points {listing(cuts)} must be numbers in ascending order.")
    is_open = flag(left_open, False)
    counts = np.searchsorted(cuts, numbers, side="left" if is_open else "right")
    if flag(rightmost_closed, False):
        counts[numbers == cuts[0 if is_open else -1]] = 1 if is_open else len(cuts) - 1
    if flag(all_inside, False):
        counts = counts.clip(1, len(cuts) - 1)
    return np.where(np.isnan(numbers), np.nan, counts)
