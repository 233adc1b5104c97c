"""Plain decimal numbers, read from many cells' bytes at once, and rounded exactly as `float` rounds them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from postsurvey._typing import Bools, Floats

#: Digits that always fit in 64 bits, and in a float.
_MOST, EXACT = 19, 15
_POWERS = np.array([float(10**k) for k in range(_MOST + 1)])


class Digits(NamedTuple):
    """What each cell holds. The other fields mean nothing where it is not `plain`."""

    #: Whether it is digits, with at most a minus before them and a decimal mark among them.
    plain: Bools
    values: Floats
    #: The digits before the mark and after it.
    before: NDArray[np.uint8]
    after: NDArray[np.uint8]
    leading_zero: Bools


def read_digits(cells: NDArray[np.uint8], mark: str = ".") -> Digits:
    """Read a matrix with a row for each cell, of up to 255 bytes, padded on the right with zero bytes."""
    text = np.ascontiguousarray(cells.T)
    text = text[: max(1, int(np.count_nonzero(text.max(axis=1, initial=0))))]
    digits = text - np.uint8(48)
    is_digit, is_mark, minus = digits < 10, text == ord(mark), text[0] == 45
    count, marks, length = _count(is_digit), _count(is_mark), _count(text != 0)
    place = _count(is_mark * np.arange(len(text), dtype=np.uint8)[:, None])
    after = (length - place - np.uint8(1)) * marks
    plain = (count + marks + minus == length) & (marks <= 1) & (count <= _MOST) & (after < count)
    plain &= (after > 0) | (marks == 0)
    whole = _whole(digits * is_digit, is_digit * np.uint8(9) + np.uint8(1))
    scale = _POWERS.take(after, mode="clip")
    values = whole.view(np.int64) / scale  # Both are exact, so the quotient is rounded once.
    if len(long := np.flatnonzero(plain & (count > EXACT))):
        values[long], plain[long] = _quotient(whole[long], scale[long])
    if minus.any():
        values *= 1 - 2 * minus.view(np.int8)
    zero = (text[0] == 48) | (minus & (text[min(1, len(text) - 1)] == 48))
    return Digits(plain, values, count - after, after, zero)


def _count(rows: NDArray[np.generic]) -> NDArray[np.uint8]:
    counts: NDArray[np.uint8] = rows.view(np.uint8).sum(axis=0, dtype=np.uint8)
    return counts


def _whole(digits: NDArray[np.unsignedinteger], bases: NDArray[np.unsignedinteger]) -> NDArray[np.uint64]:
    """Join neighbouring digits, then pairs and so on, in the narrowest type. What is no digit has base 1."""
    for kind in np.uint8, np.uint16, np.uint32, *[np.uint64] * 5:
        digits, bases = digits.astype(kind, copy=False), bases.astype(kind, copy=False)
        pairs = len(digits) // 2 * 2
        digits[:pairs:2] *= bases[1::2]
        digits[:pairs:2] += digits[1::2]
        bases[:pairs:2] *= bases[1::2]
        digits, bases = digits[::2], bases[::2]
        if len(digits) == 1:
            break
    return digits[0].astype(np.uint64)


def _quotient(whole: NDArray[np.uint64], scale: Floats) -> tuple[Floats, Bools]:
    """Divide numbers of more than 53 bits, and tell where the result is sure to be the nearest float.

    The first quotient is corrected by its remainder, which Dekker's product gives without rounding.
    """
    low = whole & np.uint64(2047)
    high, rest = (whole - low).astype(float), low.astype(float)
    first = (high + rest) / scale
    (a, b), (c, d), product = _halves(first), _halves(scale), first * scale
    lost = ((a * c - product) + a * d + b * c) + b * d
    correction = (((high - product) + rest) - lost) / scale
    values = first + correction * (1 + 2.0**-30)
    return values, values == first + correction * (1 - 2.0**-30)


def _halves(values: Floats) -> tuple[Floats, Floats]:
    spread = values * (2.0**27 + 1)
    high = spread - (spread - values)
    return high, values - high
