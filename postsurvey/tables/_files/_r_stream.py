"""R's serialization format, parsed into plain records. Nothing in it is run.

Objects have no stated size, so each must be walked to find the next. Only vectors and lists are kept.
"""

import io
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

# R's numbers for its types, and for the markers that occur only in a stream.
SYMBOL, PAIRLIST, ENVIRONMENT, CALL, CHARACTERS = 1, 2, 4, 6, 9
LOGICAL, INTEGER, DOUBLE, COMPLEX, TEXT, LIST, EXPRESSION = 10, 13, 14, 15, 16, 19, 20
BYTECODE, POINTER, WEAK_REFERENCE, RAW, S4 = 21, 22, 23, 24, 25
COMPACT, REPEAT, REPEATED, NULL, REFERENCE = 238, 243, 244, 254, 255
_PAIRS = {PAIRLIST, CALL, 3, 5, 17}  # Also closures, promises and `...`.
_PRIMITIVES = {7, 8}
_ANNOTATED_PAIRS = {239, 240}
_NAMED_ENVIRONMENTS = {247, 248, 249}
_BARE = {S4, WEAK_REFERENCE, NULL, 241, 242, 250, 251, 252, 253}  # Also the standard environments.
_NUMBERS = {LOGICAL: "i4", INTEGER: "i4", DOUBLE: "f8", COMPLEX: "c16", RAW: "u1"}
_HAS_ATTRIBUTES, _HAS_TAG, _LATIN1, _UTF8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15
NA_INTEGER = -(2**31)


@dataclass(eq=False)
class RObject:
    """An R object. Text is a `str`, or `bytes` if the file does not mark its encoding, or None for NA."""

    kind: int
    value: Any = None
    attributes: dict[str, "RObject"] = field(default_factory=dict)

    def tagged(self) -> dict[str, "RObject"]:
        """Return a pairlist's items by name."""
        return dict(self.value) if self.kind == PAIRLIST else {}


class Stream:
    """A serialized object. Damage raises EOFError or ValueError."""

    def __init__(self, data: bytes) -> None:
        self._file = io.BytesIO(data)
        self._form = self._file.readline().strip()
        self._order = ">" if self._form == b"X" else "<"
        self._seen: list[RObject] = []
        version, _, _ = self._int(), self._int(), self._int()
        #: The encoding of the session that wrote it.
        self.encoding = self._bytes(self._int()).decode() if version == 3 else "utf-8"

    def at_end(self) -> bool:
        return not self._file.read().strip()

    def read(self) -> RObject:
        return self._object(self._int())

    def _object(self, flags: int) -> RObject:
        kind = flags & 0xFF
        if kind == REFERENCE:
            index = flags >> 8 or self._int()
            if not 0 < index <= len(self._seen):
                raise ValueError("it refers to an object that it does not hold")
            return self._seen[index - 1]
        if kind in _PAIRS:
            return self._pairs(flags)
        found = RObject(kind)
        if kind in (SYMBOL, ENVIRONMENT, POINTER, WEAK_REFERENCE) or kind in _NAMED_ENVIRONMENTS:
            self._seen.append(found)
        found.value = self._value(kind, flags)
        if flags & _HAS_ATTRIBUTES or kind in (ENVIRONMENT, COMPACT):
            found.attributes = self.read().tagged()
        return found

    def _value(self, kind: int, flags: int) -> Any:
        if kind in _NUMBERS:
            return self._numbers(_NUMBERS[kind], self._length())
        if kind == TEXT:
            return [self._text(self._int()) for _ in range(self._length())]
        if kind in (LIST, EXPRESSION):
            return [self.read() for _ in range(self._length())]
        if kind == SYMBOL:
            name = self._text(self._int())
            return name.decode(errors="replace") if isinstance(name, bytes) else name
        if kind in (COMPACT, POINTER):
            return self.read(), self.read()
        if kind == CHARACTERS or kind in _PRIMITIVES:
            self._text(flags)
        elif kind == ENVIRONMENT:
            self._int(), self.read(), self.read(), self.read()
        elif kind in _NAMED_ENVIRONMENTS:
            self._int(), self._value(TEXT, 0)
        elif kind == BYTECODE:
            self._int()
            self._skip_bytecode()
        elif kind not in _BARE:
            raise ValueError(f"it has an object of type {kind}, which R does not write")
        return None

    def _pairs(self, flags: int) -> RObject:
        """Read a chain of pairs as a list of names and values."""
        found = RObject(flags & 0xFF, [])
        while flags & 0xFF in _PAIRS:
            if flags & _HAS_ATTRIBUTES:
                self.read()
            tag = self.read() if flags & _HAS_TAG else None
            found.value.append((tag.value if tag and tag.kind == SYMBOL else "", self.read()))
            flags = self._int()
        if flags != NULL:
            found.value.append(("", self._object(flags)))
        return found

    def _skip_bytecode(self) -> None:
        self.read()
        for _ in range(self._int()):
            if (kind := self._int()) == BYTECODE:
                self._skip_bytecode()
            else:
                self._skip_constant(kind)

    def _skip_constant(self, kind: int) -> None:
        """Bytecode writes its calls in a way of its own, in which they can share parts."""
        while kind in (PAIRLIST, CALL, REPEATED) or kind in _ANNOTATED_PAIRS:
            if kind == REPEATED:
                _, kind = self._int(), self._int()
            if kind in _ANNOTATED_PAIRS:
                self.read()
            self.read()
            self._skip_constant(self._int())
            kind = self._int()
        if kind == REPEAT:
            self._int()
        else:
            self.read()

    def _text(self, flags: int) -> str | bytes | None:
        if (size := self._int()) == -1:
            return None
        text = self._bytes(size)
        if flags & _LATIN1:  # R takes it for Windows' Western code page.
            return text.decode("cp1252", "replace")
        return text.decode(errors="replace") if flags & _UTF8 or text.isascii() else text

    def _length(self) -> int:
        size = self._int()
        return (self._int() << 32) + self._int() % 2**32 if size == -1 else size

    def _int(self) -> int:
        if self._form == b"A":
            return _ascii_integer(self._line())
        return int.from_bytes(self._take(4), "big" if self._order == ">" else "little", signed=True)

    def _bytes(self, size: int) -> bytes:
        if self._form == b"A":
            escaped = re.sub(rb"(\\\\)|\\(\?)", rb"\1\2", self._line())  # Python has C's escapes, but for \?.
            return escaped.decode("unicode_escape").encode("latin-1")
        return self._take(size)

    def _numbers(self, dtype: str, size: int) -> NDArray[Any]:
        if self._form != b"A":
            return np.frombuffer(self._take(size * np.dtype(dtype).itemsize), self._order + dtype).astype(
                dtype
            )
        if dtype == "c16":
            return self._numbers("f8", 2 * size).view(dtype)
        read = {"i4": _ascii_integer, "f8": _ascii_double, "u1": lambda word: int(word, 16)}[dtype]
        return np.array([read(self._line()) for _ in range(size)], dtype)

    def _take(self, size: int) -> bytes:
        data = self._file.read(size)
        if len(data) != size:
            raise EOFError("it ends in the middle of an object")
        return data

    def _line(self) -> bytes:
        line = self._file.readline()
        if not line.endswith(b"\n"):
            raise EOFError("it ends in the middle of an object")
        return line.strip()


def _ascii_integer(word: bytes) -> int:
    return NA_INTEGER if word == b"NA" else int(word)


def _ascii_double(word: bytes) -> float:
    return np.nan if word == b"NA" else float.fromhex(word.decode()) if b"x" in word else float(word)
