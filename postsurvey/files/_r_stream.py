"""R's serialization format, parsed into plain records. Nothing in it is run.

Objects have no stated size, so each must be walked to find the next. Only vectors and lists are kept.
"""

import io
import re
import struct
from dataclasses import dataclass, field
from typing import Any, NamedTuple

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
#: How a stream starts: in portable binary, native binary or text.
START = rb"X\n\x00\x00\x00|B\n[\x02\x03]\x00\x00\x00|A\r?\n[23]\r?\n\d{6}\r?\n"
_CONTROLS = bytes.maketrans(b"abfnrtv", b"\a\b\f\n\r\t\v")
_CUT = "it ends in the middle of an object"


@dataclass(eq=False)
class RObject:
    """An R object. Text is a `str`, or `bytes` if the file does not mark its encoding, or None for NA."""

    kind: int
    value: Any = None
    attributes: dict[str, "RObject"] = field(default_factory=dict)

    def tagged(self) -> dict[str, "RObject"]:
        """Return a pairlist's items by name."""
        return dict(self.value) if self.kind == PAIRLIST else {}


class Compact(NamedTuple):
    """The value of a vector that R keeps in a short form (ALTREP), such as 1:n. `form` names its class."""

    form: str
    state: RObject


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

    def rest(self) -> bytes:
        return self._file.read().strip()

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
        if kind == COMPACT:
            return _compact(self.read(), self.read(), self.read())
        found = RObject(kind)
        if kind in (SYMBOL, ENVIRONMENT, POINTER, WEAK_REFERENCE) or kind in _NAMED_ENVIRONMENTS:
            self._seen.append(found)
        found.value = self._value(kind, flags)
        if flags & _HAS_ATTRIBUTES or kind == ENVIRONMENT:
            found.attributes = self.read().tagged()
        return found

    def _value(self, kind: int, flags: int) -> Any:
        if kind in _NUMBERS:
            return self._numbers(_NUMBERS[kind], self._length())
        if kind == TEXT:
            return self._texts(self._length())
        if kind in (LIST, EXPRESSION):
            return [self.read() for _ in range(self._length())]
        if kind == SYMBOL:
            name = self._text(self._int())
            return name.decode(errors="replace") if isinstance(name, bytes) else name
        if kind == POINTER:
            self.read(), self.read()
        elif kind == CHARACTERS or kind in _PRIMITIVES:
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
        return None if (size := self._int()) == -1 else _decoded(flags, self._bytes(size))

    def _texts(self, count: int) -> list[str | bytes | None]:
        """Read a vector of text. This loop is most of the time that a large file takes."""
        if self._form == b"A":
            return [self._text(self._int()) for _ in range(count)]
        unpack, take = struct.Struct(self._order + "ii").unpack, self._take
        texts: list[str | bytes | None] = []
        known: dict[bytes, str] = {}
        for _ in range(count):
            flags, size = unpack(take(8))
            if flags & 0xFF != CHARACTERS:
                raise ValueError("a vector of text holds something else")
            if size == -1:
                texts.append(None)
            elif (text := take(size)).isascii():
                texts.append(known.get(text) or known.setdefault(text, text.decode()))
            else:
                texts.append(_decoded(flags, text))
        return texts

    def _length(self) -> int:
        if (size := self._int()) == -1:
            size = (self._int() << 32) + self._int() % 2**32
        if size < 0:
            raise ValueError("it has a vector of negative length")
        return size

    def _int(self) -> int:
        if self._form == b"A":
            return _ascii_integer(self._line())
        return int.from_bytes(self._take(4), "big" if self._order == ">" else "little", signed=True)

    def _bytes(self, size: int) -> bytes:
        if self._form != b"A":
            return self._take(size)
        text = re.sub(rb"\\([0-7]{3}|.)", _unescaped, self._line())
        if len(text) != size:
            raise ValueError("a text is not of its stated length")
        return text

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
            raise EOFError(_CUT)
        return data

    def _line(self) -> bytes:
        line = self._file.readline()
        if not line.endswith(b"\n"):
            raise EOFError(_CUT)
        return line.strip()


def _compact(about: RObject, state: RObject, attributes: RObject) -> RObject:
    """Give a vector in short form its own type. A wrapper only notes an order: keep what it wraps."""
    match _items(about):
        case [RObject(value=str(form)), _, RObject(value=np.ndarray(shape=(1,)) as kind)]:
            found = RObject(int(kind[0]), Compact(form, state), attributes.tagged())
        case _:
            raise ValueError("a vector has no class")
    kinds = [each.kind for each in _items(state)]
    if form.startswith("wrap_"):
        sound = kinds == [found.kind, INTEGER]
        found.value = _items(state)[0].value if sound else None
    elif form == "deferred_string":
        sound = found.kind == TEXT and kinds in ([INTEGER, INTEGER], [DOUBLE, INTEGER])
    elif form in ("compact_intseq", "compact_realseq"):
        sound = found.kind in (INTEGER, DOUBLE) and _is_run(state)
    else:
        sound = True
    if not sound:
        raise ValueError("a vector is not what its class says")
    return found


def _items(pairs: RObject) -> list[RObject]:
    return [each for _, each in pairs.value] if pairs.kind == PAIRLIST else []


def _is_run(state: RObject) -> bool:
    """Tell the length, first value and step of a run of whole numbers."""
    if state.kind not in (INTEGER, DOUBLE) or len(state.value) != 3:
        return False
    size, first, step = map(float, state.value)
    return size.is_integer() and 0 <= size <= 2**52 and first.is_integer() and abs(step) == 1


def _decoded(flags: int, text: bytes) -> str | bytes:
    """Leave as bytes what has no marked encoding, or is not in the marked one."""
    if not (flags & (_LATIN1 | _UTF8) or text.isascii()):
        return text
    try:
        return text.decode("cp1252" if flags & _LATIN1 else "utf-8")  # R takes Latin-1 for cp1252.
    except UnicodeError:
        return text.decode("latin-1") if flags & _LATIN1 else text


def _unescaped(escape: re.Match[bytes]) -> bytes:
    """Undo one of C's escapes."""
    code = escape[1]
    return bytes([int(code, 8)]) if len(code) == 3 else code.translate(_CONTROLS)


def _ascii_integer(word: bytes) -> int:
    return NA_INTEGER if word == b"NA" else int(word)


def _ascii_double(word: bytes) -> float:
    return np.nan if word == b"NA" else float.fromhex(word.decode()) if b"x" in word else float(word)
