"""The part of a table that was asked for: which dimension each name means, and which levels are chosen."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from postsurvey._messages import listing, show, suggestion
from postsurvey._typing import Bools, Ints, Label
from postsurvey.errors import SurveyError
from postsurvey.files._source import Source
from postsurvey.populations._dimensions import COLUMNS, Dimension, combinations
from postsurvey.populations._parts import kind_of_label, kind_of_name
from postsurvey.populations._vocabulary import AREA, NOT_A_COUNT, STUB, YEAR
from postsurvey.tables._bands import Band, read_band
from postsurvey.tables._labels import label_key, loose_text
from postsurvey.tables._words import sex_of


class NoSuchDimension(SurveyError):
    """A name that the table does not have."""

    def __init__(self, message: str, choice: str | None = None) -> None:
        super().__init__(message)
        #: The name, if where= gave it.
        self.choice = choice


@dataclass(eq=False)
class Selection:
    """The rows and columns that are left so far, and an account of how."""

    source: Source
    dimensions: list[Dimension]
    places: list[Ints]
    #: The dimensions that the caller narrowed, and the ranges asked of those with bands.
    chosen: list[Dimension] = field(default_factory=list)
    ranges: dict[Dimension, Band] = field(default_factory=dict)
    kept: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)

    def codes(self, dimension: Dimension) -> Ints:
        return dimension.codes[self.places[dimension.axis]]

    def levels(self, dimension: Dimension) -> list[int]:
        return pd.unique(self.codes(dimension)).tolist()

    def labels(self, dimension: Dimension) -> list[str]:
        return [dimension.labels[k] for k in self.levels(dimension)]

    def narrow(self, dimension: Dimension, keep: Bools) -> None:
        self.places[dimension.axis] = self.places[dimension.axis][keep[self.codes(dimension)]]

    def distinct(self, dimensions: Sequence[Dimension]) -> int:
        """Count the combinations of some dimensions of one axis."""
        keys = combinations(((each, self.codes(each)) for each in dimensions), 1)
        return int(keys.max(initial=0)) + 1

    def twins(self, dimension: Dimension) -> list[Dimension]:
        """Return the other spellings of a dimension, such as the codes beside its names."""
        size = self.distinct([dimension])
        others = (each for each in self.dimensions if each.axis == dimension.axis and each is not dimension)
        return [each for each in others if self.distinct([each]) == size == self.distinct([each, dimension])]

    def spelled(self, dimension: Dimension, other: Dimension) -> list[str]:
        """Return, for each level of a dimension, the label that goes with it in another."""
        labels = np.full(len(dimension.labels), "", dtype=object)
        labels[self.codes(dimension)] = np.array(other.labels, dtype=object)[self.codes(other)]
        return labels.tolist()

    def spellings(self, dimension: Dimension) -> list[list[str]]:
        """Return a dimension's labels, and those of each of its twins."""
        return [dimension.labels, *(self.spelled(dimension, each) for each in self.twins(dimension))]

    def offer(self) -> str:
        """List the dimensions that have several levels, for a message."""
        varied = [each for each in self.dimensions if len(self.levels(each)) > 1 and each.kind != "measure"]
        texts = [
            f"{each.title!r} ({choices(list(filter(None, self.labels(each))), 4)})" for each in varied[:10]
        ]
        return f"It is divided by {'; '.join(texts)}." if texts else "It has a single figure."


def _named(selection: Selection, name: str) -> list[Dimension]:
    """Return the dimensions that a name may mean, the likeliest first."""
    key, kind = loose_text(name), kind_of_name(name)
    word = re.compile(rf"(?<![^\W_]){re.escape(name)}(?![^\W_])", re.IGNORECASE)

    def fit(each: Dimension) -> tuple[bool, ...]:
        names = (*each.names, each.title)
        same = key in map(loose_text, names)
        alike = each.kind == kind != "other"
        # Agencies number ages and sexes in ways of their own, so take the words where there are both.
        read = (
            alike
            and sum(kind_of_label(label) == kind and not label.isdecimal() for label in each.labels[:50]) > 1
        )
        within = kind == "other" == each.kind and any(map(word.search, names))
        if not (same or alike or within):
            return ()
        return read, name in names, same, each.is_worded, len(each.labels) > 1

    return sorted(filter(fit, selection.dimensions), key=fit, reverse=True)


def _unnamed(selection: Selection, name: str) -> list[Dimension]:
    """Return the dimensions that may go by a name that the table does not have."""
    others = [each for each in selection.dimensions if each.kind == "other"]
    free = [each for each in others if not each.names or each.outlined or STUB.fullmatch(each.title)]
    if not AREA.fullmatch(name):
        return free
    areas = [each for each in others if any(map(AREA.fullmatch, each.names)) and each not in free]
    return [
        *areas,
        *free,
        *(
            each
            for each in others
            if name.lower() == "area" and not areas and each.is_worded and each not in free
        ),
    ]


def _matches(dimension: Dimension, value: Label) -> Bools:
    text = label_key(value)
    tests = [lambda label: label == text, lambda label: loose_text(label) == loose_text(text)]
    if dimension.kind == "sex" and sex_of(text):
        tests.append(lambda label: sex_of(label) == sex_of(text))
    if dimension.kind == "time":
        tests += [lambda label: label.startswith(f"{text}-"), lambda label: YEAR.findall(label) == [text]]
    if kind_of_label(text) == "total":
        tests.append(lambda label: not label or kind_of_label(label) == "total")
    tests.append(lambda label: loose_text(label.partition(":")[2]) == loose_text(text) != "")
    found = (np.array(list(map(test, dimension.labels))) for test in tests)
    return next((each for each in found if each.any()), np.zeros(len(dimension.labels), dtype=bool))


def choose(selection: Selection, where: Mapping[str, object], titles: Sequence[str]) -> None:
    """Keep the levels that `where` names."""
    for name, wanted in where.items():
        values = list(wanted) if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
        named = _named(selection, name)
        band = read_band(values[0]) if len(values) == 1 else None
        banded = [
            each for each in named[:1] or _unnamed(selection, name) if each.kind != "time" and has_bands(each)
        ]
        if band and band.is_range and len(banded) == 1:
            selection.ranges[banded[0]] = band
            continue
        spellings = [twin for each in named[:1] for twin in selection.twins(each) if len(each.labels) > 1]
        for dimension in [*named, *spellings, *([] if named else _unnamed(selection, name))]:
            found = [_matches(dimension, value) for value in values]
            if found and all(each.any() for each in found):
                selection.narrow(dimension, np.logical_or.reduce(found))
                selection.chosen += [dimension, *(selection.twins(dimension) if len(values) > 1 else ())]
                selection.kept.append(f"{name} {listing(selection.labels(dimension))}")
                break
        else:
            titled = set(map(str, values)) == set(YEAR.findall(" ".join(titles[:1])))
            if named or not (kind_of_name(name) == "time" and titled):
                raise _not_found(selection, name, values, named)
        if not all(map(len, selection.places)):
            raise selection.source.error(f"No row has all of where={dict(where)}.")


def has_bands(dimension: Dimension) -> bool:
    labels = [
        each for each in dimension.labels[:300] if each and kind_of_label(each) not in ("total", "measure")
    ]
    bands = list(filter(None, map(read_band, labels)))
    ranged = dimension.kind == "age" or any(each.is_range for each in bands)
    return (
        ranged
        and len(bands) >= max(len(labels) - 3, len(labels) / 2, 1)
        and len({each.unit for each in bands} - {""}) < 2
    )


def _not_found(
    selection: Selection, name: str, values: Sequence[Label], named: Sequence[Dimension]
) -> SurveyError:
    free = [each for each in _unnamed(selection, name) if len(each.labels) > 1 and AREA.fullmatch(name)]
    if not (named := named or free):
        return NoSuchDimension(
            f"{selection.source.name}: It has no {name!r} to choose from. {selection.offer()}", name
        )
    value = next((each for each in values if not _matches(named[0], each).any()), "")
    labels = list(filter(None, selection.labels(named[0])))
    hint = f"Choose from {choices(labels)}." if len(labels) < 20 else suggestion(value, labels)
    return selection.source.error(f"Its {name!r} has no {show(value)}. {hint}")


def choices(labels: Sequence[str], most: int = 16) -> str:
    """List labels, with the last ones too: they are the latest years."""
    if len(labels) <= most:
        return ", ".join(map(show, labels))
    return f"{choices(labels[: most // 4])}, ..., {choices(labels[-most // 2 :])}: {len(labels):,} in all"


def keep_counts(selection: Selection) -> None:
    """Leave out margins of error, percentages, medians and the like, unless there is nothing else."""
    for dimension in selection.dimensions:
        if dimension in selection.chosen or any(each.kind == "measure" for each in selection.chosen):
            continue
        labels = dimension.labels
        out = np.array(
            [bool(each) if dimension.kind == "measure" else bool(NOT_A_COUNT.search(each)) for each in labels]
        )
        present = [labels[k] for k in selection.levels(dimension) if out[k]]
        if present and len(present) < len(selection.levels(dimension)):
            selection.narrow(dimension, ~out)
            selection.left_out.append(f"{listing(present)}: not counts")


def find_by(selection: Selection, by: Sequence[str]) -> list[Dimension]:
    """Return the dimension that each name means. One name that the table lacks may take an unnamed one."""
    found: dict[str, Dimension] = {}
    for name in by:
        if named := [each for each in _named(selection, name) if each not in found.values()]:
            found[name] = _section(selection, named[0], name)
    for name in sorted((each for each in by if each not in found), key=lambda each: not AREA.fullmatch(each)):
        free = [each for each in _unnamed(selection, name) if each not in found.values()]
        free = [each for each in free if len(selection.levels(each)) > 1] or [
            each for each in free if each in selection.chosen
        ]
        if kind_of_name(name) == "other" and len(free) > 1:
            free = _likeliest(selection, free, name)
        if kind_of_name(name) != "other":
            free = [each for each in free if kind_of_name(name) == "age" and has_bands(each)]
        elif not free:  # Bands under no name were taken for ages.
            free = [
                each
                for each in selection.dimensions
                if not each.names and each.kind == "age" and each not in found.values()
            ]
        if len(free) != 1:
            raise NoSuchDimension(
                f"{selection.source.name}: It has no {name!r} to count by. {selection.offer()}"
            )
        found[name] = _section(selection, free[0], name)
    return [found[name] for name in by]


def _likeliest(selection: Selection, free: list[Dimension], name: str) -> list[Dimension]:
    """Areas are what the outline of a table's lines is not. Of two spellings, take the words."""
    outline = [each for each in free if each.outlined and "" in each.labels]
    free = ([each for each in free if each not in outline] if AREA.fullmatch(name) else outline) or free
    best = min(free, key=_wordiness)
    return [best] if set(free) <= {best, *selection.twins(best)} else free


def _section(selection: Selection, dimension: Dimension, name: str) -> Dimension:
    """In an outline of several subjects, keep the one whose heading has the name."""
    if not dimension.sections:
        return dimension
    headings = list(dict.fromkeys(filter(None, dimension.sections)))
    fitting = [each for each in headings if loose_text(each) == loose_text(name)]
    fitting = fitting or [each for each in headings if name.casefold() in each.casefold()]
    if len(fitting) > 1:
        raise selection.source.error(
            f"{name!r} could be any of its headings {listing(fitting)}. Name one in full."
        )
    if fitting:
        selection.kept.append(f"the lines under {show(fitting[0])}")
        selection.narrow(dimension, np.array([each == fitting[0] for each in dimension.sections]))
    return dimension


def _wordiness(dimension: Dimension) -> float:
    """Rank spellings of one thing: the fewer digits and capitals, the earlier."""
    text = "".join(dimension.labels[:50])
    return -sum(map(str.islower, text)) / max(len(text), 1)


def dividing(selection: Selection, by: Sequence[Dimension]) -> list[Dimension]:
    """Return the other dimensions that tell figures apart. Codes and attributes only repeat them."""
    return [each for axis in (0, 1) for each in _dividing(selection, by, axis)]


def _dividing(selection: Selection, by: Sequence[Dimension], axis: int) -> Iterator[Dimension]:
    fixed = [each for each in by if each.axis == axis]
    others = [each for each in selection.dimensions if each.axis == axis and each not in by]
    sizes = {each: selection.distinct([each]) for each in others}
    others = [each for each in others if sizes[each] > 1]
    needed = selection.distinct([*fixed, *others])
    for each in sorted(
        others, key=lambda each: (each.outlined, each.kind == "time", -sizes[each], -_wordiness(each))
    ):
        rest = [other for other in others if other is not each]
        # Among headings, a blank level sets the plain counts apart from other figures.
        essential = each.outlined or (axis == COLUMNS and each.kind == "other" and "" in each.labels)
        if not essential and selection.distinct([*fixed, *rest]) == needed:
            others = rest
    yield from others
