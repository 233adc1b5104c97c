"""CSV, TSV and their kin, split into cells.

The standard library's reader is used because it tells how many fields each record has, and on which
line. pandas pads a short record, so a truncated file would pass for a whole one.
"""

import importlib.util
import io
import re
from collections.abc import Iterator
from itertools import groupby, islice
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from postsurvey.files._decode import as_utf8
from postsurvey.files._layout import Sheet, indent, tidy
from postsurvey.files._source import Options, Source
from postsurvey.tables._numbers import is_number

_SEPARATORS = "\t;|,"
_CELLS_AT_ONCE = 100_000
#: The memory that a cell takes on its way to a frame, if most cells recur.
_CELL_BYTES = 36
#: The separator is looked for in this many records.
FIRST_RECORDS = 200
#: A line, with any more that a quoted field takes in.
_RECORD = re.compile(
    r'(?:[^"\r\n]++|(?<![^\t;|, \r\n])"(?:[^"]++|"")*+"(?![^\t;|, \r\n])|")*+(?:\r\n?|\n|\Z)'
)


def _own_csv() -> ModuleType:
    """Load the reader afresh, to lift its limit on a field's length for this module and not the process."""
    spec = importlib.util.find_spec("_csv")
    assert spec is not None and spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.field_size_limit(2**31 - 1)
    return module


csv = _own_csv()


def read_cells(source: Source) -> Sheet:
    return split(source, *open_text(source))


def open_text(source: Source) -> tuple[bytes, str]:
    """Return the text, in UTF-8, and its separator."""
    data = as_utf8(source)
    size = 2**16
    while _is_short(head := data[:size].decode(errors="ignore"), source) and size < len(data):
        size *= 8
        source.check_room("The start of its table", 16 * min(size, len(data)))
    if hint := re.match(r'\ufeff*"?sep=([^"\r\n])"?[,;\t]*(?=[\r\n])', head):
        return data[len(hint[0].encode()) :], source.options.separator or hint[1]
    return data, source.options.separator or _find_separator(head.lstrip("\ufeff"), source.options)


def _is_short(head: str, source: Source) -> bool:
    """Tell whether the start of a text may lack some of the records in which the separator is looked for."""
    outside = "".join(head.split('"')[::2])
    return max(outside.count("\n"), outside.count("\r")) <= FIRST_RECORDS + (source.options.skip or 0)


def _find_separator(text: str, options: Options) -> str:
    """Choose the mark that splits the longest run of records alike. A comma loses a tie.

    A published table may be shorter than its notes, so there the records that hold a number count first.
    """
    below = re.split(r"\r\n?|\n", text, maxsplit=options.skip)[-1] if options.skip else text
    records = (found[0] for found in islice(_RECORD.finditer(below), FIRST_RECORDS))
    lines = [re.sub(r"[\r\n]", " ", each) for each in records if each.strip() and not each.startswith("# ")]
    best, most = ",", (0, min(2, len(lines)) - 1)
    for separator in _SEPARATORS:
        rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        runs = [list(run) for width, run in groupby(rows, len) if width > 1]
        alike = max(
            ((_with_numbers(run) if options.published else 0, len(run)) for run in runs), default=(0, 0)
        )
        if alike > most:
            best, most = separator, alike
    return best


def _with_numbers(rows: list[list[str]]) -> int:
    """Count the rows with a number after their first field, flagged or not, if there are several."""
    count = sum(any(is_number(each.strip().partition(" ")[0]) for each in row[1:]) for row in rows)
    return count if count > 1 else 0


def _records(source: Source, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each record with the line that it starts on."""
    # Spaces between a closing quote and the separator are harmless, but a strict reader refuses them.
    if '" ' in text and separator != " ":
        mark = re.escape(separator)
        text = re.sub(rf'((?:^|(?<=[{mark}\r\n])) *"(?:[^"]|"")*+") *', r"\1", text)
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True, strict=True)
    # That reader drops the spaces before a field without quotes. This one keeps them.
    spaced = csv.reader(_lines(text), delimiter=separator) if _keeps_spaces(source) else None
    line = 0
    try:
        for record in reader:
            if reader.line_num > line + 1:
                _doubt_quotes(source, record, separator, line + 1, reader.line_num)
            twin = next(spaced, record) if spaced else record
            if len(twin) == len(record) and twin != record:
                record = [b if b.lstrip(" ") == a else a for a, b in zip(record, twin, strict=True)]
            yield line + 1, record
            line = reader.line_num
    except csv.Error as error:
        if source.options.published and (notes := _notes(text, line, separator)):
            yield from enumerate(notes, line + 1)
            return
        raise source.error(
            f"A quotation mark on line {line + 1:,} is not closed where its field ends ({error}). The file "
            "is truncated, or the mark is a stray one: remove it, or double it inside a quoted field."
        ) from None


def _keeps_spaces(source: Source) -> bool:
    return source.options.published or source.options.verbatim


def _lines(text: str) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="")


def _notes(text: str, start: int, separator: str) -> list[list[str]]:
    """Split the last lines one by one, if none has figures. Footnotes may have stray quotes."""
    rows = [
        next(csv.reader([each.rstrip()], delimiter=separator)) for each in islice(_lines(text), start, None)
    ]
    figures = any(is_number(each.strip()) for row in rows for each in row[1:])
    return [] if figures or not any(" " in each for each in rows[0][:2]) else rows


def _doubt_quotes(source: Source, record: list[str], separator: str, first: int, last: int) -> None:
    """Two stray quotes make one field of all the rows between them."""
    inside = sum(field.count(separator) for field in record if "\n" in field or "\r" in field)
    if len(record) > 2 and inside == (last - first) * (len(record) - 1):
        source.warn(
            f"Lines {first:,} to {last:,} look like separate rows, but quotation marks make them one. "
            "If they are separate, remove the marks."
        )


def split(source: Source, data: bytes, separator: str) -> Sheet:
    """Hold the cells in one array, in which equal texts are mostly one object."""
    rows = max(data.count(b"\n"), data.count(b"\r"))
    source.check_room("Its table", 3 * len(data) + _CELL_BYTES * (data.count(separator.encode()) + 3 * rows))
    text = data.decode().lstrip("\ufeff")
    lines, fields, pieces = [], [], []
    waiting: list[str] = []
    for line, record in _records(source, text, separator):
        lines.append(line)
        fields.append(len(record))
        waiting += record
        if len(waiting) > _CELLS_AT_ONCE:
            pieces.append(_tidied(waiting, source.options))
            waiting = []
    pieces.append(_tidied(waiting, source.options))
    widths = np.array(fields, dtype=int)
    width = int(widths.max(initial=0))
    source.check_span(len(widths), width)
    given, parts = np.arange(width) < widths[:, None], {}
    for name, first in pieces[0].items():
        parts[name] = np.full(given.shape, "" if first.dtype == object else 0, first.dtype)
        parts[name][given] = np.concatenate([each[name] for each in pieces])
    cells = parts.pop("cells")
    return Sheet(cells, cells != "", np.array(lines, dtype=int), widths, separator, **parts)


def _tidied(texts: list[str], options: Options) -> dict[str, NDArray[Any]]:
    """Return these cells' part of each of a `Sheet`'s arrays."""
    codes, found = pd.factorize(np.array(texts, dtype=object))
    clean = str.strip if "".join(found).isascii() else tidy
    parts = {"cells": np.fromiter(map(clean, found), object, len(found))}
    if options.published:
        parts["indents"] = np.fromiter(map(indent, found), np.int32, len(found))
    if options.verbatim:
        parts["spelled"] = found
    return {name: each[codes] for name, each in parts.items()}
