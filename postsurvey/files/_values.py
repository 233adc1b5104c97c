"""Giving each column of cells its type: numbers, codes, truth values, dates or labels."""

import datetime
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from postsurvey._messages import counted, listing, show
from postsurvey._typing import Floats, Ints, Label
from postsurvey.files._source import Source
from postsurvey.tables._labels import label_text, loose_text
from postsurvey.tables._numbers import is_number, plain_numbers, read_number
from postsurvey.tables._totals import says_total

#: What stands for a missing value in a column of numbers.
NOT_A_NUMBER = frozenset(
    ["", ".", "NA", "N/A", "n/a", "na", "NaN", "nan", "NULL", "null", "None", "<NA>", "#N/A", "#NULL!"]
) | {"#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?"}
_TRUTH = {"true": True, "false": False}
#: Whole numbers that are codes. Those with more digits than a float holds may have a sign, as a hash does.
_LEADING_ZERO, _LONG = re.compile(r"\n0\d++\n"), re.compile(r"\n-?\d{16,}+\n")
#: Labels that belong among numbers, as in ages 0, 1, 2, 3+.
_RANGE = re.compile(r"\d+ ?(\+|-\d+|or more)|[<>]=? ?\d+")
#: Two ticked options of a multiple choice, if the second is the greater.
_TWO_CODES = re.compile(r"([1-9]\d?),([1-9]\d?)", re.ASCII)
#: A sheet's date comes as a number from this day on, 1 January 10000.
_NEVER = 2_958_466
#: A column is judged to be mostly numbers by this many cells.
SAMPLED = 200
#: Codes such as 1.1 and 1.10 are looked for among up to this many distinct cells.
FEW = 20_000


class Distinct(NamedTuple):
    """A column's distinct cells in the order in which they first come, and each row's place among them."""

    codes: Ints
    found: NDArray[Any]


@dataclass(frozen=True, eq=False)
class _Column:
    """A column's distinct cells, apart from those that mean "missing" among numbers."""

    name: str
    cells: Distinct
    #: Each distinct cell's place among the levels, or -1.
    places: Ints
    levels: list[Any]

    @cached_property
    def codes(self) -> Ints:
        return self.places.take(self.cells.codes)

    @cached_property
    def texts(self) -> list[str]:
        if pd.api.types.infer_dtype(self.cells.found) == "string":
            return self.levels
        return [each for each in self.levels if isinstance(each, str)]

    @cached_property
    def holds_codes(self) -> bool:
        joined = "\n" + "\n".join(self.texts) + "\n"
        if _LONG.search(joined):
            return all(each.removeprefix("-").isdigit() for each in self.texts)
        return _LEADING_ZERO.search(joined) is not None and all(map(str.isdigit, self.texts))

    @cached_property
    def readings(self) -> dict[str, Floats]:
        """The levels as numbers, under each decimal mark that can read them all."""
        only_text = len(self.texts) == len(self.levels)
        if not all(map(is_number, self.levels[:3])) or self.holds_codes:
            return {}
        plain = plain_numbers(self.texts) if only_text else None
        if plain is not None and not any("." in each for each in self.texts):
            return {".": plain, ",": plain}
        found = {".": self._read(".") if plain is None else plain, ",": self._read(",")}
        return {mark: values for mark, values in found.items() if values is not None}

    @cached_property
    def may_be_choices(self) -> bool:
        """Whether every decimal comma could as well stand between two codes in rising order."""
        if list(self.readings) != [","] or "," not in "".join(self.texts):
            return False
        pairs = (_TWO_CODES.fullmatch(each) for each in self.texts if "," in each)
        return all(each and int(each[1]) < int(each[2]) for each in pairs)

    def _read(self, decimal: str) -> Floats | None:
        values = []
        for each in self.levels:
            value = read_number(each, decimal) if isinstance(each, str) else each
            if not is_number(value):
                return None
            values.append(value)
        return np.array(values, dtype=float)

    def spread(self, values: Any, missing: Any) -> NDArray[Any]:
        """Give each distinct cell its level's value."""
        return np.append(values, missing)[self.places]


def typed_columns(
    cells: Mapping[str, NDArray[Any] | Distinct],
    lines: Ints,
    separator: str | None,
    source: Source,
    export: bool = False,
) -> Iterator[tuple[str, Any]]:
    """Convert each column. The work is done on its distinct cells. An `export` may have multiple choices."""
    verbatim = {source.find(name, list(cells), "column") for name in source.options.text}
    markers = _markers(source)
    columns = [_distinct(name, each, markers | NOT_A_NUMBER) for name, each in cells.items()]
    telling = [each for each in columns if each.name not in verbatim and len(each.readings) == 1]
    lists = source.options.decimal is None and (separator == "," or (export and separator != ";"))
    choices = [each for each in telling if lists and each.may_be_choices]
    marks = {mark for each in telling for mark in each.readings}
    certain = {mark for each in telling if each not in choices for mark in each.readings}
    for column in columns:
        # What may be a multiple choice must not make a thousand of another column's 1.234.
        shown = marks if marks == certain or "," in "".join(column.texts) else certain
        if column in choices and "." not in shown:
            _doubt_choices(column, source)
        if column.name in verbatim:
            yield column.name, _rows(_text(column, markers), column)
        elif (decimal := _decimal_mark(column, shown, separator, source)) is not None:
            yield column.name, _numbers(column, column.readings[decimal], source)
        else:
            yield column.name, _others(column, markers, lines, source)


def _doubt_choices(column: _Column, source: Source) -> None:
    if source.options.matters(column.name):
        source.warn(
            f"Column {column.name!r} was read with a decimal comma "
            f"({show(next(each for each in column.texts if ',' in each))}). Confirm that with decimal=',', "
            f"or if it lists the options of a multiple choice, pass text={column.name!r}."
        )


def has_two_readings(cells: NDArray[Any]) -> bool:
    """Tell a column, such as one of 1.234 and 955, whose numbers depend on what the others show."""
    readings = _distinct("", cells, set(NOT_A_NUMBER)).readings
    return len(readings) == 2 and not np.array_equal(readings["."], readings[","])


def has_decimal_commas(columns: Iterable[NDArray[Any]], separator: str) -> bool:
    """Tell whether a text file's numbers are written with commas, or may well be."""
    read = [_distinct("", cells, set(NOT_A_NUMBER)) for cells in columns]
    commas = [each for each in read if "," in "".join(each.texts) and "," in each.readings]
    if not commas or any(list(each.readings) == ["."] for each in read):
        return False
    return separator == ";" or any(len(each.readings) == 1 and not each.may_be_choices for each in commas)


def _markers(source: Source) -> set[Any]:
    """Return the cells that the caller calls missing; a sheet holds numbers as numbers."""
    texts = source.options.missing or ()
    return {"", *texts, *(read_number(each, ".") for each in texts if is_number(each))}


def missing_numbers(source: Source) -> list[float]:
    return [each for each in _markers(source) if not isinstance(each, str)]


def _distinct(name: str, cells: NDArray[Any] | Distinct, markers: set[Label]) -> _Column:
    cells = cells if isinstance(cells, Distinct) else Distinct(*pd.factorize(cells))
    levels = cells.found.tolist()
    if markers.isdisjoint(levels):
        return _Column(name, cells, np.arange(len(levels)), levels)
    absent = np.fromiter(map(markers.__contains__, levels), bool, len(levels))
    return _Column(name, cells, np.where(absent, -1, np.cumsum(~absent) - 1), cells.found[~absent].tolist())


def _decimal_mark(column: _Column, shown: set[str], separator: str | None, source: Source) -> str | None:
    """Return the mark under which a column is numbers, or None. Other columns have `shown` their marks."""
    readings, options = column.readings, source.options
    if options.decimal is not None or not readings:
        return options.decimal if options.decimal in readings else None
    matters = options.matters(column.name)
    if len(readings) == 1:
        if "," in readings and "." in shown and matters:
            example = next(each for each in column.texts if np.isnan(read_number(each, ".")))
            source.warn(
                f"Column {column.name!r} was read with a decimal comma ({show(example)}), though others have "
                f"a point. If it holds labels, pass text={column.name!r}."
            )
        return next(iter(readings))
    if np.array_equal(readings["."], readings[","]):
        return "."
    return next(iter(shown)) if len(shown) == 1 else _settle_marks(column, separator, source)


def _settle_marks(column: _Column, separator: str | None, source: Source) -> str | None:
    """Decide about 1.234 or 1,234 where nothing else in the file does."""
    point, comma = column.readings["."], column.readings[","]
    k = int((point != comma).argmax())
    whole = "." if abs(point[k]) > abs(comma[k]) else ","
    if separator == "," and (whole == "." or not source.options.counts):
        return "."
    # Semicolons, and a sheet's numbers stored as text, point to neither convention.
    usual = "" if separator in (";", None) else "."
    mark = whole if source.options.counts and separator != "," else usual
    if source.options.matters(column.name):
        doubt = (
            f"In column {column.name!r}, {show(column.levels[k])} is {point[k]:.12g} with decimal='.' "
            f"but {comma[k]:.12g} with decimal=','."
        )
        if not mark:
            raise source.error(f"{doubt} Say which is meant.")
        source.warn(f"{doubt} It was read as {column.readings[mark][k]:.12g}: say which is meant.")
    return mark or None


def _numbers(column: _Column, values: Floats, source: Source) -> NDArray[Any]:
    if declared := missing_numbers(source):
        values = np.where(np.isin(values, declared), np.nan, values)
    if source.options.matters(column.name):
        _doubt_decimal_codes(column, source)
        _doubt_percentages(column, values, source)
    return whole_if_possible(column.spread(values, np.nan)).take(column.cells.codes)


def _doubt_decimal_codes(column: _Column, source: Source) -> None:
    """Codes such as 1.1 and 1.10 become one number."""
    if len(column.texts) <= FEW:
        texts = set(column.texts)
        twin = next(
            (each for each in column.texts if each + "0" in texts and re.fullmatch(r"\d+\.[1-9]", each)), None
        )
        if twin is not None:
            source.warn(
                f"Column {column.name!r} has both {twin} and {twin}0, which were read as one number. "
                f"If they are codes, pass text={column.name!r}."
            )


def _doubt_percentages(column: _Column, values: Floats, source: Source) -> None:
    """Beside 10%, a 20 is more likely 20% than 2,000%."""
    if "%" not in "".join(column.texts):
        return
    signed = np.array([isinstance(each, str) and each.endswith("%") for each in column.levels])
    if len(bare := np.flatnonzero(~signed & (np.abs(values) > 1))):
        k = int(signed.argmax())
        source.warn(
            f"Column {column.name!r} has percentages, such as {show(column.levels[k])}, read as "
            f"{values[k]:.12g}, beside {listing(column.levels[k] for k in bare)} without the sign. "
            "Write them all in one way."
        )


def whole_if_possible(values: Floats) -> NDArray[Any]:
    """Return floats as integers if nothing is lost, so that codes print as 1 and not 1.0."""
    whole = all(((np.abs(each) < 2**53) & (each == np.floor(each))).all() for each in (values[:100], values))
    return values.astype(np.int64) if whole else values


def _others(column: _Column, markers: set[Label], lines: Ints, source: Source) -> Any:
    levels, codes = column.levels, column.cells.codes
    if all(isinstance(each, bool) or str(each).lower() in _TRUTH for each in levels):
        truth = column.spread([float(_TRUTH[str(each).lower()]) for each in levels], np.nan)
        return (pd.array(truth, dtype="boolean") if np.isnan(truth).any() else truth == 1).take(codes)
    if all(isinstance(each, datetime.date) or (type(each) is float and each >= _NEVER) for each in levels):
        dates = np.array([None if isinstance(each, float) else each for each in levels], "datetime64[us]")
        doubt_far_dates(column.name, column.spread(np.isnat(dates), False).take(codes).sum(), source)
        return column.spread(dates, np.datetime64("NaT", "us")).take(codes)
    matters = source.options.matters(column.name)
    if source.options.missing is None and "NA" in column.cells.found[column.places < 0].tolist():
        if not all(re.fullmatch("[A-Z]{2}", label_text(each)) for each in levels):
            markers = markers | {"NA"}
        elif matters:
            source.warn(
                f"Column {column.name!r} holds two-letter codes, so 'NA' was read as one of them. "
                "If it is a missing value, pass missing='NA'."
            )
    labels = _text(column, markers)
    if matters:
        _doubt_stray_text(column, lines, source)
        labels = _one_spelling(labels, column, len(lines), source)
    return _rows(labels, column)


def doubt_far_dates(name: str, count: int, source: Source) -> None:
    if count and source.options.matters(name):
        source.warn(
            f"Column {name!r} has {counted(count, 'date')} outside the years 1 to 9999, read as missing."
        )


def _text(column: _Column, markers: set[Label]) -> NDArray[Any]:
    """Return each distinct cell as a label."""
    found = column.cells.found
    labels = found.copy() if column.texts is column.levels else np.array(list(map(label_text, found)), object)
    labels[[k for k in np.flatnonzero(column.places < 0) if found[k] in markers]] = np.nan
    return labels


def _rows(labels: NDArray[Any], column: _Column) -> pd.Series:
    distinct, codes = pd.Series(labels), column.cells.codes
    return pd.Series(distinct.array.take(codes), dtype=distinct.dtype, copy=False)


def _doubt_stray_text(column: _Column, lines: Ints, source: Source) -> None:
    """Warn of a column that would be numbers but for a few cells."""
    if all(isinstance(each, str) and each.removeprefix("-").isdigit() for each in column.levels):
        return
    rows = column.places[column.cells.codes[: 10 * SAMPLED]]
    rows = rows if np.count_nonzero(rows >= 0) >= SAMPLED else column.codes
    rows = rows[rows >= 0][:SAMPLED]
    if sum(n for k, n in Counter(rows.tolist()).items() if is_number(column.levels[k])) < len(rows) / 2:
        return
    stray = [k for k, each in enumerate(column.levels) if not is_number(each)]
    if stray and all(says_total(column.levels[k]) or _RANGE.fullmatch(str(column.levels[k])) for k in stray):
        return
    if stray:
        where = np.isin(column.codes, stray)
        fault = (
            f"has text in {counted(int(where.sum()), 'cell')} among its numbers: "
            f"{listing(column.levels[k] for k in stray)}, first on line {lines[where.argmax()]:,}. "
            f"Correct that, name it in missing=, or pass text={column.name!r}."
        )
    else:
        examples = listing(each for each in column.texts if not each.isdigit())
        fault = (
            f"has numbers that do not all fit one decimal mark: {examples}. Correct them, or check decimal=."
        )
    if source.options.is_outcome(column.name):
        raise source.error(f"Column {column.name!r} {fault}")
    source.warn(f"Column {column.name!r} was read as text: it {fault}")


def most_labels(rows: int) -> int:
    """Return the number of distinct texts beyond which a column is free text or identifiers."""
    return max(200, rows // 10)


def _one_spelling(labels: NDArray[Any], column: _Column, rows: int, source: Source) -> NDArray[Any]:
    """Give a word typed in several ways its commonest spelling. Codes may be case-sensitive: only warn."""
    name, present = column.name, column.places >= 0
    present[~present] = pd.notna(labels[~present])
    if np.count_nonzero(present) > most_labels(rows):
        return labels
    keys = {label: loose_text(label).rstrip(".") for label in labels[present]}
    if len(set(keys.values())) == len(keys):
        return labels
    counts = np.bincount(column.cells.codes, minlength=len(labels))[present]
    alike = defaultdict(list)
    for label in dict.fromkeys(labels[present][np.argsort(-counts, kind="stable")]):
        alike[keys[label]].append(label)
    merged: dict[str, str] = {}
    apart = []
    for key, (usual, *others) in alike.items():
        if len(key) > 2 and not re.search(r"\d", key) and all(map(_is_word, [usual, *others])):
            merged |= dict.fromkeys(others, usual)
        elif others:
            apart += [usual, *others]
    if apart:
        source.warn(
            f"Column {name!r} has labels that look alike, and were kept apart: {listing(apart)}. "
            f"Correct them, or confirm it with text={name!r}."
        )
    if not merged:
        return labels
    changes = ", ".join(f"{show(old)} as {show(new)}" for old, new in list(merged.items())[:5])
    source.warn(
        f"In column {name!r}, {counted(len(merged), 'label')} took the usual spelling: {changes}. "
        f"To keep them apart, pass text={name!r}."
    )
    return np.array([merged.get(each, each) for each in labels], dtype=object)


def _is_word(label: str) -> bool:
    return label in (label.lower(), label.upper(), label.title(), label.capitalize())
