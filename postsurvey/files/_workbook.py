"""Excel and OpenDocument workbooks, through python-calamine."""

import io
import re
import zipfile
from dataclasses import replace
from typing import Any

import numpy as np

from postsurvey._messages import import_extra, listing
from postsurvey.files._apart import parse
from postsurvey.files._indents import column_number, format_indents
from postsurvey.files._layout import Sheet, indent, tidy
from postsurvey.files._packed import intact, read_part
from postsurvey.files._source import MAX_SPAN, Options, Source
from postsurvey.tables._numbers import is_number

_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")
#: The spaces that a level of indentation in a cell's format counts as.
_LEVEL = 3
#: The names of sheets that agencies put beside their tables.
_ABOUT = re.compile(
    r"((table|list)[ _]of[ _])?contents?|(.*[ _])?(foot)?notes?([ _].*)?|cover([ _]?(sheet|page))?|"
    r"info(rmation)?|(.*[ _])?meta[ _]?data|read[ _]?me|about([ _].*)?|index|summary|structure|flags|"
    r"definitions|glossary|legend|sources?|terms[ _]and[ _]conditions|related[ _]publications|contact.*|"
    r"titel(seite|blatt)?|inhalt(s\w+)?|impressum|erläuterungen|hinweise|sommaire|documentation",
    re.IGNORECASE,
)


def read_workbook(source: Source) -> tuple[Source, Sheet]:
    """Return the chosen sheet, and a source whose messages name it."""
    if source.data.startswith(b"PK"):
        _check_archive(source)
    elif _ENCRYPTED in source.data:
        raise source.locked()
    calamine = import_extra("python_calamine", "excel", "Reading a workbook")
    wanted = None
    if source.options.sheet is not None:
        names = parse(source, "Excel", "workbook", calamine, wanted=[])[0]
        wanted = [source.find(source.options.sheet, names, "sheet")]
    names, found = parse(source, "Excel", "workbook", calamine, wanted=wanted)
    sheets = {name: _cells(source.options, *each) for name, each in found.items()}
    name = _choose(sheets, source)
    if (indents := sheets[name].indents) is not None and source.data.startswith(b"PK"):
        top, left = found[name][1]
        for row, column, level in format_indents(source, name):
            if 0 <= row - top < indents.shape[0] and 0 <= column - left < indents.shape[1]:
                indents[row - top, column - left] += _LEVEL * level
    if len(names) > 1:
        source = replace(source, name=f"{source.name}, sheet {name!r}")
    return source, sheets[name]


def _choose(sheets: dict[str, Sheet], source: Source) -> str:
    """Take the only sheet that holds a table with numbers. Notes and covers do not."""
    used = [name for name, sheet in sheets.items() if sheet.filled.any()]
    if not used:
        raise source.error(
            "The workbook is empty, or its sheets are hidden. Export it again, or give sheet=."
        )
    if source.options.published:
        used = [name for name in used if not _ABOUT.fullmatch(name.strip())] or used
    tables = [name for name in used if _holds_table(sheets[name])] or used
    if len(tables) > 1:
        raise source.error(f"Several sheets hold a table: {listing(tables)}. Choose one with sheet=.")
    others = [name for name in used if name != tables[0] and (sheets[name].filled.sum(axis=1) > 1).sum() > 2]
    if others:
        source.warn(
            f"Read the sheet {tables[0]!r}, not {listing(others)}. Confirm that with sheet={tables[0]!r}."
        )
    return tables[0]


def _holds_table(sheet: Sheet) -> bool:
    return sum(any(map(is_number, row)) for row in sheet.cells[:100]) > 1


def _cells(options: Options, rows: list[list[Any]], start: tuple[int, int], merged: list[Any]) -> Sheet:
    if not rows:
        return Sheet(np.empty((0, 0), dtype=object), np.empty((0, 0), dtype=bool), np.arange(0))
    cells = np.array(
        [[tidy(cell) if isinstance(cell, str) else cell for cell in row] for row in rows], object
    )
    top, left = start
    # A label merged down several rows belongs to each. A number does not: it would be counted again.
    for (first, column), (last, end) in merged:
        if column == end and 0 <= first - top < len(cells) and 0 <= column - left < cells.shape[1]:
            label = cells[first - top, column - left]
            if not is_number(label):
                cells[first - top : last - top + 1, column - left] = label
    indents = np.array([list(map(indent, row)) for row in rows]) if options.published else None
    spelled = None
    if options.verbatim:
        spelled = np.array(rows, object)
        spelled = np.where((spelled == "") & (cells != ""), cells, spelled)
    return Sheet(cells, cells != "", np.arange(len(cells)) + top + 1, indents=indents, spelled=spelled)


def _check_archive(source: Source) -> None:
    """Refuse a sheet too wide and long to hold in memory."""
    with intact(source, "Excel"), zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        for name in filter(re.compile(r"xl/worksheets/[^/]*\.xml").fullmatch, archive.namelist()):
            with archive.open(name) as part:
                declared = re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)"', part.read(4096))
            if declared is None or column_number(declared[1]) * int(declared[2]) > MAX_SPAN // 10:
                # The declared size counts cells that are only formatted.
                rows, letters = 0, set()
                for cell in re.finditer(rb'<c r="([A-Z]+)(\d+)"[^>/]*>', read_part(source, archive, name)):
                    rows = max(rows, int(cell[2]))
                    letters.add(cell[1])
                source.check_span(rows, max(map(column_number, letters), default=0))
