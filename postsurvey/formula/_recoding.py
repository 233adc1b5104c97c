"""The functions of formulas that choose a value for each row: dplyr's, and their like in base R."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from postsurvey._messages import listing, warn
from postsurvey._typing import Bools, Floats, Ints
from postsurvey.errors import FormulaError
from postsurvey.formula._operators import absent_label_warning, binary
from postsurvey.formula._values import (
    Logical,
    Matrix,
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
from postsurvey.tables._labels import label_key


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


def recode(x: Value, given: Mapping[str, Value]) -> Value:
    """Replace the labels that are keywords. The others take any ``.default``, or else stay as they are."""
    cases, column = dict(given), as_labels(x).in_full()
    default, missing = cases.pop(".default", x), cases.pop(".missing", constant(None))
    place = {label_key(old): k for k, old in enumerate(cases)}
    keys, numeric = list(map(label_key, column.levels)), not isinstance(x, Coded)
    if not numeric and (absent := [old for old in cases if label_key(old) not in keys]):
        warn(absent_label_warning(absent, keys[:1000]))
    choice = np.array([place.get(key, len(cases)) for key in keys], dtype=np.intp)
    rows = column.spread(choice, len(cases) + 1)
    if default is x and {isinstance(each, Coded) for each in cases.values() if not _is_na(each)} == {numeric}:
        default = constant(None)  # As in dplyr, numbers do not mix with text.
        if (lost := choice == len(cases)).any():
            warn(f"{listing(column.levels[lost])} has no new value, and becomes missing. Give .default.")
    result = chosen(rows, [*cases.values(), default, missing])
    if not isinstance(result, Coded) or not (column.declared or column.categories is not None):
        return result
    # A factor's new levels follow the order of its old ones.
    first = np.full(len(result.levels), len(keys) + 1)
    known = result.codes >= 0
    np.minimum.at(first, result.codes[known], np.where(column.codes < 0, len(keys), column.codes)[known])
    order = np.argsort(first, kind="stable")
    ranked = Coded(result.spread(np.argsort(order), -1), result.levels[order], None, column.ordered, True)
    return drop_unused(ranked)


def ntile(seen: Bools | None, /, x: Value, n: Value) -> Floats:
    """Split the rows by rank into groups of equal size, the larger first. Ties go by the rows' order."""
    numbers, (count,) = as_numbers(x), constants(n)
    if not (isinstance(count, float) and count >= 1 and count.is_integer()):
        raise FormulaError("ntile() needs a whole number of groups, 1 or more.")
    rows = np.flatnonzero(~np.isnan(numbers) & (True if seen is None else seen))
    size, larger = divmod(len(rows), int(count))
    ranks, groups = np.arange(len(rows)), np.full(len(numbers), np.nan)
    places = np.maximum(ranks // (size + 1), (ranks - larger) // size if size else 0)
    groups[rows[np.argsort(numbers[rows], kind="stable")]] = places + 1
    return groups


def row_sums(x: Value, na_rm: Value | None = None) -> Floats:
    if not isinstance(x, Matrix):
        raise FormulaError("Give the columns as cbind(a, b).")
    sums: Floats = (np.nansum if flag(na_rm, False) else np.sum)(x.values, axis=0)
    return sums


def row_means(x: Value, na_rm: Value | None = None) -> Floats:
    sums = row_sums(x, na_rm)
    assert isinstance(x, Matrix)
    means: Floats = sums / (~np.isnan(x.values)).sum(axis=0)
    return means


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
