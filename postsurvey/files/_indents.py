"""The indentation that an xlsx file keeps in its cells' formats, which python-calamine does not report."""

import html
import io
import posixpath
import re
import zipfile
from collections.abc import Iterator

from postsurvey.files._packed import intact, read_part
from postsurvey.files._source import Source


def column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def format_indents(source: Source, sheet: str) -> Iterator[tuple[int, int, int]]:
    """Yield the row and column, counted from 0, and the level of each indented cell."""
    with intact(source, "Excel"), zipfile.ZipFile(io.BytesIO(source.data)) as archive:

        def part(name: str) -> bytes:
            return read_part(source, archive, name) if name in archive.namelist() else b""

        formats = part("xl/styles.xml").partition(b"<cellXfs")[2].partition(b"</cellXfs")[0].split(b"<xf")[1:]
        levels = {
            k: int(found[1])
            for k, each in enumerate(formats)
            if (found := re.search(rb' indent="([1-9]\d?)"', each))
        }
        ids = [tag.get("r:id") for tag in _tags(part("xl/workbook.xml"), "sheet") if tag.get("name") == sheet]
        for tag in _tags(part("xl/_rels/workbook.xml.rels"), "Relationship") if levels else ():
            if tag.get("Id") in ids:
                cells = part(posixpath.join("xl", tag.get("Target", "")).lstrip("/"))
                for cell in re.finditer(rb'<c r="([A-Z]+)(\d+)"[^<>]*? s="(\d+)"', cells):
                    if level := levels.get(int(cell[3])):
                        yield int(cell[2]) - 1, column_number(cell[1]) - 1, level


def _tags(data: bytes, name: str) -> Iterator[dict[str, str]]:
    for tag in re.findall(rf"<{name} ([^<>]*)>", data.decode(errors="replace")):
        yield {key: html.unescape(value) for key, value in re.findall(r'(?<![\w:])([\w:]+)="([^"]*)"', tag)}
