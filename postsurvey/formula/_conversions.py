"""The functions of formulas that turn labels into numbers, and anything into text."""

from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from postsurvey._messages import listing, warn
from postsurvey._typing import Floats, Label
from postsurvey.errors import FormulaError
from postsurvey.formula._values import LONG, Value, as_labels, as_numbers, constants, is_long, length
from postsurvey.tables._codes import Coded, code, cross, drop_unused, object_array
from postsurvey.tables._labels import label_key, label_text


def as_numeric(x: Value) -> Floats:
    """Read text as the numbers that it spells, and dates as days. Count a factor's levels from 1."""
    x = as_labels(x) if isinstance(x, tuple) else x
    if not isinstance(x, Coded) or is_long(x):
        return as_numbers(x)
    if x.declared:
        return _positions(x)
    numbers = _spelled(x.levels)
    unread = [each for each in x.levels[np.isnan(numbers)] if str(each).strip() not in ("", "NA")]
    if unread and np.isnan(numbers).all():
        if x.categories is not None:
            return _positions(x)
        raise FormulaError(
            f"The text {listing(unread)} is not numbers. Clean it and convert it with pd.to_numeric. "
            "To number the labels in order, make the column a categorical."
        )
    if (long := np.isfinite(numbers) & (np.abs(numbers) >= LONG)).any():
        warn(f"The text {listing(x.levels[long])} is too long to read exactly. Convert it to 'Int64'.")
    if unread:
        warn(f"The text {listing(unread)} is not a number, so it is missing. Correct it if it counts.")
    return x.spread(numbers, np.nan)


def as_numeric_in_r(x: Value) -> Floats:
    """In R, a categorical's levels are counted even if they look like numbers."""
    if not isinstance(x, Coded) or x.declared or x.categories is None:
        return as_numeric(x)
    numbers = _spelled(x.categories)
    if not np.isnan(numbers).any() and (numbers != np.arange(1, len(numbers) + 1)).any():
        warn(
            f"As in R, the categories {listing(x.categories)} count as 1, 2, and so on. For their own "
            "values, write as.numeric(as.character(...))."
        )
    return _positions(x)


def _positions(x: Coded) -> Floats:
    codes = x.in_full().codes
    return np.where(codes < 0, np.nan, codes + 1.0)


def _spelled(levels: Any) -> Floats:
    if len(levels) and isinstance(levels[0], date | timedelta | pd.Period):
        return np.array(list(map(_days, levels)))
    texts = [each.strip() if isinstance(each, str) else each for each in levels]
    return np.asarray(pd.to_numeric(object_array(texts), errors="coerce"), dtype=float)


def _days(time: object) -> float:
    if isinstance(time, timedelta):
        return time.total_seconds() / 86_400
    return float(pd.Timestamp(time.start_time if isinstance(time, pd.Period) else time).timestamp()) / 86_400


def _text(label: Label) -> str:
    return label_key(label) if isinstance(label, date) else "NA" if label is None else label_text(label)


def as_character(x: Value) -> Coded:
    column = as_labels(x)
    return _recoded(column, list(map(_text, column.levels)))


def _recoded(column: Coded, texts: list[str]) -> Coded:
    """Give the levels other text, and put them in its order."""
    new = code(object_array(texts))
    return drop_unused(Coded(column.spread(new.codes, -1), new.levels))


def paste(*values: Value, sep: Value | None = None) -> Value:
    """Join values as text. As in R, a missing one is written NA."""
    joint = " " if sep is None else str(constants(sep)[0])
    if all(isinstance(value, tuple) or length(value) == 1 for value in values):
        parts = [part for part in map(constants, values) if part]
        count = max(map(len, parts), default=0)
        return tuple(joint.join(_text(part[k % len(part)]) for part in parts) for k in range(count))
    columns = [as_labels(value) for value in values]
    if any(column.missing() is not None for column in columns):
        warn("As in R, a missing value is pasted as the text NA, and so becomes a label. Fill it in first.")
    rows = max(len(column.codes) for column in columns)
    filled = [
        Coded(np.broadcast_to(each.codes + 1, rows), object_array(["NA", *map(_text, each.levels)]))
        for each in columns
    ]
    groups = cross(filled, range(len(filled)))
    texts = list(map(joint.join, groups.named()))
    if (shared := pd.Index(texts).duplicated()).any():
        warn(
            f"Different values are joined into the same text, {listing(np.unique(np.array(texts)[shared]))}. "
            "To keep them apart, use paste(..., sep = '_')."
        )
    return _recoded(Coded(groups.codes, object_array(texts)), texts)
