"""The fixed list of functions that a formula may call. Dots in R's argument names are ``_`` here."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from itertools import pairwise, product
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from postsurvey._messages import listing, show, warn
from postsurvey._typing import Bools, Floats
from postsurvey.errors import FormulaError
from postsurvey.formula._bases import bs, ns, poly, scale, seen_numbers
from postsurvey.formula._conversions import as_character, as_numeric, as_numeric_in_r, paste
from postsurvey.formula._operators import sequence
from postsurvey.formula._recoding import (
    between,
    case_match,
    case_when,
    coalesce,
    complete_cases,
    find_interval,
    if_else,
    is_finite,
    na_if,
    ntile,
    row_means,
    row_sums,
)
from postsurvey.formula._syntax import DECIMAL, SINGLE
from postsurvey.formula._values import (
    Logical,
    Value,
    as_labels,
    as_numbers,
    constants,
    flag,
    is_long,
    is_missing,
    length,
    logical,
)
from postsurvey.tables._codes import Coded, as_entered, code, drop_unused, object_array
from postsurvey.tables._labels import label_text, match_labels

MAX_LEVELS = 1_000_000


def factor(
    x: Value, levels: Value | None = None, labels: Value | None = None, ordered: Value | None = None
) -> Coded:
    column = drop_unused(as_labels(x))
    if levels is not None:
        chosen = constants(levels)
        place = match_labels(column.levels.tolist(), chosen, "factor()")
        chosen = tuple(int(c) if isinstance(c, float) and c.is_integer() else c for c in chosen)
        column = Coded(column.spread(place, -1), object_array(chosen))
    names = column.levels if labels is None else _labels(labels, len(column.levels))
    merged, names = pd.factorize(names)
    return Coded(column.spread(merged, -1), names, None, flag(ordered, column.ordered), True)


def as_factor(x: Value) -> Coded:
    """Unlike `factor`, keep the levels of what is a factor already."""
    if isinstance(x, Coded) and (x.declared or x.categories is not None):
        return replace(x, declared=True)
    return factor(x)


def relevel(x: Value, ref: Value) -> Coded:
    column = as_labels(x)
    (first,) = match_labels(constants(ref), column.levels.tolist(), "relevel()")
    if first < 0:
        raise FormulaError(f"The reference level must be one of {listing(column.levels)}.")
    order = np.r_[first, np.delete(np.arange(len(column.levels)), first)]
    levels, categories = column.levels[order], column.categories
    if categories is not None:
        categories = categories[np.argsort([each != levels[0] for each in categories], kind="stable")]
    return Coded(column.spread(np.argsort(order), -1), levels, declared=True, categories=categories)


def relevel_in_r(x: Value, ref: Value) -> Coded:
    """In R, a number is a level's position."""
    column, (given,) = as_labels(x), constants(ref)
    if not isinstance(given, float):
        return relevel(column, ref)
    quoted = f"For the level {label_text(given)}, write ref = '{label_text(given)}'."
    if not 1 <= given < len(column.levels) + 1:
        raise FormulaError(f"A number is a position, and there are {len(column.levels)} levels. {quoted}")
    level = column.levels[int(given) - 1]
    if label_text(given) != label_text(level) and label_text(given) in map(label_text, column.levels):
        warn(f"As in R, a number is a position, so the reference is the level {show(level)}. {quoted}")
    return relevel(column, (level,))


def interaction(*values: Value, drop: Value | None = None, sep: Value | None = None) -> Coded:
    """Cross variables, the first varying fastest."""
    columns = [as_labels(value) for value in values]
    if not columns or prod(len(column.levels) for column in columns) > MAX_LEVELS:
        raise FormulaError(f"interaction() needs variables with at most {MAX_LEVELS:,} crossings.")
    codes = columns[-1].codes
    for column in columns[-2::-1]:
        codes = codes * len(column.levels) + column.codes
    codes = np.where(reduce(np.logical_or, map(is_missing, columns)), -1, codes)
    joint = "." if sep is None else str(constants(sep)[0])
    texts = [list(map(label_text, column.levels)) for column in columns[::-1]]
    names = [joint.join(parts[::-1]) for parts in product(*texts)]
    if len(set(names)) < len(names):
        raise FormulaError(f"Different crossings get one name when joined by {joint!r}. Set sep.")
    crossed = Coded(codes, object_array(names), declared=True)
    return drop_unused(crossed) if flag(drop, False) else crossed


def cut(
    seen: Bools | None,
    /,
    x: Value,
    breaks: Value,
    labels: Value | None = None,
    include_lowest: Value | None = None,
    right: Value | None = None,
    dig_lab: Value | None = None,
    ordered_result: Value | None = None,
) -> Coded | Floats:
    numbers = as_numbers(x)
    edges = _edges(numbers, seen, np.array(constants(breaks), dtype=float))
    closed_right, closed_end = flag(right, True), flag(include_lowest, False)
    codes = np.searchsorted(edges, numbers, side="left" if closed_right else "right") - 1
    if closed_end:
        end = 0 if closed_right else len(edges) - 1
        codes[numbers == edges[end]] = max(end - 1, 0)
    codes[codes == len(edges) - 1] = -1
    if isinstance(labels, Logical) and not flag(labels, True):
        return np.where(codes < 0, np.nan, codes + 1.0)
    digits = 3 if dig_lab is None else int(as_numbers(dig_lab)[0])
    names = _intervals(edges, digits, closed_right, closed_end)
    column = Coded(codes, object_array(names), ordered=flag(ordered_result, False), declared=True)
    if labels is None:
        return column
    merged, given = pd.factorize(_labels(labels, len(names)))
    return replace(column, codes=column.spread(merged, -1), levels=given)


def ifelse(test: Value, yes: Value, no: Value) -> Value:
    truth = as_numbers(test)
    if is_long(yes) != is_long(no):  # A long constant beside ordinary numbers is no identifier.
        yes, no = (as_numbers(side) if is_long(side) and length(side) == 1 else side for side in (yes, no))
    if isinstance(yes, Coded) or isinstance(no, Coded):
        a, b = (side.spread(side.levels.astype(object), None) for side in map(as_labels, (yes, no)))
        return code(np.where(np.isnan(truth), np.array(None), np.where(truth != 0, a, b)))
    picked = np.where(np.isnan(truth), np.nan, np.where(truth != 0, *map(as_numbers, (yes, no))))
    return Logical(picked) if isinstance(yes, Logical) and isinstance(no, Logical) else picked


def _log(x: Value, base: Value | None = None) -> Floats:
    numbers, bases = as_numbers(x), np.array([np.e]) if base is None else as_numbers(base)
    if len(bases) == 1 and (exact := {np.e: np.log, 2: np.log2, 10: np.log10}.get(bases[0])):
        return exact(numbers)
    return np.log(numbers) / np.log(bases)


def _round(x: Value, digits: Value | None = None) -> Floats:
    """Of the two floats with so many decimals either side, take the nearer; in a tie, the even one."""
    numbers = as_numbers(x)
    power = 10.0 ** np.floor(0.5 + (0.0 if digits is None else as_numbers(digits)))
    below = np.floor(scaled := numbers * power)
    down, up = below / power, np.ceil(scaled) / power
    lower = (numbers - down < up - numbers) | ((numbers - down == up - numbers) & (below % 2 == 0))
    rounded = np.where(lower, down, up)
    return np.where(np.abs(scaled) >= 1e15, numbers, np.where(power < 1, np.rint(rounded), rounded))


def _single(x: Value) -> Value:
    return x.astype(np.float32).astype(float) if isinstance(x, np.ndarray) else x


def _numeric(function: Callable[..., Any]) -> Callable[..., Value]:
    return lambda x: function(as_numbers(x))


def _parallel(strict: Callable[..., Any], lenient: Callable[..., Any]) -> Callable[..., Value]:
    return lambda *values, na_rm=None: reduce(
        lenient if flag(na_rm, False) else strict, map(as_numbers, values)
    )


def _labels(labels: Value, count: int) -> Any:
    names = constants(labels)
    if len(names) != count or None in names:
        raise FormulaError(f"There are {count} levels, so give {count} labels, not {len(names)}.")
    return object_array([label_text(name) for name in names])


def _edges(numbers: Floats, seen: Bools | None, breaks: Floats) -> Floats:
    """Return the cut points. One number asks for that many equal intervals over the range."""
    if len(breaks) == 1:
        if not 2 <= breaks[0] <= 10_000:
            raise FormulaError("cut() needs cut points, or from 2 to 10,000 intervals.")
        known = seen_numbers(numbers, seen)
        low, high = known.min(), known.max()
        margin = (high - low or abs(low) or 1.0) / 1000
        if low == high:
            return np.linspace(low - margin, high + margin, int(breaks[0]) + 1)
        breaks = np.linspace(low, high, int(breaks[0]) + 1)
        breaks[[0, -1]] += -margin, margin
    edges = np.unique(breaks)
    if len(edges) != len(breaks) or len(edges) < 2 or np.isnan(edges).any():
        raise FormulaError(f"The cut points {listing(breaks)} must be distinct numbers.")
    return edges


def _intervals(edges: Floats, digits: int, closed_right: bool, closed_end: bool) -> Sequence[str]:
    for precision in range(min(max(digits, 1), 17), 18):
        texts = [f"{edge:.{precision}g}".replace("inf", "Inf") for edge in edges]
        if len(set(texts)) == len(texts):
            break
    names = [f"({a},{b}]" if closed_right else f"[{a},{b})" for a, b in pairwise(texts)]
    if closed_end:
        end = 0 if closed_right else -1
        names[end] = f"[{names[end][1:-1]}]"
    return names


FUNCTIONS: dict[str, Callable[..., Value]] = {
    "I": lambda x: x,
    "offset": as_numbers,
    "c": lambda *values: tuple(each for value in values for each in constants(value)),
    "seq": sequence,
    "factor": factor,
    "as.factor": as_factor,
    "droplevels": lambda x: factor(x),
    "C": lambda x: factor(x),
    "relevel": relevel,
    "interaction": interaction,
    "cut": cut,
    "paste": paste,
    "paste0": lambda *values: paste(*values, sep=("",)),
    "poly": poly,
    "ns": ns,
    "bs": bs,
    "scale": scale,
    "ifelse": ifelse,
    "if_else": if_else,
    "case_when": case_when,
    "case_match": case_match,
    "coalesce": coalesce,
    "replace_na": lambda data, replace: coalesce(data, replace),
    "na_if": na_if,
    "between": between,
    "findInterval": find_interval,
    "complete.cases": complete_cases,
    "is.finite": is_finite,
    "is.na": lambda x: logical(is_missing(x)),
    "as.numeric": as_numeric,
    "as.integer": lambda x: np.trunc(as_numeric(x)),
    "as.logical": lambda x: logical(as_numbers(x) != 0, is_missing(x)),
    "as.character": as_character,
    "log": _log,
    "log2": _numeric(np.log2),
    "log10": _numeric(np.log10),
    "log1p": _numeric(np.log1p),
    "exp": _numeric(np.exp),
    "qnorm": _numeric(ndtri),
    "qt": lambda p, df: stdtrit(as_numbers(df), as_numbers(p)),
    "sqrt": _numeric(np.sqrt),
    "abs": _numeric(np.abs),
    "floor": _numeric(np.floor),
    "ceiling": _numeric(np.ceil),
    "trunc": _numeric(np.trunc),
    "round": _round,
    "rowSums": row_sums,
    "rowMeans": row_means,
    "pmin": _parallel(np.minimum, np.fmin),
    "pmax": _parallel(np.maximum, np.fmax),
}
#: Those that mean something else in R, or that only ported code has.
IN_R: dict[str, Callable[..., Value]] = {
    "ntile": ntile,
    "relevel": relevel_in_r,
    "as.numeric": as_numeric_in_r,
    "as.integer": lambda x: np.trunc(as_numeric_in_r(x)),
}
HIDDEN: dict[str, Callable[..., Value]] = {DECIMAL: _numeric(as_entered), SINGLE: _single}
#: Those that depend on other rows. The first kind are told which rows to learn from.
LEARNING = ("cut", "ntile", "poly", "ns", "bs", "scale")
LEVELLING = ("factor", "as.factor", "C", "interaction", "droplevels")
#: Those that take ``condition ~ value``, and how many plain arguments come first.
CASES = {"case_when": 0, "case_match": 1}
