"""What a label says. "Estimate!!Male:!!5 to 9 years" and "POPEST2022_FEM" speak of several dimensions."""

import re
from collections.abc import Collection, Iterator
from functools import lru_cache

from postsurvey.populations._vocabulary import (
    COUNTS,
    EVERYONE,
    FOOTNOTE,
    NOT_A_COUNT,
    NOT_TIME,
    OPEN_AGE,
    PERIOD,
    SIGNPOST,
    TIME,
    UNIT,
    YEAR,
)
from postsurvey.tables._bands import OLDEST, read_band
from postsurvey.tables._words import names_age, names_sex, sex_of

_SEX = r"(?:fem(?:ales?)?|males?|women\+?|men\+?|männlich|weiblich|[mf])"
_WITH_SEX = re.compile(rf"({_SEX})[ _:,.-]+(.+)|(.+?)[ _:,.-]+({_SEX})|([mf])(\d.*)", re.IGNORECASE)


def kind_of_name(name: str) -> str:
    """Return what a dimension of this name is: "age", "sex", "time", "unit" or "other"."""
    if names_sex(name) != names_age(name):
        return "sex" if names_sex(name) else "age"
    dated = TIME.fullmatch(_spaced(name)) and not NOT_TIME.fullmatch(name)
    return "time" if dated else "unit" if UNIT.fullmatch(name) else "other"


@lru_cache(maxsize=4096)
def kind_of_label(label: str) -> str:
    """Return "total", "sex", "time", "age" (a band that may be one), "measure" (no count) or "other"."""
    label = plain(label)
    if EVERYONE.fullmatch(label) or COUNTS.fullmatch(_spaced(label).replace("_", " ")):
        return "total"
    if sex_of(label):
        return "sex"
    if PERIOD.fullmatch(label):
        return "time"
    if OPEN_AGE.fullmatch(label):
        return "age"
    if (band := read_band(label)) and band.unit in ("", "year") and not re.search(r"%|\.\d", label):
        return "age" if 0 <= (band.high if band.low < 0 else band.low) <= OLDEST else "other"
    return "measure" if NOT_A_COUNT.search(label) else "other"


def plain(label: str) -> str:
    """Remove the marks of footnotes, and the colon of a heading."""
    return FOOTNOTE.sub("", label).rstrip(" :") or label


def _spaced(text: str) -> str:
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text)


def parts_of(label: str, within: Collection[str] = ("sex", "time")) -> dict[str, tuple[str, ...]]:
    """Return what a label says of each kind. It says nothing of a dimension that it does not divide.

    `within` holds the kinds that are also looked for inside a longer word or phrase.
    """
    parts: dict[str, tuple[str, ...]] = {}
    for step in _steps(label):
        for kind, text in _pieces(step, within):
            if kind != "total":  # A finer age or date replaces a wider one; other labels make a path.
                parts[kind] = (*parts.get(kind, ()), text) if kind in ("other", "measure") else (text,)
    return parts


def names_in(label: str) -> list[str]:
    """Return the dimensions that a heading such as "Sex: Male; Age: 5" names."""
    return [each.partition(":")[0].strip() for each in label.split(";") if re.match(r"[^:!]+: ?[^!]", each)]


def _steps(label: str) -> Iterator[str]:
    pieces = [each.partition(":")[2] or each for each in label.split(";")] if names_in(label) else [label]
    steps = (plain(step.strip()) for piece in pieces for step in piece.split("!!"))
    return (step for step in steps if step and not SIGNPOST.fullmatch(step))


def _pieces(text: str, within: Collection[str]) -> Iterator[tuple[str, str]]:
    if (kind := kind_of_label(text)) != "other":
        yield kind, text
        return
    if "time" in within and len(years := YEAR.findall(text)) == 1:
        yield "time", years[0]
        text = re.sub(r"[ _]+", " ", YEAR.sub(" ", text)).strip(" ,-()")
    if found := re.fullmatch(r"(.+)_(?:TOT|TOTAL)", text):
        text = found[1]
    elif "sex" in within and (found := _WITH_SEX.fullmatch(_spaced(text))):
        yield "sex", found[1] or found[4] or found[5]
        text = found[2] or found[3] or found[6]
    text = _census_ages(text)
    if text:
        yield kind_of_label(text), text


def _census_ages(text: str) -> str:
    """Spell out the Census Bureau's AGE513, AGE85PLUS and UNDER5."""
    if found := re.fullmatch(r"AGE(\d\d|\d)(\d\d?)", text):
        low, high = (found[1], found[2]) if len(text) != 6 else (text[3], text[4:])
        return f"{low}-{high}" if int(low) < int(high) else text
    return re.sub(r"^UNDER(\d+)$", r"Under \1", re.sub(r"^AGE(\d+)PLUS$", r"\1+", text))
