"""Telling a file's format from its contents, and handing it to its reader."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import pandas as pd

from postsurvey._messages import check_choice, show
from postsurvey.errors import SurveyError
from postsurvey.files._ddi import Codebook
from postsurvey.files._delimited import read_cells
from postsurvey.files._ipums import described, is_fixed, read_fixed, with_codebook
from postsurvey.files._labelled import Labelled, Stored, labelled_frame
from postsurvey.files._layout import Sheet, to_frame
from postsurvey.files._packed import unpacked
from postsurvey.files._parquet import read_parquet
from postsurvey.files._quick import read_text
from postsurvey.files._r import read_r
from postsurvey.files._r_stream import START
from postsurvey.files._readstat import read_portable, read_sas, read_spss, read_stata, read_transport
from postsurvey.files._source import Options, Source, load
from postsurvey.files._workbook import read_workbook

Reader = Callable[[Source], Stored]

_READERS: dict[bytes, Reader] = {
    rb"PAR1[\x00-\x1f]": read_parquet,
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": read_stata,
    rb"\$FL[23]": read_spss,
    rb"(?s).{400,500}S\s*P\s*S\s*S\s*P\s*O\s*R\s*T\s*[A-Z]8/": read_portable,
    rb"\x00{12}\xc2\xea\x81\x60": read_sas,
    rb"HEADER RECORD\*{7}LIB": read_transport,
    rb"RD[XAB][123]\r?\n|" + START: read_r,
}
_WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_LOCKED = rb"PARE[\x00-\xff]*PARE\Z|.{8}ENCRYPTEDSAV"
_NEVER_TEXT = {".xlsx", ".xlsm", ".xlsb", ".ods", ".parquet", ".dta", ".sav", ".zsav", ".sas7bdat", ".xpt"}
_NEVER_TEXT |= {".por", ".rds", ".rda", ".rdata", ".zip"}


def read_file(path: str | os.PathLike[str], options: Options) -> pd.DataFrame:
    """Read any supported file into a frame with at least one row and distinct column names."""
    source, reader, book = identify(path, options)
    if reader is not None:
        frame = labelled_frame(*reader(source), source)
    elif source.data.startswith(_WORKBOOK):
        source, sheet = read_workbook(source)
        frame = to_frame(sheet, source)
    else:
        frame = read_text(source) if book is None else _described_text(source, book)
    if frame.empty:
        raise source.error("The table is empty: it has no rows of data. Export it again.")
    return frame


def open_cells(path: str | os.PathLike[str], options: Options) -> tuple[Source, Sheet | pd.DataFrame]:
    """Open a published table: every cell of a text file or a sheet, or the frame of a format with types."""
    source, reader, _ = identify(path, replace(options, published=True))
    return sheet_of(source) if reader is None else (source, labelled_frame(*reader(source), source))


def sheet_of(source: Source) -> tuple[Source, Sheet]:
    return read_workbook(source) if source.data.startswith(_WORKBOOK) else (source, read_cells(source))


def identify(path: str | os.PathLike[str], options: Options) -> tuple[Source, Reader | None, Codebook | None]:
    """Return the unpacked data file, its reader if the format stores types, and any codebook."""
    _check(options)
    if not isinstance(path, str | os.PathLike):
        raise SurveyError(f"read_table() takes a file's path, not a {type(path).__name__}.")
    source, book = with_codebook(unpacked(load(path, options)))
    if not source.data:
        raise source.error("The file is empty. Export it again.")
    if re.match(_LOCKED, source.data, re.DOTALL):
        raise source.locked()
    reader = next((each for magic, each in _READERS.items() if re.match(magic, source.data)), None)
    if reader or source.data.startswith(_WORKBOOK):
        return source, reader, None
    if (suffix := Path(source.file).suffix).lower() in _NEVER_TEXT:
        raise source.error(
            f"The contents are not those of a {suffix} file: it is damaged, encrypted or misnamed. "
            "Export it again, or if it is text, rename it to .csv."
        )
    return (
        source,
        (lambda source: read_fixed(source, book)) if book and is_fixed(source, book) else None,
        book,
    )


def _described_text(source: Source, book: Codebook) -> pd.DataFrame:
    """Read a delimited file, and give its columns the codebook's types and labels."""
    variables = {each.name.upper(): each for each in book.variables}
    names = re.findall(
        r"\w+", re.split(rb"[\r\n]", source.data[: 2**20], maxsplit=1)[0].decode("ascii", "ignore")
    )
    texts = [name for name in names if name.upper() in variables and variables[name.upper()].is_text]
    frame = read_text(replace(source, options=replace(source.options, text=[*source.options.text, *texts])))
    columns = [
        described(values, variables[name.upper()]) if name.upper() in variables else Labelled(values)
        for name, values in frame.items()
    ]
    return labelled_frame(list(frame), columns, source)


def _check(options: Options) -> None:
    if options.decimal is not None:
        check_choice("decimal", options.decimal, (".", ","))
    if options.skip is not None and not (isinstance(options.skip, int) and options.skip >= 0):
        raise SurveyError(f"skip={show(options.skip)} must be a number of lines, 0 or more.")
    separator = options.separator
    if separator is not None and not (
        isinstance(separator, str) and len(separator) == 1 and separator not in '"\r\n'
    ):
        raise SurveyError(f"separator={show(separator)} must be one character, such as ';'.")
