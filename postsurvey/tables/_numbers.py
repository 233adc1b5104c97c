"""Numbers as people write them: with a decimal point or comma, grouped digits and signs."""

import re
import unicodedata
from collections.abc import Sequence
from functools import cache

import numpy as np

from postsurvey._typing import Floats

_PLAIN = r"[+-]?+(?:\d++\.?+\d*+|\.\d++)(?:[eE][+-]?+\d++)?+|[+-]?+(?:Inf|inf|Infinity)"
_INFINITE = {sign + word for sign in ("", "+", "-") for word in ("Inf", "inf", "Infinity")}
_CURRENCY = "$€£¥"
_RESPELLED = {0x2212: "-", 0x2019: "'"}


@cache
def _pattern(decimal: str) -> re.Pattern[str]:
    """Match digits in threes, or in the Indian manner, or not grouped."""
    mark, other = re.escape(decimal), "," if decimal == "." else "."
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{other} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
    indian = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if decimal == "." else ""
    return re.compile(
        rf"(?P<sign>[+-]?)(?:[{_CURRENCY}] ?)?(?=\d|{mark}\d)(?P<whole>{grouped}{indian}|\d*)"
        rf"(?:{mark}(?P<part>\d*))?(?P<power>[eE][+-]?\d+)? ?(?P<unit>[%{_CURRENCY}]?)",
        re.ASCII,
    )


def plain_numbers(texts: Sequence[str]) -> Floats | None:
    """Read texts quickly if all are numbers as a program writes them."""
    joined = "\0".join(texts) + "\0"
    if joined.count("\0") == len(texts) and re.fullmatch(rf"(?:(?:{_PLAIN})\0)*+", joined, re.ASCII):
        return np.fromiter(map(float, texts), float, len(texts))
    return None


def read_number(text: str, decimal: str) -> float:
    """Return the number that `text` spells with this decimal mark, or NaN. 12% is 0.12."""
    if not text.isascii():
        # Superscripts are left alone: they are footnote marks, not digits.
        text = "".join(
            c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in text
        )
        text = text.translate(_RESPELLED)
    found = _pattern(decimal).fullmatch(text)
    if found is None:
        return float(text) if text in _INFINITE else np.nan
    whole = found["whole"] if found["whole"].isdigit() else re.sub(r"\D", "", found["whole"])
    value = float(f"{found['sign']}{whole or 0}.{found['part'] or 0}{found['power'] or ''}")
    return value / 100 if found["unit"] == "%" else value


def is_number(cell: object) -> bool:
    """Tell whether a cell is a number, or spells one with either decimal mark."""
    if isinstance(cell, str):
        if cell[:1].isalpha() and cell.isascii():
            return cell in _INFINITE
        return not (np.isnan(read_number(cell, ".")) and np.isnan(read_number(cell, ",")))
    return isinstance(cell, int | float | np.number) and not isinstance(cell, bool) and cell == cell
