"""Checking, a block at a time, that DuckDB and `read_table` find the same records in a text file."""

import codecs
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from postsurvey._messages import held_warnings
from postsurvey.cli._relation import Untidy
from postsurvey.errors import SurveyError
from postsurvey.files._delimited import FIRST_RECORDS, read_cells
from postsurvey.files._layout import find_table, total_column
from postsurvey.files._source import Source
from postsurvey.files._summaries import suspects

_BLOCK = 100_000
#: DuckDB's own limit on a record, in bytes.
_LONGEST = 2_000_000
_NOT_PLAIN = "unless the file is a line of names and rows of data, separated by commas or tabs"


class Records(NamedTuple):
    #: Empty where the header is.
    names: list[str]
    separator: str
    rows: int


def check_records(path: Path, source: Source) -> Records:
    """Check the syntax throughout, and put both ends of the file through the careful reader.

    Titles, units, totals and footnotes are all found there.
    """
    head, first = b"", 0
    for block, outside in _blocks(path):
        head, first = head + block, first + _count(outside)
        if first > FIRST_RECORDS:
            break
    names, separator = _check_layout(head, source, whole=False)
    source = replace(source, options=replace(source.options, separator=separator))
    mark, records, endings = separator.encode(), 0, set()
    tail: deque[tuple[bytes, int]] = deque()
    for block, outside in _blocks(path):
        count = _count(outside)
        _check_syntax(block, outside, mark, source)
        if outside.count(mark) != count * (len(names) - 1):
            raise Untidy("on a file whose lines do not all have the header's number of fields")
        endings |= _endings(outside)
        records += count
        if records > first or (not count and records == first):
            tail.append((block, count))
        while sum(size for _, size in tail) - (tail[0][1] if tail else 0) > FIRST_RECORDS:
            tail.popleft()
    if len(endings) > 1:
        raise Untidy("on a file whose lines end in different ways")
    # A full row stands for those between, since notes are only looked for in a table that has one.
    between = mark.join([b"0"] * len(names)) + b"\n" if first + sum(n for _, n in tail) < records else b""
    _check_layout(head + between + b"".join(block for block, _ in tail), source, whole=True)
    return Records(names, separator, records - 1)


def _blocks(path: Path) -> Iterator[tuple[bytes, bytes]]:
    """Yield runs of whole records, each also with every quoted text cut down to one quotation mark."""
    with path.open("rb") as file:
        block = file.read(_BLOCK).removeprefix(codecs.BOM_UTF8)
        while block:
            pieces, quotes, size = [block], block.count(b'"'), 0
            while (quotes % 2 or not pieces[-1].endswith(b"\n")) and (line := file.readline(_LONGEST)):
                pieces.append(line)
                quotes, size = quotes + line.count(b'"'), size + len(line)
                if size >= _LONGEST:
                    raise Untidy(f"on a file with a record of more than {_LONGEST:,} bytes, or a stray quote")
            if quotes % 2:
                raise Untidy("on a file with a quotation mark that is not closed")
            block = b"".join(pieces)
            yield block, b'"'.join(block.split(b'"')[::2])
            block = file.read(_BLOCK)


def _count(outside: bytes) -> int:
    lines = outside.splitlines()
    return len(lines) - lines.count(b"")


def _endings(outside: bytes) -> set[bytes]:
    alone = outside.replace(b"\r\n", b"") if b"\r" in outside else outside
    return {end for end in (b"\r", b"\n") if end in alone} | (
        {b"\r\n"} if len(alone) < len(outside) else set()
    )


def _check_syntax(block: bytes, outside: bytes, mark: bytes, source: Source) -> None:
    if b"\0" in block or b"\x1a" in block or block.decode(errors="ignore").encode() != block:
        raise Untidy("unless the file is plain text in UTF-8")
    if b'"' not in block:
        return
    other = rb'[^%s\r\n"]' % mark
    if re.search(rb'"(?:%s|(?<=%s"))' % (other, other), outside):
        raise Untidy("on a file with a quotation mark inside a field")
    if any(end in block and block.count(end) > outside.count(end) for end in (b"\r", b"\n")):
        with held_warnings() as doubts:
            read_cells(replace(source, data=b"-\n" + block))
        if doubts:
            raise Untidy("on a file in which quotation marks seem to join separate rows")


def _check_layout(data: bytes, source: Source, whole: bool) -> tuple[list[str], str]:
    """Return the names and the separator, if the first line is the header and no row is left out."""
    source = replace(source, data=data, options=replace(source.options, keep_totals=True))
    try:
        with held_warnings() as doubts:
            sheet = read_cells(source)
            names, _, header, body = find_table(sheet, source)
    except SurveyError:
        raise Untidy(_NOT_PLAIN) from None
    assert sheet.fields is not None and sheet.separator is not None
    plain = (
        len(header.lines) == 1
        and sheet.separator in ",\t"
        and sheet.fields[0] == len(names)
        and sheet.filled[0].any()
    )
    if whole:
        plain = plain and not doubts and 0 < len(body.lines) == (sheet.fields > 0).sum() - 1
    if not plain:
        raise Untidy(_NOT_PLAIN)
    if whole and len(body.lines) > 2 and any(total_column(body, row) is not None for row in (0, -1)):
        raise Untidy("on a file with a row of totals")
    if whole and suspects(body.cells):
        raise Untidy("on a file whose last row may sum up the others")
    return names, sheet.separator
