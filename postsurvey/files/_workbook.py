"""Excel and OpenDocument workbooks, through python-calamine."""

import io
import re
import zipfile
import zlib
from dataclasses import replace
from typing import Any

import numpy as np

from postsurvey._messages import import_extra, listing
from postsurvey.files._layout import Sheet, indent, tidy
from postsurvey.files._source import MAX_SPAN, Source
from postsurvey.tables._numbers import is_number

_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")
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
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(source.data))
        if source.options.sheet is not None:
            names = [source.find(source.options.sheet, book.sheet_names, "sheet")]
        else:
            wanted = calamine.SheetVisibleEnum.Visible, calamine.SheetTypeEnum.WorkSheet
            names = [each.name for each in book.sheets_metadata if (each.visible, each.typ) == wanted]
        sheets = {name: _cells(book.get_sheet_by_name(name), source.options.published) for name in names}
    except calamine.PasswordError as error:
        raise source.locked() from error
    except calamine.CalamineError as error:
        raise source.damaged("Excel", error) from error
    name = _choose(sheets, source)
    if len(book.sheet_names) > 1:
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


def _cells(sheet: Any, indented: bool) -> Sheet:
    rows = sheet.to_python(skip_empty_area=True)
    if not rows:
        return Sheet(np.empty((0, 0), dtype=object), np.empty((0, 0), dtype=bool), np.arange(0))
    cells = np.array(
        [[tidy(cell) if isinstance(cell, str) else cell for cell in row] for row in rows], object
    )
    top, left = sheet.start
    # A label merged down several rows belongs to each. A number does not: it would be counted again.
    for (first, column), (last, end) in sheet.merged_cell_ranges or ():
        if column == end and 0 <= first - top < len(cells) and 0 <= column - left < cells.shape[1]:
            label = cells[first - top, column - left]
            if not is_number(label):
                cells[first - top : last - top + 1, column - left] = label
    indents = np.array([list(map(indent, row)) for row in rows]) if indented else None
    return Sheet(cells, cells != "", np.arange(len(cells)) + top + 1, indents=indents)


def _check_archive(source: Source) -> None:
    """Refuse what is no workbook, and a sheet too wide and long to hold in memory."""
    try:
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            if any(each.flag_bits & 1 for each in archive.infolist()):
                raise source.locked()
            names = archive.namelist()
            if not any(name.startswith("xl/") or name == "content.xml" for name in names):
                raise source.error(
                    f"This is a zip archive of {listing(names)}, not a workbook. Unpack it first."
                )
            for name in filter(re.compile(r"xl/worksheets/[^/]*\.xml").fullmatch, names):
                with archive.open(name) as part:
                    declared = re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)"', part.read(4096))
                if declared is None or _column_number(declared[1]) * int(declared[2]) > MAX_SPAN:
                    # The declared size counts cells that are only formatted.
                    cells = re.findall(rb'<c r="([A-Z]+)(\d+)"[^>/]*>', archive.read(name))
                    columns = max(map(_column_number, {letters for letters, _ in cells}), default=0)
                    source.check_span(max((int(row) for _, row in cells), default=0), columns)
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise source.damaged("Excel or zip", error) from error


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
