"""Splitting regular records with numpy, without making a Python object for each cell.

Each cell becomes a key of 64 bits. That of a cell of up to eight bytes is those bytes. That of a longer
one is the byte 255, which UTF-8 never uses, then its length and its place in the file.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from postsurvey._typing import Bools, Ints
from postsurvey.files._layout import tidy
from postsurvey.files._values import Distinct

Keys = NDArray[np.uint64]

#: Bytes that are split at once, so that the work stays in the cache.
BLOCK = 2**17
_LONGEST = 2**20 - 1
#: Cells of up to this many bytes are compared as numbers.
_WIDEST = 64
_MASKS = np.array([256**k - 1 for k in range(9)], dtype=np.uint64)
_QUOTE, _LF, _CR = b'"\n\r'


class Irregular(Exception):
    """The file needs the careful reader."""


def count_lines(data: bytes, start: int, end: int) -> int:
    view = np.frombuffer(data, np.uint8)[start:end]
    return sum(int(np.count_nonzero(view[k : k + BLOCK] == _LF)) for k in range(0, len(view), BLOCK))


@dataclass
class Scanner:
    """Reads records of `width` fields from UTF-8 without NUL. Quotes must enclose whole fields."""

    data: bytes
    separator: int
    width: int
    #: The row and the number of further lines of each record that has some.
    continued: list[tuple[Ints, Ints]] = field(default_factory=list)
    #: Those among them that have enough separators to be separate rows.
    doubtful: list[bytes] = field(default_factory=list)

    def keys(self, start: int, end: int, most: int) -> Keys:
        """Return a row of keys for each column, from at `most` so many records."""
        keys, row = np.empty((self.width, most), np.uint64), 0
        for starts, lengths in self._fields(start, end):
            found = self._word(starts, lengths)
            if len(long := np.flatnonzero(lengths > 8)):
                if lengths.max() > _LONGEST:
                    raise Irregular
                found[long] = (starts[long] << 28 | lengths[long] << 8 | 255).view(np.uint64)
            found = found.reshape(-1, self.width)
            keys[:, row : row + len(found)] = found.T
            row += len(found)
        return keys[:, :row]

    def _word(self, starts: Ints, lengths: Ints) -> Keys:
        """Return up to eight bytes from each place."""
        last = len(self.data) - 8
        words: Keys = np.ndarray(last + 1, "<u8", self.data, strides=(1,))
        if starts.max() <= last:
            found = words[starts]
        else:
            found = words[np.minimum(starts, last)] >> (8 * np.clip(starts - last, 0, 7)).astype(np.uint64)
        found &= _MASKS.take(lengths, mode="clip")
        return found

    def _fields(self, start: int, end: int) -> Iterator[tuple[Ints, Ints]]:
        """Yield the places and lengths of the cells, without their quotes, some records at a time."""
        usual = size = max(BLOCK, 64 * self.width)
        view, row = np.frombuffer(self.data, np.uint8), 0
        while start < end:
            stop = min(start + size, end)
            block = view[start:stop]
            if stop == end and block[-1] != _LF:
                block = np.append(block, np.uint8(_LF))
            quoted, breaks = self.data.find(b'"', start, stop) >= 0, block == _LF
            marks = breaks | (block == self.separator)
            ends, quotes, inner = (
                _outside_quotes(block, marks) if quoted else (np.flatnonzero(marks), None, None)
            )
            rows = len(ends) // self.width
            if not rows:
                if stop == end or size > 64 * _LONGEST:
                    raise Irregular
                size *= 2
                continue
            ends = ends[: rows * self.width]
            last, used = ends[self.width - 1 :: self.width], int(ends[-1]) + 1
            further = self._note_lines(block, inner[inner < used], last, row) if inner is not None else 0
            if not breaks[last].all() or np.count_nonzero(breaks[:used]) != rows + further:
                raise Irregular
            starts = np.empty_like(ends)
            starts[0] = 0
            np.add(ends[:-1], 1, out=starts[1:])
            if self.data.find(b"\r", start, start + used) >= 0:
                if ((block[: used - 1] == _CR) & ~breaks[1:used]).any():
                    raise Irregular
                last -= block[last - 1] == _CR
            if quotes is not None:
                self._check_quotes(block, quotes[: np.searchsorted(quotes, used)])
                enclosed = block.take(starts) == _QUOTE
                starts, ends = starts + enclosed, ends - enclosed
            yield starts + start, ends - starts
            start, row, size = start + used, row + rows, usual

    def _check_quotes(self, block: NDArray[np.uint8], quotes: Ints) -> None:
        """Each must be at the edge of a field, or doubled."""
        edge = np.zeros(256, bool)
        edge[[self.separator, _LF, _CR, _QUOTE]] = True
        if not (
            edge.take(block.take(quotes[::2] - 1, mode="clip")).all()
            and edge.take(block.take(quotes[1::2] + 1)).all()
        ):
            raise Irregular

    def _note_lines(self, block: NDArray[np.uint8], inner: Ints, last: Ints, row: int) -> int:
        """Count the line breaks among the marks in quotes. `last` are the records' ends."""
        is_break = block[inner] == _LF
        if not is_break.any():
            return 0
        records = np.searchsorted(last, inner)
        lines, separators = (
            np.bincount(records[each], minlength=len(last)) for each in (is_break, ~is_break)
        )
        rows = np.flatnonzero(lines)
        self.continued.append((rows + row, lines[rows]))
        for k in rows[separators[rows] >= lines[rows] * (self.width - 1)]:
            self.doubtful.append(block[last[k - 1] + 1 if k else 0 : last[k] + 1].tobytes())
        return int(lines.sum())

    def words(self, keys: Keys, most: int = _WIDEST) -> Keys | None:
        """Return each cell as a row of words, padded with zeros, or None if one has over `most` bytes."""
        long = _is_long(keys)
        if not long.any():
            return keys[:, None]
        numbers = keys.view(np.int64) * long
        starts, lengths = numbers >> 28, numbers >> 8 & _LONGEST
        if (longest := lengths.max()) > most:
            return None
        words = np.stack([self._word(starts + k, lengths - k) for k in range(0, longest, 8)], axis=1)
        words[:, 0] |= keys * ~long
        return words

    def distinct(self, keys: Keys) -> Distinct:
        """Code some cells as the careful reader would: trimmed, in the order in which they first come."""
        codes, found = self._coded(keys)
        joined = b"\0".join(found).decode()
        texts = joined.replace('""', '"').split("\0")
        clean = list(map(str.strip if joined.isascii() else tidy, texts))
        if clean == texts:
            return Distinct(codes, np.array(texts, dtype=object))
        merged, levels = pd.factorize(np.array(clean, dtype=object))
        return Distinct(merged[codes], levels)

    def _coded(self, keys: Keys) -> tuple[Ints, list[bytes]]:
        if not _is_long(keys).any():
            codes, found = pd.factorize(keys, size_hint=256)
            return codes, found.view("S8").tolist()
        if (words := self.words(keys)) is not None:
            mixed = words[:, 0].copy()
            for word in words.T[1:]:
                mixed *= np.uint64(0x9E3779B97F4A7C15)
                mixed ^= mixed >> np.uint64(29)
                mixed += word
            codes, found = pd.factorize(mixed, size_hint=256)
            rows = np.empty(len(found), np.intp)
            rows[codes] = np.arange(len(codes))
            examples = words.take(rows, axis=0)
            if np.array_equal(examples.take(codes, axis=0), words):  # No two cells share a hash.
                return codes, examples.view(f"S{8 * words.shape[1]}")[:, 0].tolist()
        cells, long = np.ascontiguousarray(keys).view("S8").astype(object), np.flatnonzero(_is_long(keys))
        numbers = keys.view(np.int64)[long]
        starts, ends = (numbers >> 28).tolist(), ((numbers >> 28) + (numbers >> 8 & _LONGEST)).tolist()
        cells[long] = np.array([self.data[a:b] for a, b in zip(starts, ends, strict=True)], dtype=object)
        codes, found = pd.factorize(cells)
        return codes, found.tolist()


def _is_long(keys: Keys) -> Bools:
    long: Bools = keys.astype(np.uint8) == 255
    return long


def _outside_quotes(block: NDArray[np.uint8], marks: Bools) -> tuple[Ints, Ints, Ints]:
    """Return the places of the marks outside quotes, of the quotes, and of the marks inside."""
    is_quote = block == _QUOTE
    places = np.flatnonzero(marks | is_quote)
    quotes = is_quote.take(places)
    inside = np.logical_xor.accumulate(quotes)
    return places.compress(~(inside | quotes)), places.compress(quotes), places.compress(inside & ~quotes)
