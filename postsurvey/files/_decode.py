"""Text in any encoding, brought to UTF-8."""

import codecs
import re

from postsurvey._messages import show
from postsurvey.files._source import Source

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_HEAD = 65_536
_CHOICES = (
    "cp1252 is Western, cp1250 Central European, cp1251 Cyrillic, cp932 Japanese, gbk Chinese, cp949 Korean"
)
#: Words of a published table that bear out a reading as cp1252.
_WESTERN = re.compile(
    r"\b(männlich|männer|bevölkerung|bundesländer|âge|années?|población|años)\b", re.IGNORECASE
)


def as_utf8(source: Source) -> bytes:
    """Return the text in UTF-8, perhaps with a byte-order mark. A file that is so already is not copied."""
    data = source.data
    if (
        source.options.encoding in (None, "utf-8", "utf8", "utf-8-sig")
        and b"\0" not in data
        and _is_utf8(data)
    ):
        _refuse_binary(source, data[:_HEAD].decode("utf-8-sig", "ignore"))
        return data.removesuffix(b"\x1a")
    try:
        return _decode(source).replace("\0", "").encode()  # Fixed-width exports pad with NUL.
    except UnicodeError as error:
        raise source.undecodable(error) from error


def _is_utf8(data: bytes) -> bool:
    if data.isascii():
        return True
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), _HEAD):
            decoder.decode(data[start : start + _HEAD], final=start + _HEAD >= len(data))
    except UnicodeDecodeError:
        return False
    return True


def _decode(source: Source) -> str:
    """Decode by the byte-order mark, the caller's encoding, UTF-8 or, with a warning, cp1252."""
    data = source.data
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or source.options.encoding or _unmarked_utf16(data[:_HEAD])
    if encoding is None:
        _refuse_binary(source, data[:_HEAD].decode("latin-1"))
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise source.error(
            f"encoding={show(encoding)} is not known. Of the usual ones, {_CHOICES}."
        ) from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        cut_short = error.end == len(data) and (encoding or not data[: error.start].isascii())
        if cut_short:
            raise source.damaged("text", "it ends in the middle of a character") from None
        if encoding is not None:
            raise source.error(
                f"Line {line:,} is not valid {encoding}. Correct it, or check the encoding."
            ) from None
        text = _western(source, line, error.start)
    _refuse_binary(source, text[:_HEAD])
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _refuse_binary(source: Source, head: str) -> None:
    controls = len(re.findall(r"[\x01-\x08\x0e-\x19]", head))
    if controls > len(head) / 100 or head.count("\0") > len(head) / 2 or head.startswith("%PDF"):
        raise source.error(
            "This is a binary file, not a table in a known format. Save it as CSV, Excel, Parquet, "
            "Stata, SPSS, SAS or R."
        )
    if re.match(r'\s*(<(!doctype|html|\?xml|table)|\{\s*"|\[\s*\{)', head, re.IGNORECASE):
        raise source.error("This is HTML, XML or JSON, not a table in a known format. Save it as CSV.")


def _western(source: Source, line: int, position: int) -> str:
    """Read as cp1252 if accents stand alone among plain letters, as they do in Western languages."""
    data = source.data
    runs = re.findall(rb"[\x80-\xff]+", data)
    wrong = [run for run in runs if "\ufffd" in run.decode("utf-8", "replace")]
    if len(wrong) <= len(runs) / 2:
        raise source.error(
            f"The file is in UTF-8, but line {line:,} has a character in another encoding. Retype it, or "
            "if the whole file is in another encoding, name that with encoding=."
        )
    text = data.decode("cp1252", "replace")
    if "\ufffd" in text or sum(len(run) for run in runs if len(run) > 2) > sum(map(len, runs)) / 4:
        raise source.error(
            f"Line {line:,} is not UTF-8, and the file does not say what it is. Name its code page with "
            f"encoding= ({_CHOICES})."
        )
    if source.options.published and _WESTERN.search(text):
        return text
    nearby = text[max(position - 12, 0) : position + 12]
    word = next((each for each in re.split(r'[,;\t\r\n"|]', nearby) if not each.isascii()), nearby)
    source.warn(
        f"The file is not UTF-8, and was read as Western European: line {line:,} has {show(word)}. "
        "Confirm that with encoding='cp1252', or name another code page."
    )
    return text
