"""Compressed files and zip archives: the data file inside, if it fits in memory."""

import bz2
import contextlib
import gzip
import io
import lzma
import posixpath
import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from postsurvey._limits import free_memory, gigabytes
from postsurvey._messages import listing, show
from postsurvey.errors import SurveyError
from postsurvey.files._source import Source

_PACKED: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
PACKED_SUFFIX = re.compile(r"\.(gz|bz2|xz)$", re.IGNORECASE)
#: The unpacked bytes, their text and the table must all fit, so they may take one part in this many.
_SHARE, _LARGEST = 4, 12 * 10**9
#: A stream is unpacked in pieces, and may always grow to this size before it is measured.
_PIECE, _USUAL = 2**22, 2**26
_MOST_LAYERS = 4
_DATA = re.compile(
    r".*\.(csv|tsv|txt|tab|psv|dat|xls[xmb]?|ods|parquet|dta|z?sav|por|sas7bdat|xpt|rds|rda|rdata|zip)",
    re.IGNORECASE,
)
_LITTER = re.compile(r"(^|/)(__MACOSX/|\.[^./]|~\$)|/$")
_CODEBOOK = re.compile(
    r"code[ _-]?(book|list)|read[ _-]?me|meta[ _-]?data|dictionary|(?<![a-z])(notes?|layout|licen[cs]e|"
    r"variables|varlist|labels|documentation|manifest|citation|methodology|topline)(?![a-z])",
    re.IGNORECASE,
)


def unpacked(source: Source) -> Source:
    """Take off each layer of packing. A workbook is a zip archive too, and stays one."""
    for _ in range(_MOST_LAYERS):
        if source.data.startswith(
            (b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!\x1a")
        ) or source.data.startswith((b"ustar\0", b"ustar  \0"), 257):
            raise source.error("Zstandard, 7z, RAR and tar are not supported. Unpack it, or use zip or gzip.")
        if opener := next((each for magic, each in _PACKED.items() if re.match(magic, source.data)), None):
            source = replace(source, data=_expanded(source, opener), file=PACKED_SUFFIX.sub("", source.file))
        elif source.data.startswith((b"PK\x03\x04", b"PK\x05\x06")) and (member := _member(source)):
            source = member
        else:
            return source
    raise source.error("It is packed many times over. Unpack it first.")


@contextlib.contextmanager
def intact(source: Source, kind: str) -> Iterator[None]:
    """Turn what the standard library raises on a damaged archive into an error that names the file."""
    try:
        yield
    except SurveyError:
        raise
    except NotImplementedError as error:
        raise source.error(f"Python cannot unpack it ({error}). Unpack it with another program.") from error
    except (EOFError, OSError, ValueError, OverflowError, struct.error) as error:
        raise source.damaged(kind, error) from error
    except (lzma.LZMAError, zlib.error, zipfile.BadZipFile) as error:
        raise source.damaged(kind, error) from error


def _check_size(source: Source, size: int, room: int) -> None:
    if size > (limit := min(room // _SHARE, _LARGEST)):
        raise source.error(
            f"It expands to more than {gigabytes(limit)}. The limit is a quarter of the free memory, and at "
            f"most {gigabytes(_LARGEST)}. Unpack it, and keep only the rows and columns that you need."
        )


def _expanded(source: Source, opener: Callable[[io.BytesIO], Any]) -> bytes:
    """Unpack a stream, which does not say how long it is.

    One that grows beyond what tables do is first measured to its end, without being held.
    """
    room, size, held = free_memory(), 0, io.BytesIO()
    usual = max(_USUAL, 30 * len(source.data))
    with intact(source, "compressed"), opener(io.BytesIO(source.data)) as stream:
        while piece := stream.read(_PIECE):
            _check_size(source, size := size + len(piece), room)
            if size <= usual:
                held.write(piece)
        stream.seek(held.tell())
        while piece := stream.read(_PIECE):
            held.write(piece)
    return held.getvalue()


def read_part(source: Source, archive: zipfile.ZipFile, name: str) -> bytes:
    """Read a member in pieces, as the reader stops at its declared size only between them."""
    _check_size(source, archive.getinfo(name).file_size, free_memory())
    held = io.BytesIO()
    with intact(source, "zip"), archive.open(name) as stream:
        while piece := stream.read(_PIECE):
            held.write(piece)
    return held.getvalue()


def _member(source: Source) -> Source | None:
    """Return an archive's data file, or None if the archive is a workbook."""
    with intact(source, "Excel or zip"):
        archive = zipfile.ZipFile(io.BytesIO(source.data))
        if any(each.flag_bits & 1 for each in archive.infolist()):
            raise source.locked()
        if any(each.compress_type in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA) for each in archive.infolist()):
            _measure(source, archive)
        names = archive.namelist()
        if any(name.startswith("xl/workbook.") for name in names) or {"content.xml", "mimetype"} <= set(
            names
        ):
            _check_size(source, sum(each.file_size for each in archive.infolist()), free_memory())
            return None
        name, sheet = _choose(source, archive, [name for name in names if not _LITTER.search(name)])
    folder, file = posixpath.split(name)

    def beside(other: str) -> bytes | None:
        path = posixpath.join(folder, other)
        return read_part(source, archive, path) if path in names else None

    options = replace(source.options, sheet=sheet)
    return Source(f"{source.name}, {name}", read_part(source, archive, name), options, file, beside)


def _measure(source: Source, archive: zipfile.ZipFile) -> None:
    """`zipfile` unpacks bzip2 and LZMA without a bound, so believe their sizes only after streaming them."""
    room = free_memory()
    for each in archive.infolist():
        start = each.header_offset + 30 + sum(struct.unpack_from("<HH", source.data, each.header_offset + 26))
        data, size = source.data[start : start + each.compress_size], 0
        stream: Any = bz2.BZ2Decompressor()
        if each.compress_type == zipfile.ZIP_LZMA:  # As a file of its own, it would have this header.
            data, stream = data[4:9] + b"\xff" * 8 + data[9:], lzma.LZMADecompressor(lzma.FORMAT_ALONE, room)
        elif each.compress_type != zipfile.ZIP_BZIP2:
            continue
        while not stream.eof and (piece := stream.decompress(b"" if size else data, _PIECE)):
            _check_size(source, size := size + len(piece), room)


def _choose(source: Source, archive: zipfile.ZipFile, names: list[str]) -> tuple[str, str | None]:
    """Return the data file's name, and what is left of `sheet=` for a workbook or an RData file."""
    sheet = source.options.sheet
    tables = [name for name in names if _is_data(archive, name)] or (names if len(names) == 1 else [])
    tables = [name for name in tables if not _CODEBOOK.search(posixpath.basename(name))] or tables
    if sheet is not None:
        for wanted, rest in (str(sheet), None), str(sheet).rpartition("/")[::2]:
            among = [name for name in names if wanted.casefold() in _spellings(name)]
            among = [name for name in among if name == wanted] or [n for n in among if n in tables] or among
            if len(among) == 1:
                return among[0], rest
        if len(tables) != 1 or not re.search(
            r"\.(xls.?|ods|rd\w+|dat|zip)(\.gz)?$", tables[0], re.IGNORECASE
        ):
            raise source.error(f"sheet={show(sheet)} is not one of its files. Choose from {listing(names)}.")
    if len(tables) > 1:
        raise source.error(
            f"The archive holds several data files: {listing(tables)}. Choose one with sheet=."
        )
    if not tables:
        held = f", only {listing(names)}. If one of those is, choose it with sheet=" if names else ""
        raise source.error(f"The archive holds no data file{held}.")
    return tables[0], sheet


def _spellings(name: str) -> tuple[str, ...]:
    file = posixpath.basename(name.casefold())
    return name.casefold(), file, posixpath.splitext(PACKED_SUFFIX.sub("", file))[0]


def _is_data(archive: zipfile.ZipFile, name: str) -> bool:
    """Go by the name. A text file may be prose, so see whether its first lines split alike."""
    if not name.lower().endswith(".txt"):
        return _DATA.fullmatch(PACKED_SUFFIX.sub("", name)) is not None
    with archive.open(name) as stream:
        head = re.sub(rb'"[^"]*"|\0', b"", stream.read(2**18))
    lines = head.splitlines()[: -1 if len(head) > 2**16 else None][:20]
    counts = ({line.count(mark) for line in lines if line} for mark in b"\t;|,")
    return len(lines) > 1 and any(len(each) == 1 and 0 not in each for each in counts)
