"""The several header rows that Qualtrics and SurveyMonkey write."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray

from postsurvey.files._values import NOT_A_NUMBER
from postsurvey.tables._labels import label_text
from postsurvey.tables._numbers import is_number

_IMPORT_ID = re.compile(r"""\{\s*["']+ImportId["']+\s*:""")
#: Qualtrics' own columns, in which every respondent has a date, a number or an R_ code.
_QUALTRICS = {"startdate", "enddate", "recordeddate", "responseid", "progress", "durationinseconds"}
#: SurveyMonkey's, which are filled for every respondent.
_MONKEY = {"respondentid", "collectorid", "startdate", "enddate", "datecreated", "datemodified"}
_WHOLE_QUESTION = ("", "Response", "Open-Ended Response")


class Header(NamedTuple):
    """The rows above the data, and the name and question that they give each column."""

    top: int
    size: int
    names: list[str]
    questions: Sequence[str] = ()


def headings(cells: NDArray[Any]) -> list[str]:
    return [" ".join(label_text(each).split()) for each in cells]


def export_header(cells: NDArray[Any], tops: int) -> Header | None:
    """Recognise an export whose header starts in one of the first `tops` of these rows."""
    rows = [headings(each) for each in cells[: tops + 2]]
    for top in range(min(tops, len(rows) - 1)):
        first, second, *third = rows[top : top + 3]
        if sum(map(bool, first)) > 1 and (
            found := _qualtrics(top, first, second, *third)
            or _survey_monkey(top, first, second, cells[top + 2 : 60])
        ):
            return found
    return None


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def _is_ids(row: Sequence[str]) -> bool:
    return 2 * sum(_IMPORT_ID.match(each) is not None for each in row) > sum(map(bool, row))


def _qualtrics(top: int, names: list[str], second: list[str], third: Sequence[str] = ()) -> Header | None:
    """Names, questions and import ids. Workbooks lack the ids; the legacy format names V1 to V10 below."""
    if _is_ids(second):
        return Header(top, 2, names)
    legacy = names[:2] == ["V1", "V2"] and _key(second[0]) == "responseid"
    own = [below for name, below in zip(names, second, strict=True) if _key(name) in _QUALTRICS]
    worded = len(own) > 1 and not any(each in NOT_A_NUMBER or re.search(r"\d|^R_", each) for each in own)
    worded &= len(own) > 3 or any(_key(each) in _QUALTRICS for each in own)  # They may be translated.
    worded |= [_key(each) for each in own] == ["responseid"]
    # A title above a header without its row of questions has few cells.
    full = _is_ids(third) and 2 * sum(map(bool, names)) > sum(map(bool, third))
    if not (legacy or worded or full):
        return None
    if legacy:
        names = [b if re.fullmatch(r"V(\d|10)", a) else a for a, b in zip(names, second, strict=True)]
    questions = ["" if name == text else text for name, text in zip(names, second, strict=True)]
    return Header(top, 2 + _is_ids(third), names, questions)


def _survey_monkey(top: int, first: list[str], items: list[str], below: NDArray[Any]) -> Header | None:
    """A question, over its first item only, and the items. A question without items has "Response"."""
    own = {_key(name): item for name, item in zip(first, items, strict=True) if _key(name) in _MONKEY}
    known = {"respondentid", "collectorid"} <= set(own) and not any(own.values())
    if known and all(a and b not in _WHOLE_QUESTION[1:] for a, b in zip(first, items, strict=True)):
        # With no matrix and no "Response", this may be a respondent who lacks the ids.
        known = not any(is_number(x) or x in below[:, k].tolist() for k, x in enumerate(items) if x)
    # Where the service's own columns are translated or deleted, its words for the kinds of question remain.
    kinds = [k for k, item in enumerate(items) if item in _WHOLE_QUESTION[1:] and first[k]]
    answered = bool(kinds) and not any(items[k] in below[:, k].tolist() for k in kinds)
    marked = _WHOLE_QUESTION[2] in items or (
        all(first[:2]) and not any(items[:2]) and (below[:, :2] != "").all()
    )
    if not (known or (answered and marked)):
        return None
    names, questions, question = [], [], ""
    start = next(k for k, item in enumerate(items) if item)
    for k, (heading, item) in enumerate(zip(first, items, strict=True)):
        question = heading or (question if item else "")
        names.append(question if item in _WHOLE_QUESTION else f"{question} - {item}".removeprefix(" - "))
        questions.append(names[-1] if k >= start else "")
    return Header(top, 2, names, questions)
