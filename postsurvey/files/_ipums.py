"""IPUMS extracts: fixed-width or CSV data, with a DDI codebook of the same name beside them."""

import posixpath
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from postsurvey._messages import listing, show
from postsurvey._typing import Floats, Ints
from postsurvey.files._ddi import Codebook, Variable, is_codebook, read_codebook
from postsurvey.files._digits import EXACT, read_digits
from postsurvey.files._labelled import Labelled
from postsurvey.files._packed import unpacked
from postsurvey.files._source import Source
from postsurvey.tables._numbers import plain_numbers

_ROWS_AT_ONCE = 2**16


def with_codebook(source: Source) -> tuple[Source, Codebook | None]:
    """Return the data file and its codebook, given either of them."""
    stem, suffix = posixpath.splitext(source.file)
    if is_codebook(source.data):
        book = read_codebook(source)
        for name in (each + end for each in (f"{stem}.dat", f"{stem}.csv", book.file) for end in ("", ".gz")):
            if name != source.file and (data := source.beside(name)) is not None:
                return unpacked(replace(source, name=f"{source.name}, {name}", data=data, file=name)), book
        raise source.error(f"This is a DDI codebook. Put its data, {book.file or stem + '.dat'}, beside it.")
    if str(source.options.catalog).lower().endswith(".xml"):
        return source, read_codebook(source.catalog())
    data = source.beside(f"{stem}.xml") if suffix.lower() in (".dat", ".csv") else None
    if data is not None and is_codebook(data):
        return source, read_codebook(
            replace(source, name=str(Path(source.name).with_name(f"{stem}.xml")), data=data)
        )
    if suffix.lower() == ".dat" and re.match(rb"([A-Z]?[\d-]{16}[\w .-]*\r?\n){2}", source.data[:65_536]):
        raise source.error(
            f"This is a fixed-width file. Put its DDI codebook beside it as {stem}.xml, or name that with "
            "catalog=."
        )
    return source, None


def is_fixed(source: Source, book: Codebook) -> bool:
    """Tell fixed-width data from a delimited file, which starts with a line of names."""
    first = re.split(rb"[\r\n]", source.data[:65_536], maxsplit=1)[0].decode("latin-1").upper()
    named = {each.name.upper() for each in book.variables}.intersection(re.findall(r"[A-Z]\w+", first))
    return (
        all(each.place for each in book.variables) and not named and not source.file.lower().endswith(".csv")
    )


def described(values: pd.Series, variable: Variable) -> Labelled:
    missing = [(code, code) for code in variable.missing]
    return Labelled(values, variable.labels, missing, question=variable.question)


def read_fixed(source: Source, book: Codebook) -> tuple[list[str], list[Labelled]]:
    source = replace(
        source, options=replace(source.options, encoding=source.options.encoding or book.encoding)
    )
    data = np.frombuffer(source.data, np.uint8)[: len(source.data.rstrip(b"\r\n\x1a"))]
    source.check_room("Its table", (24 + 16 * len(book.variables)) * source.data.count(b"\n"))
    pieces = (k + np.flatnonzero(data[k : k + 2**24] == 10) for k in range(0, len(data), 2**24))
    ends = np.concatenate([*pieces, [len(data)]])
    starts = np.append(3 * source.data.startswith(b"\xef\xbb\xbf"), ends[:-1] + 1)
    lengths = ends - starts - (data[ends - 1] == 13) if len(data) else ends
    if book.record_type is None:
        _check_lengths(source, book.variables, lengths, every := np.arange(len(starts)))
        if lengths[-1] < lengths.max() and len(data) == len(source.data):
            raise source.damaged("IPUMS", "its last line is short, and has no end")
        wanted = [(each, every) for each in book.variables]
    else:
        wanted = _records(source, book, data, starts, lengths)
    columns = [described(_column(source, each, data, starts, lengths, rows), each) for each, rows in wanted]
    return [each.name for each, _ in wanted], columns


def _check_lengths(source: Source, variables: list[Variable], lengths: Ints, rows: Ints) -> None:
    """Editors trim the spaces at a line's end, so only text may be cut short there."""
    places = [(each.place.stop, each.is_text) for each in variables if each.place]
    least, most = max((end for end, text in places if not text), default=1), max(places, default=(0,))[0]
    if len(wrong := rows[(lengths[rows] < least) | (lengths[rows] > most)]):
        raise source.error(
            f"Line {wrong[0] + 1:,} has {lengths[wrong[0]]:,} characters, but the codebook describes "
            f"{most:,}. The file is truncated, or the codebook is that of another extract."
        )


def _records(
    source: Source, book: Codebook, data: NDArray[np.uint8], starts: Ints, lengths: Ints
) -> list[tuple[Variable, Ints]]:
    """Pair each variable with its lines: those of one type of record, or of each person's household."""
    key = next((each for each in book.variables if each.name == book.record_type), None)
    kinds = list(dict.fromkeys(kind for each in book.variables for kind in each.records))
    if key is None or not kinds:
        raise source.error("Its codebook does not give the types of record. Ask for a rectangular extract.")
    found = _column(
        source, replace(key, is_text=True), data, starts, lengths, np.arange(len(starts))
    ).str.strip()
    if len(unknown := found[~found.isin(kinds)]):
        raise source.error(
            f"Line {unknown.index[0] + 1:,} is a record of type {show(unknown.iloc[0])}, but the codebook "
            f"has {listing(kinds)}. Ask IPUMS for a rectangular extract."
        )
    if source.options.sheet is not None:
        chosen = source.find(source.options.sheet, kinds, "type of record")
    elif set(kinds) <= {"H", "P"}:
        chosen = max(kinds)
    else:
        raise source.error(
            f"This hierarchical extract has records of types {listing(kinds)}. Choose one with sheet=."
        )
    lines = {kind: np.flatnonzero(found == kind) for kind in kinds}
    for kind in kinds:
        own = [each for each in book.variables if kind in each.records]
        # Shorter records may be padded to the length of the longest.
        padding = [replace(each, is_text=True) for each in book.variables]
        _check_lengths(source, own + padding, lengths, lines[kind])
    rows = {chosen: lines[chosen]}
    if chosen == "P" and "H" in lines:
        homes = np.searchsorted(lines["H"], lines["P"]) - 1
        if (homes < 0).any():
            raise source.damaged("IPUMS", "a person comes before the first household")
        rows["H"] = lines["H"][homes]
    owners = [(each, [kind for kind in rows if kind in each.records]) for each in book.variables]
    return [(each, rows[among[0]]) for each, among in owners if among]


def _column(
    source: Source, variable: Variable, data: NDArray[np.uint8], starts: Ints, lengths: Ints, rows: Ints
) -> pd.Series:
    assert variable.place is not None
    offsets = np.arange(variable.place.start, variable.place.stop)
    source.check_room(f"Column {variable.name!r}", 10 * len(rows) * len(offsets))
    cells = np.empty((len(rows), len(offsets)), np.uint8)
    for k in range(0, len(rows), _ROWS_AT_ONCE):
        some = rows[k : k + _ROWS_AT_ONCE, None]
        cells[k : k + _ROWS_AT_ONCE] = data.take(starts[some] + offsets, mode="clip") * (
            offsets < lengths[some]
        )
    if variable.is_text:
        return pd.Series(_texts(source, cells), dtype=object)
    values = _numbers(source, variable, cells, rows)
    if not variable.decimals and (np.abs(values) >= 10.0**EXACT).any():  # A float would round it.
        return pd.Series(_texts(source, cells), dtype=object)
    return pd.Series(values)


def _texts(source: Source, cells: NDArray[np.uint8]) -> NDArray[np.object_]:
    codes, found = pd.factorize(cells.view(f"S{cells.shape[1]}")[:, 0].astype(object))
    try:
        return np.array([each.decode(source.options.encoding) for each in found], dtype=object)[codes]
    except (UnicodeError, LookupError) as error:
        raise source.undecodable(error) from error


def _numbers(source: Source, variable: Variable, cells: NDArray[np.uint8], rows: Ints) -> Floats:
    """Apply the implied decimals, unless a cell has a point of its own. A blank or a point is missing."""
    values, odd = np.empty(len(cells)), np.arange(len(cells))
    if cells.shape[1] < 256:
        digits = read_digits(cells)
        values = digits.values / 10.0**variable.decimals
        odd = np.flatnonzero(
            ~digits.plain
            | (cells == 0).any(axis=1)
            | (digits.after > 0)
            | (np.abs(digits.values) >= 10.0**EXACT)
        )
    codes, found = pd.factorize(_texts(source, cells[odd]))
    numbers = np.full(len(found), np.nan)
    for k, cell in enumerate(found):
        if (text := cell.strip()) in ("", "."):
            continue
        if not re.fullmatch(r"[+-]?[\d.]+", text) or plain_numbers([text]) is None:
            raise source.error(
                f"Line {rows[odd[codes == k][0]] + 1:,} has {show(cell)} where the codebook has the number "
                f"{variable.name}. The file is damaged, or the codebook is that of another extract."
            )
        numbers[k] = float(text if "." in text else f"{text}e-{variable.decimals}")
    values[odd] = numbers[codes]
    return values
