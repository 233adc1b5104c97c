"""What a label such as "18-24", "Y_GE85", "unter 3 Jahre" or ``(17, 24]`` means as a range of numbers."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from numbers import Real

import numpy as np
import pandas as pd

from postsurvey._typing import Label
from postsurvey.tables._labels import label_text

#: A table whose ages end before this cannot have put all older people in its last.
OLD_ENOUGH = 75
#: A greater number is no age.
OLDEST = 125
_LONGEST = 80
_NUMBER = re.compile(
    r"((?:(?:^|(?<=to )|(?<=[<>=]))-)?"
    r"(?:\d{1,3}(?:[,. ']\d{3})+(?![\d.,]\d|\d)|\d{1,15}(?:[.,]\d{1,6})?|(?<!\w)\.\d{1,6}))(k\b)?",
    re.ASCII,
)
_END = r"\s*([+-]?(?:\d{1,15}\.?\d{0,17}(?:e[+-]?\d\d?)?|inf))\s*"
_INTERVAL = re.compile(rf"([(\[]){_END},{_END}([)\]])", re.ASCII)
_CODES = {"y_lt": "<", "y_le": "<=", "y_ge": ">=", "y_gt": ">", "y": ""}
_YEARS = re.compile(
    r"\b(?:years?|yrs?|y|of age|age[ds]?|old|jahr(?:en?)?|j[aä]hrige|alter|ans?|a[nñ]os?|anni|jaar)\b\.?"
)
_UNDER = r"(?:<|under|below|(?:less|fewer|younger) than|unter|weniger als|moins de|menos de)"
_MORE = r"(?:over|above|more|older|up|higher|greater|later|plus|mehr|alter|älter|daruber|darüber|m[aá]s)"
_LESS = r"(?:under|below|less|fewer|younger|lower|earlier|weniger|jünger|moins|menos)"
_AND = r"(?:and|or|&|und|oder|et|ou|o)"
#: The forms of a label, with # for each number: is there a lower and an upper end, and is each included?
_FORMS = {
    r"#": (True, True),
    rf"(?:from |von |de )?# ?(?:-|to|up to|but|bis|à)? ?{_UNDER} ?#": (True, False),
    r"(?:from |between |von |de )?# ?(?:-|to|through|thru|bis|à|a|and|or|&|und|et) ?#": (True, True),
    rf"(?:bis )?{_UNDER} ?#": (None, False),
    rf"(?:<=|≤|up to|at most|bis) ?#|# {_AND} {_LESS}": (None, True),
    rf"(?:>=|≥|at least|ab) ?#|# ?(?:\+|plus)|# {_AND} {_MORE}": (True, None),
    r"(?:>|over|above|(?:more|older|greater) than|über|mehr als|plus de|más de) ?#": (False, None),
}
_PATTERNS = {re.compile(form): ends for form, ends in _FORMS.items()}
_GRAMMAR = frozenset(re.findall(r"[^\W\d]+", re.sub(r"m\[aá\]s", "mas más", " ".join(_FORMS))))


@dataclass(frozen=True)
class Band:
    """A range as it is written. An open end is infinite."""

    low: float
    high: float
    with_low: bool = True
    with_high: bool = True
    #: The words beside the numbers: "year", another such as "person" or "$", or none.
    unit: str = ""
    #: An interval of real numbers, as `cut` makes. In words, "18-24" runs up to the 25th birthday.
    exact: bool = False

    @property
    def is_range(self) -> bool:
        return self.low != self.high


@dataclass(frozen=True, order=True)
class Span:
    """The steps from `start` up to but without `stop`, on a scale that several bands share."""

    start: float
    stop: float

    def holds(self, other: "Span") -> bool:
        return self.start <= other.start and other.stop <= self.stop

    def meets(self, other: "Span") -> bool:
        return self.start < other.stop and other.start < self.stop

    def text(self, steps: int = 1) -> str:
        """Write the span as a label that `read_band` reads, given the `steps` in a unit."""
        low, high = (label_text(each / steps) for each in (self.start, self.stop - 1))
        if self.stop == math.inf:
            return f"{low}+"
        if self.start == -math.inf:
            return f"up to {high}"
        return low if low == high else f"{low}{'-' if self.start >= 0 else ' to '}{high}"


def read_band(label: Label) -> Band | None:
    """Return the range that a label stands for, or None. A number is a range of one."""
    if isinstance(label, str):
        return _from_text(label) if len(label) <= _LONGEST else None
    if isinstance(label, pd.Interval) and isinstance(label.left, Real):
        ends = float(label.left), float(label.right)
        return Band(*ends, label.closed_left, label.closed_right, exact=True) if ends[0] < ends[1] else None
    if isinstance(label, Real) and not isinstance(label, bool | np.bool_) and abs(float(label)) < 1e15:
        return Band(float(label), float(label))
    return None


@lru_cache(maxsize=4096)
def _from_text(label: str) -> Band | None:
    text = re.sub(r"[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKC", label).casefold()).strip()
    if found := _INTERVAL.fullmatch(text):
        low, high = float(found[2]), float(found[3])
        return Band(low, high, found[1] == "[", found[4] == "]", exact=True) if low < high else None
    if found := re.fullmatch(r"(y_[lg][te]|y)(\d+(?:-\d+)?)", text):
        text = f"{_CODES[found[1]]}{found[2]} years"
    text = re.sub(r"^\(?\d\d?[.):] +(?=.*\d)", "", text)  # A codebook numbers its labels.
    currency = set(re.findall(r"[$€£¥]", text))
    text = re.sub(r"(?<=\d)_+(?=\d)", "-", text).replace("_", " ")
    text = re.sub(r"^age(?=\d)", "age ", re.sub(r"(?<=\d)-(?=j[aä]hr|year)", " ", text))
    numbers = [_value(digits) * (1000 if k else 1) for digits, k in _NUMBER.findall(text)]
    if "#" in text or len(numbers) not in (1, 2):
        return None
    if len(numbers) == 2 and re.search(r"\dk\b", text) and numbers[0] * 1000 < numbers[1]:  # "10-20k"
        numbers[0] *= 1000
    text = (
        re.sub(r"[$€£¥%:]", "", _NUMBER.sub(" # ", text)).replace("year-old", "year").replace("älter", "mehr")
    )
    text, years = _YEARS.subn(" ", text)
    words = [word for word in re.findall(r"[^\W\d]+", text) if word not in _GRAMMAR]
    units = {word.removesuffix("s").replace("people", "person") for word in words} | currency
    if len(units) + bool(years) > 1:
        return None
    text = " ".join(re.sub(r"[^\W\d]+", lambda word: "" if word[0] in words else word[0], text).split())
    ends = next((ends for form, ends in _PATTERNS.items() if form.fullmatch(text)), None)
    if ends is None or numbers != sorted(set(numbers)):
        return None
    if re.fullmatch(r"# (?:and|or|&|und|et) #", text) and numbers[1] != numbers[0] + 1:
        return None
    low, high = (-math.inf if ends[0] is None else numbers[0]), (math.inf if ends[1] is None else numbers[-1])
    return Band(low, high, ends[0] is not False, ends[1] is not False, "year" if years else "".join(units))


def _value(digits: str) -> float:
    if re.fullmatch(r"-?[1-9]\d{0,2}(?:[,. ']\d{3})+", digits):
        return float(re.sub(r"[,. ']", "", digits))
    return float(digits.replace(",", ".")) if re.fullmatch(r"-?\d*[.,]?\d+", digits) else math.nan


def steps_of(bands: Sequence[Band]) -> int:
    """Return the steps in a unit: 1 for whole numbers, 10 for "18.5-24.9". Words decide before intervals."""
    worded = [each for each in bands if not each.exact]
    ends = [end for each in worded or bands for end in (each.low, each.high) if math.isfinite(end)]
    if not worded:  # pd.cut lowers its first edge by 0.001 to take in the least value.
        ends = [round(end) if abs(end - round(end) + 0.001) < 1e-9 else end for end in ends]
    return next((10**k for k in range(6) if all(round(end, k) == end for end in ends)), 10**6)


def spans_of(bands: Sequence[Band], steps: int = 1, signed: bool = False) -> list[Span]:
    """Put one variable's bands on a scale. Unless it is `signed`, "under 5" starts at 0.

    Neighbours settle what loose wording leaves open: beside "45-64", "over 65" starts at 65, and
    beside "30-40", "20-30" stops short of 30.
    """
    spans = [_span(each, steps, signed) for each in bands]
    stops = {each.stop for each in spans}
    starts = {span.start for span, band in zip(spans, bands, strict=True) if band.is_range}
    for k, (span, band) in enumerate(zip(spans, bands, strict=True)):
        if band.exact or not band.is_range:
            continue
        if not band.with_low and span.start not in stops and span.start - 1 in stops:
            spans[k] = replace(span, start=span.start - 1)
    opened = {each.start for each in spans}
    for k, (span, band) in enumerate(zip(spans, bands, strict=True)):
        shared = span.stop not in opened and span.stop - 1 in starts
        if shared and band.with_high and band.is_range and not band.exact:
            spans[k] = replace(span, stop=span.stop - 1)
    return spans


def shared_ends(bands: Sequence[Band], spans: Sequence[Span], steps: int) -> list[float]:
    """Return the numbers that two bands both name, as 30 in "20-30" and "30-40"."""
    return [band.high for band, span in zip(bands, spans, strict=True) if span.stop < _span(band, steps).stop]


def _span(band: Band, steps: int, signed: bool = True) -> Span:
    low, high = np.round(band.low * steps, 6), np.round(band.high * steps, 6)
    start = np.ceil(low) if band.with_low else np.floor(low) + 1
    stop = np.floor(high) + 1 if band.with_high else np.ceil(high)
    return Span(float(start if signed else max(start, 0)), float(stop))


def finest(spans: Sequence[Span], start: float, stop: float) -> list[int] | None:
    """Return the most spans that cover a range without a gap or an overlap, in order; None if none do."""
    best: dict[float, tuple[int, int]] = {start: (0, -1)}
    for k in sorted(range(len(spans)), key=spans.__getitem__):
        span = spans[k]
        if span.start in best and span.start < span.stop:
            count = best[span.start][0] + 1
            if count > best.get(span.stop, (0, -1))[0]:
                best[span.stop] = count, k
    if stop not in best:
        return None
    chosen = []
    while stop != start:
        chosen.append(best[stop][1])
        stop = spans[chosen[-1]].start
    return chosen[::-1]


def gaps_in(spans: Sequence[Span], whole: Span) -> list[Span]:
    """Return the parts of a range that no span covers."""
    gaps, reached = [], whole.start
    for span in [*sorted(each for each in spans if each.meets(whole)), Span(whole.stop, whole.stop)]:
        if span.start > reached:
            gaps.append(Span(reached, span.start))
        reached = max(reached, span.stop)
    return gaps
