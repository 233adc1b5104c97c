"""Finding the table among the cells of a text file or a sheet: its header, its rows and what is neither."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from postsurvey._messages import counted, listing, show
from postsurvey._typing import Bools, Ints
from postsurvey.files._exports import Header, export_header, headings
from postsurvey.files._source import Source
from postsurvey.files._summaries import summary_rows, sums_in, suspects
from postsurvey.files._values import NOT_A_NUMBER, typed_columns
from postsurvey.tables._labels import label_text
from postsurvey.tables._numbers import is_number
from postsurvey.tables._totals import TOTAL, says_total

#: The header is looked for in this many rows.
_HEAD = 60
#: And an export's, below fewer than this.
_TITLES = 6
_NOTE = re.compile(
    r"(sources?|notes?|footnotes?|quelle|fuente)\b.*[: ]|# |[*©†]+ ?\w|\(\w\) |```", re.IGNORECASE
)
#: Answers that stand among numbers, and name no column.
_NO_ANSWER = re.compile(
    r"unknown|refused|declined|missing|skipped|dk|don.?t know|not (sure|stated|applicable)|no answer|"
    r"prefer not to \w+",
    re.IGNORECASE,
)
_INVISIBLE = {0xA0: " ", 0x202F: " ", 0x200B: None, 0xFEFF: None}


def tidy(text: str) -> str:
    """Trim a text, and give it the usual Unicode form and plain spaces."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE)
    return text.strip().strip("\0")


def indent(cell: object) -> int:
    """Count the spaces, of any kind, and the tabs before a text."""
    return len(cell) - len(cell.lstrip()) if isinstance(cell, str) and cell.strip() else 0


@dataclass(frozen=True, eq=False)
class Sheet:
    """A rectangle of tidy cells, "" where empty, with each row's line number in the file."""

    cells: NDArray[Any]
    filled: Bools
    lines: Ints
    #: For a text file, the fields on each line and the character between them.
    fields: Ints | None = None
    separator: str | None = None
    #: For a published table, each cell's `indent`.
    indents: Ints | None = None
    #: For a verbatim reading, the cells before they were tidied.
    spelled: NDArray[Any] | None = None

    def take(self, rows: Any) -> "Sheet":
        return Sheet(*(each[rows] if isinstance(each, np.ndarray) else each for each in vars(self).values()))

    def values(self, row: int) -> list[Any]:
        return [cell for cell in self.cells[row] if cell != ""]

    def quote(self, row: int) -> str:
        text = ", ".join(map(label_text, self.values(row)))
        return f"{self.lines[row]:,} ({show(text if len(text) < 50 else text[:47] + '...')})"


class Table(NamedTuple):
    #: Each column's heading, or "", and its question if the header has those.
    names: list[str]
    questions: Sequence[str]
    header: Sheet
    body: Sheet

    def used(self) -> list[int]:
        """Return the columns that have a heading or a cell."""
        return [k for k, heading in enumerate(self.names) if heading or self.body.filled[:, k].any()]


def to_frame(sheet: Sheet, source: Source) -> pd.DataFrame:
    table = find_table(sheet, source)
    names = column_names(table, used := table.used(), source)
    cells = {name: table.body.cells[:, k] for name, k in zip(names, used, strict=True)}
    typed = typed_columns(cells, table.body.lines, sheet.separator, source, bool(table.questions))
    return as_frame(table, used, names, [each for _, each in typed])


def column_names(table: Table, used: list[int], source: Source) -> list[str]:
    return source.distinct_names([column_name(table.names[k], k) for k in used])


def as_frame(table: Table, used: list[int], names: list[str], columns: list[Any]) -> pd.DataFrame:
    questions = [table.questions[k] if table.questions else "" for k in used]
    return described_frame(dict(zip(names, columns, strict=True)), questions, {})


def described_frame(
    columns: dict[str, Any], questions: Sequence[str], value_labels: Mapping[str, Any]
) -> pd.DataFrame:
    """Make a frame, with what the file says about its columns in `attrs`."""
    frame = pd.DataFrame(columns, copy=False)
    texts = {name: text for name, each in zip(columns, questions, strict=True) if (text := tidy(each))}
    frame.attrs = {
        key: each for key, each in [("variable_labels", texts), ("value_labels", value_labels)] if each
    }
    return frame


def column_name(heading: str, position: int) -> str:
    return heading or f"column {position + 1}"


def find_table(sheet: Sheet, source: Source) -> Table:
    """Return the headings and the rows. Empty rows and titles go quietly, other lines with a warning."""
    whole, skip = sheet, source.options.skip
    sheet = sheet.take(sheet.filled.any(axis=1) & (sheet.lines > (skip or 0)))
    if not len(sheet.lines):
        raise source.error("The file is empty: it has no rows" + (" below those skipped." if skip else "."))
    found = export_header(sheet.cells, _TITLES if skip is None else 1)
    if found is None:
        top = 0 if skip is not None else _find_header(sheet, source)
        found = Header(top, 1, headings(sheet.cells[top]))
    top = found.top
    header, body = sheet.take(slice(top, top + found.size)), sheet.take(slice(top + found.size, None))
    if whole.cells.shape[1] == 1 and len(body.lines):  # With one column, an empty line is a missing value.
        body = whole.take((whole.lines > sheet.lines[top]) & (whole.lines <= body.lines[-1]))
    else:
        body = _without_remarks(body, header, source)
        if not source.options.keep_totals:
            body = _without_total(_without_summaries(body, source), source)
        if sheet.fields is not None:
            _check_fields(body, found.names, int(sheet.fields[top : top + found.size].max()), source)
    return Table(found.names, found.questions, header, body)


def _find_header(sheet: Sheet, source: Source) -> int:
    """Take the first row that spans most of the table, or the row below it if that has the real names."""
    head = sheet.take(slice(_HEAD))
    counts = head.filled.sum(axis=1)
    rows = [k for k in range(len(counts)) if not _is_title(head, k)] or [0]
    widest = counts[rows].max()
    # The corner above a column of labels is often empty.
    corner = ~head.filled[:, head.filled[rows].any(axis=0).argmax()]
    top = next(k for k in rows if counts[k] > widest / 2 or (corner[k] and counts[k] == widest - 1))
    while top + 1 < len(counts) and counts[top + 1] >= counts[top] and _has_names(head, top + 1):
        top += 1
    if above := [k for k in range(top) if counts[k] > 1 and not _is_title(head, k)]:
        source.warn(
            f"The column names were read from line {head.lines[top]:,}, leaving out line "
            f"{', '.join(map(head.quote, above[:5]))}. "
            f"Confirm that with skip={head.lines[top] - 1}, or give another number."
        )
    elif (not corner[top] and all(map(is_number, head.values(top)))) or (top and _recurs(head, top)):
        source.warn(
            f"Line {head.quote(top)} was read as the column names, but it looks like data. Add a line of "
            f"names, or confirm it with skip={head.lines[top] - 1}."
        )
    return top


def _recurs(head: Sheet, row: int) -> bool:
    """Tell a row half of whose cells come again in their columns, other than in a repeat of the row."""
    same = (head.cells[row + 1 :] == head.cells[row])[:, head.filled[row]]
    return bool(same[~same.all(axis=1)].any(axis=0).sum() >= max(2, same.shape[1] / 2))


def _is_title(sheet: Sheet, row: int) -> bool:
    """Tell a comment, or a line such as 'Exported:, 2020'."""
    first, *others = map(label_text, sheet.values(row))
    if first.startswith("#"):
        return len(others) + 1 < sheet.filled[row + 1 :].sum(axis=1).max(initial=0) or ":" in first
    return first.endswith(":") and len(others) < 2 and not any(each.endswith(":") for each in others)


def _has_names(head: Sheet, row: int) -> bool:
    """Tell whether a row is all words that never recur, with one at the head of a column of numbers."""
    values = head.values(row)
    words = all(isinstance(each, str) and each not in NOT_A_NUMBER and not is_number(each) for each in values)
    if head.filled[row - 1].all() and any(re.search(r"\d", str(each)) for each in values):
        return False  # Below a whole row of names, this is more likely a mistyped figure.
    below = head.cells[row + 1 :]
    columns = np.flatnonzero(head.filled[row])
    if head.filled[row - 1, columns].all() and any(_NO_ANSWER.fullmatch(str(each)) for each in values):
        return False
    if not words or _is_units(head, row) or any(head.cells[row, k] in below[:, k].tolist() for k in columns):
        return False
    return any(_holds_numbers(below[:, k]) and re.search(r"\w", head.cells[row, k]) for k in columns)


def _holds_numbers(cells: NDArray[Any]) -> bool:
    values = [cell for cell in cells[:_HEAD] if cell not in NOT_A_NUMBER]
    return bool(values) and sum(map(is_number, values)) >= 0.75 * len(values)


def _is_units(sheet: Sheet, row: int) -> bool:
    """Tell a row that has only words, in brackets or only above numbers."""
    values = sheet.values(row)
    if not all(isinstance(each, str) and each not in NOT_A_NUMBER and not is_number(each) for each in values):
        return False
    if all(re.fullmatch(r"\(\D+\)|\[\D+\]", each) for each in values):
        return True
    if any(map(says_total, values)) or (sheet.filled[row].all() and any(len(each) > 3 for each in values)):
        return False
    return all(_holds_numbers(sheet.cells[row + 1 :, k]) for k in np.flatnonzero(sheet.filled[row]))


def _without_remarks(body: Sheet, header: Sheet, source: Source) -> Sheet:
    """Leave out a row of units, repeats of the header, comments and footnotes."""
    if not len(body.lines):
        return body
    lone = body.filled.sum(axis=1) == 1
    out = np.zeros(len(lone), dtype=bool)
    sparse = body.filled[0].sum() < body.filled[:_HEAD].sum(axis=1).max()
    out[0] = sparse and len(header.lines) == 1 and _is_units(body, 0)
    for cells, filled in zip(header.cells, header.filled, strict=True):
        repeats = np.flatnonzero(body.cells[:, filled.argmax()] == cells[filled.argmax()])
        out[repeats] |= (body.cells[repeats] == cells).all(axis=1) & (filled.sum() > 1)
    if body.fields is not None:
        for row in np.flatnonzero(body.fields == 1):
            out[row] |= body.cells[row, 0].startswith("# ")
    if not lone.all():
        out[_footer(body, lone) :] = True
    if not out.any():
        return body
    rows = np.flatnonzero(out)
    source.warn(
        f"Left out {counted(len(rows), 'line')} of notes or headings: "
        f"{', '.join(map(body.quote, rows[:5]))}{', ...' if len(rows) > 5 else ''}."
    )
    return body.take(~out)


def _footer(body: Sheet, lone: Bools) -> int:
    """Return the row at which notes begin: one that says so, or a sentence set apart from the table."""
    end = len(lone)
    for row in range(len(lone) - 1, max(len(lone) - _HEAD, 0), -1):
        values = body.values(row)
        text = values[0] if isinstance(values[0], str) else ""
        marked = _NOTE.match(text) is not None
        # Commas in a note split it, but not into the table's number of fields.
        split = marked and body.fields is not None and body.fields[row] != body.fields[0]
        pair = marked and len(values) == 2 and text.endswith(":") and not is_number(values[1])
        if not (lone[row] or split or pair):
            break
        apart = body.lines[row] > body.lines[row - 1] + 1 and " " in text and not says_total(text)
        if marked or apart:
            end = row
    return end


def _without_summaries(body: Sheet, source: Source) -> Sheet:
    size = summary_rows(body.cells)
    if size < 2 and len(body.lines) and total_column(body, -1) is not None:
        return body  # It is checked as a total.
    if not size:
        rows = range(-max(suspects(body.cells), default=0), 0)
        if any(TOTAL.fullmatch(str(cell).partition(" ")[0]) for row in rows for cell in body.cells[row]):
            source.warn(
                f"Kept {counted(len(rows), 'line')} that may be totals, but that the other rows do not add "
                f"up to: {', '.join(map(body.quote, rows))}. Remove such rows from a sample, or confirm "
                "them with keep_totals=True."
            )
        return body
    source.warn(
        f"Left out {counted(size, 'line')} summing up the other rows: "
        f"{', '.join(map(body.quote, range(-size, 0)))}. "
        "For a population table, or if that is data, pass keep_totals=True."
    )
    return body.take(slice(-size))


def _without_total(body: Sheet, source: Source) -> Sheet:
    """Check a first or last row that is labelled as a total, and leave it out."""
    if len(body.lines) < 3:
        return body
    for row in len(body.lines) - 1, 0:
        if (column := total_column(body, row)) is None:
            continue
        subtotals = np.array([says_total(cell) for cell in body.cells[:, column]])
        subtotals |= (body.cells == body.cells[row, column]).any(axis=1)
        sums = sums_in(body.cells[row], body.cells[~subtotals].T)
        keep = "For a population table, or if it is data, pass keep_totals=True."
        if subtotals.sum() == 1 and all(sums.values()) and (sums or len(body.values(row)) == 1):
            report_total(body, row, source)
            return body.take(~subtotals)
        leads = body.filled[row].argmax() == column
        # A column of zeros adds up to any respondent's cell.
        telling = any(fits and str(body.cells[row, k]).strip("0.,") for k, fits in sums.items())
        if telling or (leads and subtotals.sum() == 1):
            fault = "is not the sum of the other rows" if subtotals.sum() == 1 else "is one of several totals"
            raise source.error(f"Line {body.quote(row)} {fault}. Remove such rows from a sample. {keep}")
    return body


def report_total(body: Sheet, row: int, source: Source) -> None:
    source.warn(f"Left out line {body.quote(row)}, the total of the other rows.")


def total_column(body: Sheet, row: int) -> int | None:
    """Return the column in which a row is labelled as a total."""
    cells = enumerate(body.cells[row])
    return next((k for k, cell in cells if isinstance(cell, str) and TOTAL.fullmatch(cell)), None)


def _check_fields(body: Sheet, names: list[str], fields: int, source: Source) -> None:
    assert body.fields is not None
    named = max((k + 1 for k, name in enumerate(names) if name), default=0)
    short, long = body.fields < named, body.filled[:, fields:].sum(axis=1) > 0
    if not (short | long).any():
        return
    row = int((short | long).argmax())
    if long[row]:
        remedy = (
            f"Put quotes around values that contain {show(body.separator)}, or check separator= and skip=."
        )
    elif row == len(short) - 1:
        remedy = "The file looks truncated: copy or export it again, or remove that line."
    else:
        remedy = "Complete or remove it, or check separator= and skip=."
    others = body.lines[short | long][1:].tolist()
    raise source.error(
        f"Line {body.quote(row)} has {counted(int(body.fields[row]), 'field')}, but the header has "
        f"{fields:,}. {remedy}" + (f" Other such lines: {listing(others)}." if others else "")
    )
