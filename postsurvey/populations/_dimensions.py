"""From a table's labels and headings to its dimensions."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from postsurvey._typing import Bools, Ints
from postsurvey.populations._grid import Grid, Strip
from postsurvey.populations._parts import kind_of_label, kind_of_name, names_in, parts_of, plain
from postsurvey.populations._vocabulary import NOT_TIME, OTHER_SEX, SIGNPOST, UNKNOWN, YEAR
from postsurvey.tables._bands import read_band
from postsurvey.tables._words import sex_of

ROWS, COLUMNS = 0, 1
#: A column's kind is judged by this many of its labels.
_SAMPLED = 300


@dataclass(frozen=True, eq=False)
class Dimension:
    """One way in which a table is divided: a code for each of its rows, or for each column of figures."""

    names: tuple[str, ...]
    #: "age", "sex", "time", "unit", "measure" or "other".
    kind: str
    axis: int
    codes: Ints
    #: The label "" marks a figure that this dimension does not divide.
    labels: list[str]
    #: The level that each stands under, where an outline says so.
    parents: dict[int, int] = field(default_factory=dict)
    #: Whether it was read from an outline, in which a figure may be printed twice.
    outlined: bool = False
    #: In an outline of several subjects, that of each level.
    sections: Sequence[str] = ()

    @property
    def title(self) -> str:
        if self.names:
            return self.names[0]
        return {"time": "year", "other": ("row", "heading")[self.axis]}.get(self.kind, self.kind)

    @property
    def is_worded(self) -> bool:
        """Whether its labels are names and not numbers."""
        return any(not each.isdecimal() for each in self.labels[:_SAMPLED])


def combinations(codes: Iterable[tuple[Dimension, Ints]], size: int) -> Ints:
    """Number the combinations of some dimensions' codes, in the order in which they first occur."""
    keys = np.zeros(size, dtype=np.intp)
    for dimension, each in codes:
        keys = pd.factorize(keys * len(dimension.labels) + each)[0]
    return keys


def dimensions_of(grid: Grid) -> tuple[list[Dimension], Bools]:
    """Return the dimensions, and the rows that hold figures and do not merely head others."""
    found: list[Dimension] = []
    rows = np.ones(len(grid.cells), dtype=bool)
    repeated = (
        pd.DataFrame({k: each.texts[~grid.bare] for k, each in enumerate(grid.stubs)}).duplicated().any()
    )
    for before, strip in zip([None, *grid.stubs], grid.stubs, strict=False):
        heads = _section_rows(strip, grid.bare, bool(repeated))
        rows &= ~heads
        strip = replace(strip, names=(*strip.names, *_announced(before, grid.stubs, strip)))
        if (paths := _outline(strip, heads, bool(repeated))) is not None:
            found += _split(replace(strip, texts=paths), ROWS, outlined=True)
        else:
            found += _split(strip, ROWS) if _is_mixed(strip) else [_whole(strip, ROWS)]
    for strip in grid.headings:
        found += _split(strip, COLUMNS, outlined=any("!!" in each for each in strip.texts))
    # Beside an outline, a number for each line or column only counts them.
    outlined = {each.axis for each in found if each.outlined}
    return [each for each in found if not (each.axis in outlined and _is_serial(each))], rows


def _is_serial(dimension: Dimension) -> bool:
    form = r"\d+" if dimension.title.upper().endswith("_ID") else r"[A-Z]+\d\w*_\d+[A-Z]+"
    return all(re.fullmatch(form, label) for label in dimension.labels)


def _announced(before: Strip | None, stubs: Sequence[Strip], strip: Strip) -> list[str]:
    """Return a name that stands in a column of its own, as "Sex" under "2_label" does for "2_value_label"."""
    number = re.match(r"\d+_", strip.names[0] if strip.names else "")
    if before is None or number is None:
        return []
    earlier = [
        each for each in stubs[: stubs.index(strip)] if each.names and each.names[0].startswith(number[0])
    ]
    return [each.texts[0] for each in earlier[1:2] if len(set(each.texts)) == 1]


def _depths(strip: Strip) -> Ints:
    return np.zeros(len(strip.texts), dtype=np.intp) if strip.indents is None else strip.indents


def _section_rows(strip: Strip, bare: Bools, repeated: bool) -> Bools:
    """Tell a label that heads the rows below it from one whose counts are missing."""
    heads = bare & (strip.texts != "") & (strip.indents is not None or len(set(strip.texts)) > 1)
    if not heads.any():
        return heads
    depths, filled = _depths(strip), strip.texts[~bare]
    capitals = heads[0] and not any(each.isupper() for each in filled[:_SAMPLED])
    opening = strip.texts[min(heads.argmax() + 1, len(bare) - 1)]
    for row in np.flatnonzero(heads):
        text, deeper = strip.texts[row], row + 1 < len(bare) and depths[row + 1] > depths[row]
        styled = text.endswith(":") or (capitals and text.isupper()) or kind_of_label(text) == "time"
        restarts = repeated and (text not in filled or opening in strip.texts[row + 1 : row + 2])
        heads[row] = deeper or styled or restarts or SIGNPOST.fullmatch(text) is not None
    return heads


def _outline(strip: Strip, heads: Bools, repeated: bool) -> NDArray[Any] | None:
    """Write each label with those that it stands under, or return None if the labels are not nested."""
    depths = _depths(strip).copy()
    levels = pd.DataFrame({"text": strip.texts, "depth": depths}).drop_duplicates()
    if not heads.any() and not _is_mixed(strip):
        # Among ages, their own meaning says how they nest. Elsewhere stray spaces are no outline.
        steps = np.diff(np.unique(depths))
        if (
            kind_of_name(" ".join(strip.names)) != "other"
            or levels["text"].duplicated().any()
            or not len(steps)
        ):
            return None
        if depths[0] > depths.min() or steps.min() < 2:
            return None
    if len(set(depths[~heads])) == 1 and repeated and _is_mixed(strip, ~heads):
        # The indentation was lost. Labels of the kind that comes first hold those of later kinds.
        kinds = [kind_of_label(each) for each in strip.texts]
        order = list(dict.fromkeys(["total", *kinds]))
        depths = np.array([order.index(each) for each in kinds])
    elif len(set(depths)) == 1 and not heads.any():
        return None
    paths, above = [], list[tuple[float, str]]()
    for text, depth, head in zip(strip.texts, depths.tolist(), heads, strict=True):
        depth -= 0.5 * head + 1e6 * (head and kind_of_label(text) == "time")
        while above and above[-1][0] >= depth:
            above.pop()
        above.append((depth, text))
        paths.append("!!".join(text for _, text in above))
    return np.array(paths, dtype=object)


def _is_mixed(strip: Strip, rows: Bools | slice = slice(None)) -> bool:
    """Tell a column whose labels speak of more than one dimension."""
    labels = pd.unique(strip.texts[rows])[:_SAMPLED]
    if any("!!" in each for each in labels):
        return True
    parts = [parts_of(each, ("sex",)) for each in labels if len(each) > 1]
    sexes = {sex_of(each["sex"][0]) for each in parts if "sex" in each}
    return len(sexes) == 2 and any("age" in each and read_band(each["age"][0]) for each in parts)


def _whole(strip: Strip, axis: int) -> Dimension:
    """Take a strip as one dimension, of the kind that its name or its labels show."""
    codes, found = pd.factorize(strip.texts)
    merged, labels = pd.factorize(np.array(list(map(plain, found)), dtype=object))
    kinds = (kind_of_name(name) for name in strip.names)
    kind = next((each for each in kinds if each != "other"), None) or _kind_of_labels(labels, strip.names)
    if kind == "time":  # A spreadsheet may have formatted the years as numbers.
        labels = np.array([re.sub(r"^([12])[,. ](\d{3})$", r"\1\2", each) for each in labels], dtype=object)
    return Dimension(strip.names, kind, axis, merged[codes], labels.tolist())


def _kind_of_labels(labels: Sequence[str], names: Sequence[str]) -> str:
    telling = [each for each in labels[:_SAMPLED] if each and each != "T" and not UNKNOWN.fullmatch(each)]
    kinds = {kind_of_label(each) for each in telling} - {"total", "measure"}
    if kinds == {"sex"} or (kinds == {"time"} and not any(map(NOT_TIME.fullmatch, names))):
        return kinds.pop()
    bands = list(filter(None, map(read_band, telling)))
    if kinds != {"age"} or not bands:
        return "other"
    aged = any(each.unit == "year" for each in bands) or max(each.low for each in bands) >= 50
    return "age" if aged and (any(each.is_range for each in bands) or not names) else "other"


def _split(strip: Strip, axis: int, outlined: bool = False) -> Iterator[Dimension]:
    """Make a dimension of each kind of thing that the labels speak of."""
    codes, found = pd.factorize(strip.texts)
    dated = not outlined and 2 * sum(bool(YEAR.search(each)) for each in found) >= len(found)
    sexes = {sex_of(parts_of(each, ("sex",)).get("sex", ("",))[0]) for each in found[: 10 * _SAMPLED]}
    parts = [parts_of(each, ["time"] * dated + ["sex"] * ({"male", "female"} <= sexes)) for each in found]
    kinds = list(dict.fromkeys(kind for each in parts for kind in each))
    others = [each for each in found if kind_of_label(each) not in ("total", "measure")]
    if {"age", "other"} <= set(kinds) and all(read_band(each) or UNKNOWN.fullmatch(each) for each in others):
        yield _whole(strip, axis)
        return
    if {"sex", "other"} <= set(kinds) and all(sex_of(each) or OTHER_SEX.fullmatch(each) for each in others):
        yield replace(_whole(strip, axis), kind="sex")
        return
    given = (*strip.names, *names_in(found[0])) if not outlined or len(kinds) == 1 or axis == ROWS else ()
    for kind in kinds:
        paths = [each.get(kind, ()) for each in parts]
        if kind == "sex":  # MALE and Males are one level.
            spelling = {sex_of(path[0]): path for path in paths[::-1] if path}
            paths = [spelling[sex_of(path[0])] if path else path for path in paths]
        levels = {path: k for k, path in enumerate(dict.fromkeys(paths))}
        ends = [path[-1] if path else "" for path in levels]
        uses = Counter(ends)
        labels = [end if uses[end] == 1 else ", ".join(path) for path, end in zip(levels, ends, strict=True)]
        names = [name for name in given if kind_of_name(name) == kind or set(kinds) - {"measure"} == {kind}]
        parents = {
            k: levels[path[:j]]
            for path, k in levels.items()
            for j in range(1, len(path))
            if path[:j] in levels
        }
        places = np.array([levels[path] for path in paths])[codes]
        heads = {path[0] for path in levels if len(path) > 1}
        # A subject's heading is no level: it has no figures, is in capitals or says that it is a total.
        heads = {
            each for each in heads if (each,) not in levels or each.isupper() or each.startswith("Total")
        }
        sections = [path[0] if path and path[0] in heads else "" for path in levels] if heads else []
        yield Dimension(tuple(dict.fromkeys(names)), kind, axis, places, labels, parents, outlined, sections)
