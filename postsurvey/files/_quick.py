"""The quick way through a long, regular text file. It decides nothing that the careful reader decides.

The careful reader lays out the file's two ends, where titles, totals and notes are. The rows between are
split by `Scanner`. Each column is then typed by the usual rules from its distinct cells; a column of many
numbers, from the few cells on which those rules could turn. Anything else goes to the careful reader whole.
"""

import os
import re
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from postsurvey._limits import free_memory
from postsurvey._messages import held_warnings, warn
from postsurvey._typing import Bools, Floats, Ints
from postsurvey.errors import SurveyError
from postsurvey.files._delimited import open_text, split
from postsurvey.files._digits import EXACT, read_digits
from postsurvey.files._layout import (
    Sheet,
    Table,
    as_frame,
    column_names,
    find_table,
    report_total,
    to_frame,
    total_column,
)
from postsurvey.files._scan import Irregular, Keys, Map, Records, Scanner, count, is_long
from postsurvey.files._source import Source
from postsurvey.files._summaries import sums_in, suspects
from postsurvey.files._values import Distinct, missing_numbers, typed_columns, whole_if_possible
from postsurvey.tables._numbers import is_number
from postsurvey.tables._totals import says_total

#: The records at each end, and the rows of data among them that the rules of layout may look at.
_HEAD, _TAIL = 140, 70
_HEAD_ROWS, _TAIL_ROWS = 101, 61
#: The ends may span this many lines, as a sheet may be saved with all its empty rows.
_END_LINES = 1_100_000
#: A column with more distinct cells than this is tried as numbers.
MANY = 200
_CELLS_AT_ONCE, _WIDEST = 2**16, 32
#: The bytes from which a file is shared among threads.
THREADED = 2**22
#: Cells whose warnings depend on all the others: percentages, and codes such as 1.1 and 1.10.
_NEEDS_ALL = re.compile(r"%|^\d+\.[1-9]0?$", re.MULTILINE)


def read_text(source: Source) -> pd.DataFrame:
    data, separator = open_text(source)
    try:
        with held_warnings() as doubts, _threads(len(data)) as each_of:
            frame = _read_quickly(source, data, separator, each_of)
    except (Irregular, SurveyError):
        return to_frame(split(source, data, separator), source)
    for doubt in doubts:
        warn(doubt)
    return frame


def _read_quickly(source: Source, data: bytes, separator: str, each_of: Map) -> pd.DataFrame:
    if not separator.isascii() or separator in " \0" or sys.byteorder != "little":
        raise Irregular
    table, start, end, total = _lay_out(source, data, separator)
    width = len(table.names)
    source.check_room("Its table", 24 * width * int(table.body.lines[-1] - table.body.lines[0]))
    scanner = Scanner(data, ord(separator), width)
    try:
        (keys, lines, doubtful), columns = _scan(scanner, [(start, end)], source, each_of)
    except Irregular:
        (keys, lines, doubtful), columns = _scan(
            scanner, scanner.without_empty_rows(start, end), source, each_of
        )
    with held_warnings() as doubts:
        split(source, b"".join(doubtful), separator)
    if doubts or any(_has_row(columns, row) for row in table.header.cells.tolist()):
        raise Irregular
    if total is not None:
        report_total(total, 0, source)
    used = [k for k, each in enumerate(columns) if table.names[k] or any(each.cells.found)]
    names = column_names(table, used, source)
    while True:
        cells = {name: columns[k].cells for name, k in zip(names, used, strict=True)}
        with held_warnings() as doubts:
            found = typed_columns(
                cells, lines + table.body.lines[0], separator, source, bool(table.questions)
            )
            typed = [each for _, each in found]
        if not (wrong := [k for k, each in zip(used, typed, strict=True) if not columns[k].agrees(each)]):
            break
        for k in wrong:
            columns[k] = _Column(scanner.distinct(keys[k]))
    for doubt in doubts:
        warn(doubt)
    whole = list(each_of(lambda k, each: columns[k].complete(each, keys[k]), used, typed))
    if total is not None and not _is_total(total, columns, dict(zip(used, whole, strict=True))):
        raise Irregular
    return as_frame(table, used, names, whole)


def _scan(
    scanner: Scanner, spans: list[tuple[int, int]], source: Source, each_of: Map
) -> tuple[Records, list["_Column"]]:
    records = scanner.records(spans, each_of)
    columns = list(each_of(lambda each: _column(scanner, each, source), records.keys))
    if _has_row(columns, [""] * scanner.width):
        raise Irregular
    return records, columns


def _is_total(total: Sheet, columns: list["_Column"], typed: dict[int, Any]) -> bool:
    """Tell whether the row that was set aside is the only total, and the sum of the others."""
    row, place = total.cells[0], total_column(total, 0)
    assert place is not None
    numbers = {k: each for k, each in typed.items() if each.dtype.kind in "if"}
    if any(is_number(cell) and k not in numbers for k, cell in enumerate(row)):
        return False
    if any(map(says_total, columns[place].cells.found)) or any(
        row[place] in each.cells.found for each in columns
    ):
        return False
    return bool(sums := sums_in(row, numbers)) and all(sums.values())


@contextmanager
def _threads(size: int) -> Iterator[Map]:
    """Give a `map` that uses a few cores for a file of some size, as numpy lets threads run side by side."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if size < THREADED or cores < 2 or free_memory() < 2**30 + 8 * size:
        yield map
        return
    with ThreadPoolExecutor(min(cores, 4)) as pool:
        yield pool.map


def _lay_out(source: Source, data: bytes, separator: str) -> tuple[Table, int, int, Sheet | None]:
    """Find the table in the file's two ends. Return it, the bytes that its rows span, and any total below."""
    cut, resume = _ends(data, _HEAD + (source.options.skip or 0))
    head, tail = data[:cut].splitlines(keepends=True), data[resume:].splitlines(keepends=True)
    with held_warnings() as doubts:
        sheet = split(source, data[:cut] + data[resume:], separator)
    between = count(data, b"\n", cut, resume)
    sheet = replace(sheet, lines=sheet.lines + between * (sheet.lines > len(head)))
    table = find_table(sheet, replace(source, options=replace(source.options, keep_totals=True)))
    body, width = table.body, len(table.names)
    first = np.count_nonzero(body.lines <= len(head))
    if doubts or width < 2 or first < _HEAD_ROWS or len(body.lines) - first < _TAIL_ROWS:
        raise Irregular
    assert body.fields is not None and table.header.fields is not None
    # Notes are only looked for if some row has several cells.
    if {*body.fields, *table.header.fields} != {width} or (body.filled.sum(axis=1) < 2).all():
        raise Irregular
    total = None
    if not source.options.keep_totals and _may_have_totals(body):
        # The sums are checked on the typed columns, which lack the numbers that are named as missing.
        if total_column(body, -1) is None or suspects(body.cells) not in ([], [1]) or missing_numbers(source):
            raise Irregular
        body, total = body.take(slice(-1)), body.take(slice(-1, None))
    after = sheet.lines[sheet.lines > body.lines[-1]]
    kept = tail[: after[0] - 1 - len(head) - between] if len(after) else tail
    return table, sum(map(len, head[: body.lines[0] - 1])), resume + sum(map(len, kept)), total


def _may_have_totals(body: Sheet) -> bool:
    return any(total_column(body, row) is not None for row in (0, -1)) or bool(suspects(body.cells))


def _ends(data: bytes, first: int) -> tuple[int, int]:
    """Return where the first records end and the last ones begin, if quotation marks come in pairs."""
    cut, resume, quotes, records, lines = 0, len(data), 0, 0, 0
    while records < first:
        if not (end := data.find(b"\n", cut) + 1) or (lines := lines + 1) > _END_LINES:
            raise Irregular
        quotes += data.count(b'"', cut, end)
        cut, records = end, records + 1 - quotes % 2
    while records < first + _TAIL:
        if (start := data.rfind(b"\n", 0, resume - 1) + 1) <= cut or (lines := lines + 1) > _END_LINES:
            raise Irregular
        quotes += data.count(b'"', start, resume)
        records += quotes % 2 == 0 and bool(data[start:resume].strip(b",;|\t\r\n "))
        resume = start
    return cut, resume


@dataclass(frozen=True, eq=False)
class _Column:
    """The cells that the careful rules are shown. For a column of figures, those are only some."""

    cells: Distinct
    #: Every figure, the places of the shown cells among them, and which of those were read here too.
    values: Floats | None = None
    shown: Ints | None = None
    examples: Bools | None = None
    #: Each row's place among the figures, if repeats were taken out.
    codes: Ints | None = None

    def agrees(self, typed: Any) -> bool:
        """Tell whether the rules took the figures for the numbers that they were read as."""
        if self.values is None:
            return True
        read = self.values[self.shown][self.examples]
        return typed.dtype.kind in "if" and np.array_equal(typed[self.examples], read)

    def complete(self, typed: Any, room: Keys) -> Any:
        """Return the whole column. Numbers take the `room` of its keys: new memory is slow to get."""
        if self.values is None:
            return typed
        self.values[self.shown] = typed
        values = whole_if_possible(self.values)
        if self.codes is not None:
            return values.take(self.codes, out=room.view(values.dtype), mode="clip")
        return values

    def may_be(self, text: str) -> Bools | bool:
        """Mark the rows whose cell may be this text."""
        if self.values is not None and is_number(text):
            return True
        if not (same := self.cells.found == text).any():
            return False
        rows: Bools = same[self.cells.codes]
        if self.values is not None:
            rows, among = np.zeros(len(self.values), bool), rows
            rows[self.shown] = among
        return rows if self.codes is None else rows[self.codes]


def _has_row(columns: list[_Column], row: list[str]) -> bool:
    """Tell whether a row may be empty, or a repeat of the header, which the careful reader leaves out."""
    rows: Any = True
    for column, text in zip(columns, row, strict=True):
        if not np.any(rows := rows & column.may_be(text)):
            return False
    return True


def _column(scanner: Scanner, keys: Keys, source: Source) -> _Column:
    codes, sample = None, keys[:: max(1, len(keys) // 1000)]
    if 3 * len(pd.unique(sample)) < 2 * len(sample):
        codes, keys = pd.factorize(keys, size_hint=4096)
        codes = codes.astype(np.min_scalar_type(-len(keys)))
    if len(keys) > MANY and (figures := _figures(scanner, keys, source)):
        return replace(figures, codes=codes)
    cells = scanner.distinct(keys)
    if codes is None:
        return _Column(cells)
    if any(map(is_number, cells.found[:2])):  # Numbers are typed without regard to how often each comes.
        return _Column(cells, np.zeros(len(keys)), np.arange(len(keys)), np.zeros(len(keys), bool), codes)
    return _Column(Distinct(codes if len(cells.found) == len(keys) else cells.codes.take(codes), cells.found))


def _figures(scanner: Scanner, keys: Keys, source: Source) -> _Column | None:
    """Read the plain numbers. Show the rules every other cell, and the first plain one of each form."""
    first = scanner.words(keys[:MANY], _WIDEST)
    if first is None or not (first.view(np.uint8)[:, 0] - np.uint8(48) < 10).any():
        return None
    commas, points = (np.count_nonzero(first.view(np.uint8) == each) for each in b",.")
    mark = "," if commas > points else "."
    digits: list[Any] = [np.empty(len(keys), each.dtype) for each in read_digits(first.view(np.uint8))]
    for start in range(0, len(keys), _CELLS_AT_ONCE):
        some = slice(start, start + _CELLS_AT_ONCE)
        long = start + np.flatnonzero(is_long(keys[some]))
        if 2 * len(long) < len(keys[some]):  # A few long cells need not widen all the others.
            parts: list[tuple[Any, Keys | None]] = [
                (some, keys[some, None]),
                (long, scanner.words(keys[long], _WIDEST)),
            ]
        else:
            parts = [(some, scanner.words(keys[some], _WIDEST))]
        for rows, words in parts:
            if words is None:
                return None
            for whole, part in zip(digits, read_digits(words.view(np.uint8), mark), strict=True):
                whole[rows] = part
    plain, values, before, after, zero = digits
    marked = after > 0
    plain &= marked | ((before <= EXACT) & ~(zero & (before > 1)))  # The others may be codes.
    if declared := missing_numbers(source):
        plain &= ~np.isin(values, declared)
    if not plain.any() or (mark == "." and _may_have_twins(values, after, plain)):
        return None
    marked &= plain
    grouped = (after == 3) & (before <= 3) & ~zero  # Under the other mark, these are thousands.
    # The shown cells must come out as floats if the column does, or -0 would lose its sign.
    shown, fractional = ~plain, marked & ((values != np.floor(values)) | (np.abs(values) >= 2**53))
    for form in plain, plain & np.signbit(values), marked, marked & ~grouped, fractional:
        shown[form.argmax()] |= form.any()
    if mark == ",":  # One that cannot be two codes in rising order rules out a multiple choice.
        first_code, scale = np.floor(values), np.where(after == 1, 10, 100)
        second = np.rint((values - first_code) * scale)
        form = marked & ~(
            (after <= 2) & ~zero & (first_code > 0) & (second > first_code) & (10 * second >= scale)
        )
        shown[form.argmax()] |= form.any()
    places = np.flatnonzero(shown)
    distinct = scanner.distinct(keys[places])
    odd = distinct.found[np.bincount(distinct.codes[~plain[places]], minlength=len(distinct.found)) > 0]
    if _NEEDS_ALL.search("\n".join(odd)):
        return None
    return _Column(distinct, values, places, plain[places])


def _may_have_twins(values: Floats, after: Any, plain: Bools) -> bool:
    """Tell a column that has both forms of 1.1 and 1.10."""
    if not (plain & (after == 1)).any():
        return False
    tenths = values.compress(plain & (after == 2))
    return bool(((np.rint(tenths * 10) / 10 == tenths) | (np.abs(tenths) > 1e12)).any())
