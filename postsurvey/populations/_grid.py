"""Finding a published table among its titles and notes: its headings, its labels and its figures."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from postsurvey._messages import listing
from postsurvey._typing import Bools, Ints
from postsurvey.files._layout import Sheet
from postsurvey.files._source import Source
from postsurvey.populations._figures import Kind, kinds_of
from postsurvey.populations._parts import kind_of_label, kind_of_name, parts_of
from postsurvey.populations._vocabulary import AREA, ASIDE, CODE, PERIOD, UNKNOWN, VALUE
from postsurvey.tables._labels import label_key, loose_text

#: The headings are looked for in this many rows.
_HEAD = 80
_NOTE = re.compile(r"[*©†#_]|(sources?|notes?|footnotes?|quelle|stand|.*copyright)\b", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Strip:
    """A column of labels or a row of headings: a text for each row, or for each column of figures."""

    names: tuple[str, ...]
    texts: NDArray[Any]
    indents: Ints | None = None


@dataclass(frozen=True, eq=False)
class Grid:
    stubs: list[Strip]
    headings: list[Strip]
    cells: NDArray[Any]
    #: The rows that have a label and nothing else. They may head the rows below them.
    bare: Bools
    titles: list[str]
    separator: str | None


@dataclass
class _Top:
    """What stands above the figures: rows of headings, facts such as "Date : 2021", and titles."""

    headings: list[int] = field(default_factory=list)
    facts: dict[str, str] = field(default_factory=dict)
    titles: list[str] = field(default_factory=list)
    end: int = 0


def as_sheet(frame: pd.DataFrame) -> Sheet:
    cells = np.vstack(
        [frame.columns.to_numpy(object), frame.astype(object).where(frame.notna(), "").to_numpy()]
    )
    return Sheet(cells, cells != "", np.arange(len(cells)) + 1)


def texts_of(cells: NDArray[Any]) -> NDArray[Any]:
    codes, found = pd.factorize(cells)
    texts = (" ".join((each if isinstance(each, str) else label_key(each)).split()) for each in found)
    return np.fromiter(texts, object, len(found))[codes]


def find_grid(sheet: Sheet, source: Source, asked: Collection[str]) -> Grid:
    """`asked` holds the caller's names for dimensions: a column of numbers with such a name holds labels."""
    sheet = sheet.take(sheet.filled.any(axis=1) & (sheet.lines > (source.options.skip or 0)))
    kinds = kinds_of(sheet.cells)
    figures = kinds == Kind.FIGURE
    if not figures[1:].any():
        raise source.error("No counts were found in it. Check that it is the table, and not its notes.")
    first = int(sheet.filled.any(axis=0).argmax())
    # The last of the rows with the most figures shows where they stand. A footnote's number is in front.
    score = 2 * figures.sum(axis=1) - figures[:, first]
    model = len(score) - 1 - int(score[::-1].argmax())
    numeric = figures[model] & ((np.arange(figures.shape[1]) > first) | (score[model] == 1))
    found = np.isin(kinds[:, numeric], (Kind.FIGURE, Kind.MARK)).sum(axis=1)
    data = (found > 0) & (found >= (kinds[:, numeric] == Kind.TEXT).sum(axis=1))
    top = _read_top(sheet, data, numeric, first, source)
    rows, facts = _read_body(sheet, kinds, data, numeric, first, top, source)
    body, head = sheet.take(rows), np.array([texts_of(sheet.cells[k]) for k in top.headings])
    counts, labels = _sort_columns(kinds[rows], body, head, asked)
    if not counts:
        raise source.error("No column of counts was found. Head it 'count', and leave that out of by=.")
    _refuse_unnamed(head, counts, labels, source)
    stubs = [*facts, *_stubs(body, head, labels)]
    bare = (body.filled.sum(axis=1) == 1) & body.filled[:, first]
    return Grid(
        stubs, _headings(head, counts, labels), body.cells[:, counts], bare, top.titles, sheet.separator
    )


def _refuse_unnamed(head: NDArray[Any], counts: list[int], labels: list[int], source: Source) -> None:
    """A first row that has a label and counts would be lost as a header."""
    figures = len(head) == 1 and (kinds_of(head[0, counts]) == Kind.FIGURE).all()
    levels = any(kind_of_label(each) in ("age", "sex", "total") for each in head[0, labels])
    dated = all(map(PERIOD.fullmatch, head[0, counts]))
    if figures and (levels or not (dated or _ascend(head[0, counts]) or "" in head[0, labels])):
        raise source.error(f"It has no column names: it starts with {listing(head[0])}. Add a line of names.")


def _ascend(texts: Iterable[str]) -> bool:
    """Tell headings such as 0, 1, 2."""
    steps = np.diff([int(each) for each in texts if each.isdecimal() and len(each) < 5])
    return len(steps) > 0 and bool(np.mean(steps == 1) > 0.8)


def _is_lone(sheet: Sheet, row: int, first: int) -> bool:
    return bool(sheet.filled[row, first] and sheet.filled[row].sum() == 1)


def _names_labels(sheet: Sheet, row: int, first: int) -> bool:
    """Tell a line that has only the name of the labels below it, as pandas writes for a pivot table."""
    text = str(sheet.cells[row, first])
    named = kind_of_name(text) != "other" or AREA.fullmatch(text) is not None
    return _is_lone(sheet, row, first) and named and " " not in text and not text.isupper()


def _pair(sheet: Sheet, row: int, first: int) -> tuple[str, str] | None:
    texts = texts_of(sheet.cells[row, sheet.filled[row]])
    return (texts[0].rstrip(" :"), texts[1]) if len(texts) == 2 and sheet.filled[row, first] else None


def _read_top(sheet: Sheet, data: Bools, numeric: Bools, first: int, source: Source) -> _Top:
    top, last = _Top(), int(np.flatnonzero(numeric)[-1])

    def set_aside(row: int) -> None:
        top.titles.append(" ".join(texts_of(sheet.cells[row])).strip())
        if pair := _pair(sheet, row, first):
            top.facts[pair[0]] = pair[1]

    for row in range(min(len(data), _HEAD)):
        keyed = not top.headings and str(sheet.cells[row, first]).endswith(":") and _pair(sheet, row, first)
        short = sheet.fields is not None and sheet.fields[row] <= last and not top.headings
        if top.headings[-1:] == [row - 1] and _names_labels(sheet, row, first):
            top.headings.append(row)
        elif keyed or short or _is_lone(sheet, row, first):
            set_aside(row)
        elif data[row] and top.headings and not _heads_figures(sheet, row, top.headings, numeric):
            top.end = top.headings[-1] + 1
            return top
        else:
            if top.headings and sheet.lines[row] > sheet.lines[top.headings[-1]] + 1:
                titled = row > top.headings[-1] + 1
                for each in [k for k in top.headings if titled or _pair(sheet, k, first)]:
                    set_aside(each)
                    top.headings.remove(each)
            top.headings.append(row)
    raise source.error("No counts were found below its headings. Check separator= and skip=.")


def _heads_figures(sheet: Sheet, row: int, above: Sequence[int], numeric: Bools) -> bool:
    """Tell a row of years or of ages from one of counts."""
    texts = [each for each in texts_of(sheet.cells[row, numeric]) if each]
    labels = [each for each in texts_of(sheet.cells[row, : numeric.argmax()]) if each]
    if len(texts) > 4 and _ascend(texts):
        return True
    if not all(map(PERIOD.fullmatch, texts)) or any(kind_of_label(each) != "other" for each in labels):
        return False
    named = any(kind_of_name(each) != "other" or each.lower().startswith("geogr") for each in labels)
    return not labels or named or (len(set(texts)) > 1 and not sheet.filled[above[-1], numeric].all())


def _read_body(
    sheet: Sheet, kinds: NDArray[np.int8], data: Bools, numeric: Bools, first: int, top: _Top, source: Source
) -> tuple[Ints, list[Strip]]:
    """Return the rows of the table, and the facts that hold in each. Blocks may repeat the headings."""
    keep = np.arange(len(data)) >= top.end
    keep[_last_row(sheet, data, first) + 1 :] = False
    facts = {key: np.full(len(data), value, dtype=object) for key, value in top.facts.items()}
    keys = {sheet.cells[k, first] for k in range(top.end)}
    repeats = pd.Series(sheet.cells[:, first]).isin(keys - {""}).to_numpy()
    for row in np.flatnonzero(keep & (repeats | ~data)).tolist():
        pair, words = _pair(sheet, row, first), np.count_nonzero(kinds[row, numeric] == Kind.TEXT)
        if pair and pair[0] in facts:
            facts[pair[0]][row:] = pair[1]
        elif any((sheet.cells[row] == sheet.cells[k]).all() for k in range(top.end)):
            pass
        elif sheet.filled[row].sum() == 1 and not sheet.filled[row, first]:
            if not words and len(str(sheet.values(row)[0]).split()) < 6:
                continue  # A label in a later column, without its figures.
            if words and data[row + 1 : row + 2].any():  # The unit of the rows below.
                facts.setdefault("unit", np.full(len(data), "", dtype=object))[row:] = sheet.values(row)[0]
        elif words > 1 and not data[row] and len(set(sheet.cells[row, numeric])) > 1:
            raise source.error(
                f"Line {sheet.quote(row)} starts another table. Save each in its own file, or give skip=."
            )
        else:
            continue
        keep[row] = False
    return np.flatnonzero(keep), [Strip((key,), texts[keep]) for key, texts in facts.items()]


def _last_row(sheet: Sheet, data: Bools, first: int) -> int:
    """Return the last row with figures, or one right below it whose figures are missing."""
    last = int(np.flatnonzero(data)[-1])
    while last and sheet.filled[last].sum() == 2 and _NOTE.match(str(sheet.cells[last, first])):
        last = int(np.flatnonzero(data[:last])[-1]) if data[:last].any() else 0
    while last + 1 < len(data) and sheet.lines[last + 1] == sheet.lines[last] + 1:
        text = str(sheet.values(last + 1)[0])
        whole = sheet.fields is not None and sheet.fields[last + 1] == sheet.fields[last]
        short = (
            len(text.split()) < (6 if whole else 4)
            and not re.search(r"[:_]|\.$", text)
            and not _NOTE.match(text)
        )
        if not (short or kind_of_label(text) in ("age", "sex")):
            break
        last += 1
    return last


def _sort_columns(
    kinds: NDArray[np.int8], body: Sheet, head: NDArray[Any], asked: Collection[str]
) -> tuple[list[int], list[int]]:
    """Return the columns of counts, and those of labels."""
    names = [next((each for each in column[::-1] if each), "") for column in head.T]
    figures, marks, texts = ((kinds == each).sum(axis=0) for each in (Kind.FIGURE, Kind.MARK, Kind.TEXT))
    used = [
        k for k, name in enumerate(names) if (name or body.filled[:, k].any()) and not _aside(name, asked)
    ]
    numbers = [k for k in used if figures[k] > texts[k] or (not texts[k] and (marks[k] or figures[:k].any()))]
    numbers = [k for k in numbers if names[k] or figures[k]]
    numbers = [
        k for k in numbers if not _holds_labels(names[k], body.cells[kinds[:, k] == Kind.TEXT, k], asked)
    ]
    values = [k for k in numbers if VALUE.fullmatch(names[k]) and figures[k]]
    values = [k for k in values if names[k] != "N" or len(numbers) == 1]  # Beside S and E, it is the north.
    levels = [k for k in numbers if {"age", "sex", "time"} & set(parts_of(names[k]))]
    if len(values) == 1 == len(head) and not levels and not any(map(_is_total, names)):
        return values, [k for k in used if k not in values]
    words = [k for k in used if k not in numbers]
    # Codes come first: at the edge, among the labels, under no heading, or much repeated.
    while len(numbers) > 1 and numbers[0] not in levels:
        k, name = numbers[0], names[numbers[0]]
        among = any(k < each < numbers[1] and names[each] and texts[each] for each in words)
        repeated = 2 * len(pd.unique(body.cells[:, k])) <= len(kinds) and figures[k] == len(kinds)
        if not (k == used[0] or ((among or repeated or not name) and not _is_total(name))):
            break
        words.append(numbers.pop(0))
    beside = [k for k in words if numbers and k > numbers[0] and (not names[k] or names.count(names[k]) > 1)]
    return numbers, sorted(k for k in words if k not in beside and body.filled[:, k].any())


def _is_total(name: str) -> bool:
    return kind_of_label(name) == "total" and not VALUE.fullmatch(name)


def _aside(name: str, asked: Collection[str]) -> bool:
    return ASIDE.fullmatch(name) is not None and loose_text(name) not in asked


def _holds_labels(name: str, words: NDArray[Any], asked: Collection[str]) -> bool:
    """Tell a column of numbers that are labels, by its name or by the words among them."""
    if loose_text(name) in asked or CODE.fullmatch(name):
        return True
    if not VALUE.fullmatch(name) and any(
        kind_of_label(each) in ("age", "total") for each in texts_of(words[:50])
    ):
        return True
    return kind_of_name(name) != "other" and list(parts_of(name)) == ["other"] and not UNKNOWN.fullmatch(name)


def _stubs(body: Sheet, head: NDArray[Any], labels: list[int]) -> list[Strip]:
    """Name each column of labels, and repeat downwards one that is only written where it changes."""
    titled = (head[:, labels] != "").sum(axis=1) > 1
    stubs, leading = [], True
    for k in labels:
        filled = np.flatnonzero(head[:, k] != "")
        names = tuple(head[row, k] for row in filled if titled[row] or row == filled[-1])
        texts = texts_of(body.cells[:, k])
        leading &= k != labels[-1] and texts[0] != "" and bool((texts == "").any())
        if leading and body.filled[texts == "", k + 1 : labels[-1] + 1].any(axis=1).all():
            texts = pd.Series(texts, dtype=object).mask(texts == "").ffill().to_numpy()
        indents = None if body.indents is None else body.indents[:, k]
        if any(re.match(r"\.+([^\W\d]|\d.* years)", each) for each in texts[:_HEAD]):  # Dots that indent.
            indents = np.array([2 * (len(each) - len(each.lstrip("."))) for each in texts])
            texts = np.array([each.lstrip(".") for each in texts], dtype=object)
        stubs += _unpacked(Strip(names, texts, indents))
    return stubs


def _unpacked(strip: Strip) -> list[Strip]:
    """Split a column that holds several: "A,NR,F" under "freq,unit,sex\\time", or "F:Females"."""
    name = strip.names[0] if strip.names else ""
    codes, found = pd.factorize(strip.texts)
    if "\\" in name:
        names = name.partition("\\")[0].split(",")
        split = [each.split(",", len(names) - 1) for each in found]
    elif all(re.fullmatch(r"[A-Z0-9_-]+: ?[^ :].*", each) for each in found):
        names = [name.partition(":")[0]] * 2
        split = [each.split(":", 1) for each in found]
    else:
        return [strip]
    if any(len(each) != len(names) for each in split):
        return [strip]
    columns = np.array([[part.strip() for part in each] for each in split], dtype=object)[codes]
    return [Strip((each,), columns[:, k]) for k, each in enumerate(names)]


def _headings(head: NDArray[Any], counts: list[int], labels: list[int]) -> list[Strip]:
    """Spread each heading rightwards over the blanks beside it, as far as the heading above it goes."""
    strips: list[Strip] = []
    spanning: tuple[str, ...] = ()
    starts = np.zeros(head.shape[1], dtype=bool)
    for row, texts in enumerate(head.copy()):
        corner = [texts[k] for k in labels if texts[k] and k < counts[0]]
        names = tuple(each.partition("\\")[2] for each in corner if "\\" in each)
        if len(corner) == 1 and (head[row + 1 :, labels] != "").any():
            names = (corner[0],)
        given = texts != ""
        for k in range(counts[0] + 1, counts[-1] + 1) if row < len(head) - 1 else ():
            if not (given[k] or starts[k]):
                texts[k] = texts[k - 1]
        starts |= given
        if given[counts].any():
            strips.append(Strip(names or spanning, texts[counts]))
        spanning = (texts[counts[0]],) if len(set(texts[counts])) == 1 and given[counts].any() else ()
    return strips
