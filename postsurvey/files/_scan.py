"""Splitting regular records with numpy, without making a Python object for each cell.

Each cell becomes a key of 64 bits. That of a cell of up to eight bytes is those bytes. That of a longer
one is the byte 255, which UTF-8 never uses, then its length and its place in the file.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from postsurvey._typing import Bools, Ints
from postsurvey.files._layout import tidy
from postsurvey.files._values import Distinct

Keys = NDArray[np.uint64]
#: A `map`, which may use threads.
Map = Callable[..., Iterator[Any]]

#: Bytes that are split at once, so that the work stays in the cache.
BLOCK = 2**18
#: The blocks in a thread's share.
_SHARE = 8
#: With more runs of empty rows than this, splitting the spans one by one gains little.
_GAPS = 5000
_LONGEST = 2**20 - 1
#: Cells of up to this many bytes are compared as numbers.
_WIDEST = 64
_SPACES = [each for each in map(chr, range(128)) if each.isspace()]
_QUOTE, _LF, _CR = b'"\n\r'


class Irregular(Exception):
    """The file needs the careful reader."""


def count(data: bytes, byte: bytes, start: int, end: int) -> int:
    """Count a byte, several times as fast as `bytes.count`."""
    view = np.frombuffer(data, np.uint8)[start:end]
    return sum(int(np.count_nonzero(view[k : k + BLOCK] == byte[0])) for k in range(0, len(view), BLOCK))


class Records(NamedTuple):
    #: A row for each column.
    keys: Keys
    #: The line on which each record starts, counted from 0.
    lines: Ints
    #: The records of several lines that have enough separators to be separate rows.
    doubtful: list[bytes]


@dataclass(frozen=True)
class Scanner:
    """Reads records of `width` fields from UTF-8 without NUL. Quotes must enclose whole fields."""

    data: bytes
    separator: int
    width: int

    def records(self, spans: list[tuple[int, int]], each_of: Map) -> Records:
        """Split some spans of bytes, a share at a time. The lines between them are only counted."""
        shares, end = [share for span in spans for share in pairwise(self._cuts(*span))], spans[-1][1]
        steps = pairwise([*(start for start, _ in shares), end])
        firsts = np.cumsum([0, *each_of(lambda step: count(self.data, b"\n", *step), steps)])
        size = firsts[-1] + (self.data[end - 1] != _LF)
        # There is a place for every line. Those on which no record starts stay empty.
        found = Records(np.empty((self.width, size), np.uint64), np.full(size, -1), [])
        list(each_of(lambda share, line: self._fill(found, share[0], share[1], line), shares, firsts))
        if (used := found.lines >= 0).all():
            return found
        return Records(found.keys.compress(used, axis=1), found.lines[used], found.doubtful)

    def without_empty_rows(self, start: int, end: int) -> list[tuple[int, int]]:
        """Return the spans between the empty rows, of which there must be a few."""
        empty = re.compile(rb"\n(?:[ %s]*+\r?\n)++" % re.escape(bytes([self.separator])))
        spans, seen, quotes = [], start, 0
        for found in empty.finditer(self.data, start, end):
            quotes += self.data.count(b'"', seen, seen := found.start())
            if quotes % 2 == 0:
                spans.append((start, seen + 1))
                start = found.end()
            if len(spans) > _GAPS:
                raise Irregular
        if not spans:
            raise Irregular
        return [*spans, (start, end)]

    def _cuts(self, start: int, end: int) -> Iterator[int]:
        """Yield the starts of some records, and the end."""
        while start < end:
            yield start
            stop, quotes = start + _SHARE * BLOCK, 0
            while stop < end and (stop := self.data.find(b"\n", stop, end) + 1 or end) < end:
                if self.data.find(b'"', start, stop) >= 0:
                    quotes += count(self.data, b'"', start, stop)
                if quotes % 2 == 0:
                    break
                start, stop = stop, self.data.find(b'"', stop, end) + 1 or end
            start = stop
        yield end

    def _fill(self, found: Records, start: int, end: int, line: int) -> None:
        for starts, lengths, further in self._fields(start, end, found.doubtful):
            keys = self._words(starts, lengths, 1)[:, 0]
            if len(long := np.flatnonzero(lengths > 8)):
                if (lengths := lengths.take(long)).max() > _LONGEST:
                    raise Irregular
                keys[long] = (starts.take(long) << 28 | lengths << 8 | 255).view(np.uint64)
            rows = slice(line, line + len(further))
            found.keys[:, rows] = keys.reshape(-1, self.width).T
            found.lines[rows] = np.arange(rows.start, rows.stop) + np.cumsum(further) - further
            line = rows.stop + int(further.sum())

    def _words(self, starts: Ints, lengths: Ints, count: int) -> Keys:
        """Return the cells at some places, as rows of so many words. For one word, the places must ascend."""
        size = 8 * count
        last = len(self.data) - size
        late = np.flatnonzero(starts > last) if starts.max() > last else starts[:0]
        places = np.minimum(starts, last) if len(late) else starts
        windows: Any = np.ndarray(last + 1, f"V{size}" if count > 1 else "<u8", self.data, strides=(1,))
        if count == 1 and (span := places[-1] - places[0]) < 16 * len(places):
            found = windows[places[0] :][: span + 1].take(places - places[0])  # Copying them aligns them.
        else:
            found = windows[places]
        words: Keys = found.view(np.uint64).reshape(-1, count)
        for k in late:
            words[k] = np.frombuffer(self.data[starts[k] :].ljust(size), np.uint64)
        if count > 1:
            masks = np.tri(size + 1, size, -1, np.uint8) * np.uint8(255)
            words &= masks.view(np.uint64).take(lengths, axis=0)
        else:  # A shift by 64 or more gives 0.
            beyond = (lengths << 3).view(np.uint64)
            words[:, 0] &= np.invert(np.left_shift(~np.uint64(0), beyond, out=beyond), out=beyond)
        return words

    def _fields(self, start: int, end: int, doubtful: list[bytes]) -> Iterator[tuple[Ints, Ints, Ints]]:
        """Yield a block's cells' places and lengths, without quotes, and its records' further lines."""
        usual = size = max(BLOCK, 64 * self.width)
        view = np.frombuffer(self.data, np.uint8)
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
            further = np.zeros(rows, np.intp)
            if inner is not None and breaks.take(inner).any():
                further = self._further_lines(block, inner[inner < used], last, doubtful)
            if not breaks[last].all() or np.count_nonzero(breaks[:used]) != rows + further.sum():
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
                starts += enclosed
                ends -= enclosed
            ends -= starts
            starts += start
            yield starts, ends, further
            start, size = start + used, usual

    def _check_quotes(self, block: NDArray[np.uint8], quotes: Ints) -> None:
        """Each must be at the edge of a field, or doubled."""
        edge = np.zeros(256, bool)
        edge[[self.separator, _LF, _CR, _QUOTE]] = True
        if not (
            edge.take(block.take(quotes[::2] - 1, mode="clip")).all()
            and edge.take(block.take(quotes[1::2] + 1)).all()
        ):
            raise Irregular

    def _further_lines(
        self, block: NDArray[np.uint8], inner: Ints, last: Ints, doubtful: list[bytes]
    ) -> Ints:
        """Count each record's line breaks among the marks in quotes. `last` are the records' ends."""
        is_break = block[inner] == _LF
        records = np.searchsorted(last, inner)
        lines, separators = (
            np.bincount(records[each], minlength=len(last)) for each in (is_break, ~is_break)
        )
        rows = np.flatnonzero(lines)
        for k in rows[separators[rows] >= lines[rows] * (self.width - 1)]:
            doubtful.append(block[last[k - 1] + 1 if k else 0 : last[k] + 1].tobytes())
        return lines

    def words(self, keys: Keys, most: int = _WIDEST) -> Keys | None:
        """Return each cell as a row of words, padded with zeros, or None if one has over `most` bytes."""
        if not (long := is_long(keys)).any():
            return keys[:, None]
        numbers = keys.view(np.int64) if long.all() else keys.view(np.int64) * long
        starts, lengths = numbers >> 28, numbers >> 8 & _LONGEST
        if (longest := int(lengths.max())) > most:
            return None
        words = self._words(starts, lengths, -(-longest // 8))
        if not long.all():
            words[:, 0] |= keys * ~long
        return words

    def distinct(self, keys: Keys) -> Distinct:
        """Code some cells as the careful reader would: trimmed, in the order in which they first come."""
        codes, cells = self._coded(keys)
        joined = cells.decode().replace('""', '"')
        texts = clean = joined.split("\0")[:-1]
        if not joined.isascii():
            clean = list(map(tidy, texts))
        elif any(each in joined for each in _SPACES):
            clean = list(map(str.strip, texts))
        if clean is texts or clean == texts:
            return Distinct(codes, np.array(texts, dtype=object))
        merged, levels = pd.factorize(np.array(clean, dtype=object))
        return Distinct(merged[codes], levels)

    def _coded(self, keys: Keys) -> tuple[Ints, bytes]:
        """Return the codes, and the distinct cells, each followed by NUL."""
        if not is_long(keys).any():
            codes, found = pd.factorize(keys, size_hint=256)
            return codes, _joined(found[:, None])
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
                return codes, _joined(examples)
        cells, long = np.ascontiguousarray(keys).view("S8").astype(object), np.flatnonzero(is_long(keys))
        numbers = keys.view(np.int64)[long]
        starts, ends = (numbers >> 28).tolist(), ((numbers >> 28) + (numbers >> 8 & _LONGEST)).tolist()
        cells[long] = np.array([self.data[a:b] for a, b in zip(starts, ends, strict=True)], dtype=object)
        codes, found = pd.factorize(cells)
        return codes, b"\0".join([*found, b""])


def _joined(words: Keys) -> bytes:
    cells = np.full((len(words), 8 * words.shape[1] + 1), 255, np.uint8)
    cells[:, :-1] = words.view(np.uint8)
    return cells.tobytes().translate(bytes.maketrans(b"\xff", b"\0"), b"\0")


def is_long(keys: Keys) -> Bools:
    long: Bools = keys.astype(np.uint8) == 255
    return long


def _outside_quotes(block: NDArray[np.uint8], marks: Bools) -> tuple[Ints, Ints, Ints]:
    """Return the places of the marks outside quotes, of the quotes, and of the marks inside."""
    is_quote = block == _QUOTE
    places = np.flatnonzero(marks | is_quote)
    quotes = is_quote.take(places)
    inside = np.logical_xor.accumulate(quotes)
    return places.compress(~(inside | quotes)), places.compress(quotes), places.compress(inside & ~quotes)
