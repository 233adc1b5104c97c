"""Telling a file's format from its contents, and handing it to its reader."""

import bz2
import gzip
import lzma
import os
import re
import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import pandas as pd

from postsurvey._messages import check_choice, show
from postsurvey.errors import SurveyError
from postsurvey.files._delimited import read_cells
from postsurvey.files._layout import Sheet, to_frame
from postsurvey.files._r import read_r
from postsurvey.files._r_stream import START
from postsurvey.files._source import Options, Source
from postsurvey.files._typed import read_parquet, read_sas, read_spss, read_stata, read_transport
from postsurvey.files._workbook import read_workbook

_PACKED: dict[bytes, Callable[[bytes], bytes]] = {
    rb"\x1f\x8b": gzip.decompress,
    rb"BZh\d1AY": bz2.decompress,
    rb"\xfd7zXZ": lzma.decompress,
}
_READERS: dict[bytes, Callable[[Source], pd.DataFrame]] = {
    rb"PAR1[\x00-\x1f]": read_parquet,
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": read_stata,
    rb"\$FL[23]": read_spss,
    rb"\x00{12}\xc2\xea\x81\x60": read_sas,
    rb"HEADER RECORD\*{7}LIB": read_transport,
    rb"RD[XAB][123]\r?\n|" + START: read_r,
}
_WORKBOOK = rb"PK\x03\x04|\xd0\xcf\x11\xe0"
_LOCKED = rb"PARE[\x00-\xff]*PARE\Z|.{8}ENCRYPTEDSAV"
_NEVER_TEXT = {".xlsx", ".xlsm", ".xlsb", ".ods", ".parquet", ".dta", ".sav", ".zsav", ".sas7bdat", ".xpt"}
_NEVER_TEXT |= {".rds", ".rda", ".rdata"}


def read_file(path: str | os.PathLike[str], options: Options) -> pd.DataFrame:
    """Read any supported file into a frame with at least one row and distinct column names."""
    source, found = _open(path, options)
    frame = to_frame(found, source) if isinstance(found, Sheet) else found
    if frame.empty:
        raise source.error("The table is empty: it has no rows of data. Export it again.")
    return frame


def open_cells(path: str | os.PathLike[str], options: Options) -> tuple[Source, Sheet | pd.DataFrame]:
    """Open a published table: every cell of a text file or a sheet, or the frame of a format with types."""
    return _open(path, replace(options, published=True))


def _open(path: str | os.PathLike[str], options: Options) -> tuple[Source, Sheet | pd.DataFrame]:
    _check(options)
    source = _unpacked(load(path, options))
    if not source.data:
        raise source.error("The file is empty. Export it again.")
    if re.match(_LOCKED, source.data, re.DOTALL):
        raise source.locked()
    if re.match(_WORKBOOK, source.data):
        return read_workbook(source)
    reader = next((each for magic, each in _READERS.items() if re.match(magic, source.data)), None)
    if reader is None and (suffix := Path(path).suffix).lower() in _NEVER_TEXT:
        raise source.error(
            f"The contents are not those of a {suffix} file: it is damaged, encrypted or misnamed. "
            "Export it again, or if it is text, rename it to .csv."
        )
    return source, reader(source) if reader else read_cells(source)


def load(path: str | os.PathLike[str], options: Options) -> Source:
    if not isinstance(path, str | os.PathLike):
        raise SurveyError(f"read_table() takes a file's path, not a {type(path).__name__}.")
    try:
        return Source(os.fspath(path), Path(path).expanduser().read_bytes(), options)
    except OSError as error:
        raise SurveyError(f"{os.fspath(path)}: {error.strerror}. Give the path of a file to read.") from error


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


def _unpacked(source: Source) -> Source:
    if source.data.startswith(b"\x28\xb5\x2f\xfd"):
        raise source.error("Zstandard compression is not supported. Unpack it, or save it with gzip or xz.")
    for magic, unpack in _PACKED.items():
        if re.match(magic, source.data):
            try:
                return replace(source, data=unpack(source.data))
            except (EOFError, OSError, ValueError, lzma.LZMAError, zlib.error) as error:
                raise source.damaged("compressed", error) from error
    return source
