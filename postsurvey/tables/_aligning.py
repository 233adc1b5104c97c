"""Bringing a sample's cells and a population table's to the same levels, and the record of that."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from postsurvey._messages import listing, show
from postsurvey._typing import Floats, Ints, Label
from postsurvey.errors import SurveyError
from postsurvey.tables._codes import Coded, Groups, code, cross, object_array
from postsurvey.tables._labels import caption, label_text
from postsurvey.tables._meaning import Level, match_meaning
from postsurvey.tables._nesting import Figures, find_sums

#: Under each heading, a tuple of labels for every cell.
Matched: TypeAlias = Mapping[str, NDArray[np.object_]]
_SPELLED = 3


class Aligned(NamedTuple):
    sample: Groups
    table: Groups
    figures: Floats
    #: By cell of `table`.
    matched: Matched
    #: The new cell of each of the sample's old ones.
    place: Ints


def aligned(sample: Groups, table: Groups, figures: Floats) -> Aligned:
    """Put numbers into bands, and add finer bands into wider ones. Labels that agree stay as they are."""
    ours, theirs = [code(each) for each in sample.labels], [code(each) for each in table.labels]
    records: dict[str, tuple[int, NDArray[np.object_]]] = {}
    for k, name in enumerate(sample.names):
        sampled, listed = ours[k].levels.tolist(), theirs[k].levels.tolist()
        levels = match_meaning(name, sampled, np.bincount(ours[k].codes, sample.counts), listed)
        if levels is not None:
            ours[k], theirs[k] = _recoded(ours[k], theirs[k], levels)
            for side, labels, places in ("sample", sampled, "sampled"), ("population", listed, "listed"):
                members = [tuple(labels[j] for j in getattr(level, places)) for level in levels]
                records[f"{name} in {side}"] = k, object_array(members)
    if not records:
        return Aligned(sample, table, figures, {}, np.arange(sample.size))
    keep = np.logical_and.reduce([each.codes >= 0 for each in theirs])
    cells, joined = cross(theirs, table.names, keep), cross(ours, sample.names)
    member = np.empty(cells.size, dtype=np.intp)
    member[cells.codes[keep]] = np.flatnonzero(keep)
    rows: Any = partial(np.take, joined.codes, sample.codes)
    return Aligned(
        Groups(rows, np.bincount(joined.codes, sample.counts).astype(np.intp), sample.names, joined.labels),
        Groups(cells.codes[table.codes[keep[table.codes]]], cells.counts, cells.names, cells.labels),
        np.bincount(cells.codes[keep], figures[keep], cells.size),
        {heading: members[theirs[k].codes[member]] for heading, (k, members) in records.items()},
        joined.codes,
    )


def _recoded(ours: Coded, theirs: Coded, levels: Sequence[Level]) -> tuple[Coded, Coded]:
    """Code both sides by level. The sample keeps a label that is in none; the table drops it."""
    sampled, listed = np.full(len(ours.levels), -1), np.full(len(theirs.levels), -1)
    for k, level in enumerate(levels):
        sampled[list(level.sampled)], listed[list(level.listed)] = k, k
    lost = np.flatnonzero(sampled < 0)
    sampled[lost] = len(levels) + np.arange(len(lost))
    labels = object_array([*(level.label for level in levels), *ours.levels[lost].tolist()])
    return Coded(sampled[ours.codes], labels), Coded(listed[theirs.codes], labels)


def pooled(matched: Matched, place: Ints) -> Matched:
    """Return the record for cells that were merged, each into its `place`."""
    result = {}
    for heading, members in matched.items():
        merged: list[dict[Label, None]] = [{} for _ in range(place.max() + 1)]
        for cell, labels in zip(place, members, strict=True):
            merged[cell] |= dict.fromkeys(labels)
        result[heading] = object_array(list(map(tuple, merged)))
    return result


def matching(matched: Matched) -> dict[str, Any]:
    """Write the record as columns of text."""
    return {heading: list(map(_spelled, members)) for heading, members in matched.items()}


def _spelled(labels: Sequence[Label]) -> str:
    if len(labels) <= _SPELLED:
        return " + ".join(map(caption, labels))
    return f"{caption(labels[0])} ... {caption(labels[-1])} ({len(labels):,} labels)"


def refuse_sums(table: Groups, counts: Floats, sampled: Floats) -> None:
    """Refuse levels that no row has and that repeat others, such as a region beside its districts.

    `table.codes` give the order of the table's rows. Figures may agree by chance, and a sample may
    miss a level by chance: it takes both together to be unlikely.
    """
    for k, name in enumerate(table.names):
        column = code(table.labels[k])
        order = pd.unique(column.codes[table.codes])
        rows = np.bincount(column.codes, sampled)[order]
        unsampled = np.bincount(column.codes, counts)[order] @ (rows == 0) / counts.sum()
        if len(order) < 3 or (1 - unsampled) ** rows.sum() > 0.1:
            continue
        rest = [code(labels) for j, labels in enumerate(table.labels) if j != k]
        across = cross(rest, range(len(rest))).codes % 50 if rest else np.zeros(table.size, dtype=np.intp)
        values = np.zeros((len(order), across.max() + 1))
        np.add.at(values, (column.codes, across), counts)
        labels = column.levels[order]
        if fault := _counted_twice(Figures(values[order]), labels, rows):
            raise SurveyError(
                f"The population count of {name!r} {fault}, so the same people are counted twice. Keep only "
                "the level that the sample has, or read the table with read_population, which keeps the "
                "finest. If the figures agree by chance, merge that level with another yourself."
            )


def _counted_twice(figures: Figures, labels: NDArray[Any], rows: Floats) -> str:
    """Name a level and its parts, of which the sample has only the one or the others."""
    missed = (1 - figures.sizes / figures.sizes.sum()) ** rows.sum()
    top, seen = int(figures.sizes.argmax()), figures.sizes[rows > 0].sum()
    layers = figures.sizes.sum() / seen if seen else 0.0
    repeats = figures.layers() or figures.sizes[top] == seen or (layers > 1 and layers == round(layers))
    if repeats and not rows[top] and missed[top] < 1e-3 and seen >= 16 * figures.unit:
        return f"{show(labels[top])} is the sum of those of other levels"
    for sums in find_sums(figures, [list(map(label_text, labels))]):
        telling = [
            each
            for each in sums
            if not (rows[each.whole] and rows[list(each.parts)].any())
            and each.chance < min(1, 0.004 / len(labels) / max(missed[each.whole], 1e-300))
        ]
        if telling and np.prod([each.chance for each in telling]) < 0.1:
            first, *others = sorted(telling, key=lambda each: -figures.sizes[each.whole])
            more = f" (other sums: {listing(labels[each.whole] for each in others)})" if others else ""
            parts = listing(labels[sorted(first.parts)])
            return f"{show(labels[first.whole])} is the sum of those of {parts}{more}"
    return ""
