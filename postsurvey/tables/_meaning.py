"""Matching one variable's levels in a sample to those of a population table, by what they mean."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from postsurvey._messages import listing, show, warn
from postsurvey._typing import Floats, Ints, Label
from postsurvey.errors import SurveyError
from postsurvey.tables._bands import (
    OLD_ENOUGH,
    OLDEST,
    Band,
    Span,
    finest,
    gaps_in,
    read_band,
    shared_ends,
    spans_of,
    steps_of,
)
from postsurvey.tables._labels import match_labels
from postsurvey.tables._words import names_age, names_sex, sex_of

#: A top band of ages that ends here or later, as `pd.cut`'s must end somewhere, has no end.
_OLD = 99
#: Bands are looked for in a table of up to this many levels.
_MOST_BANDS = 2_000


@dataclass(frozen=True)
class Level:
    """A level of the poststrata, and the positions of the sample's and the table's labels in it."""

    label: Label
    sampled: Sequence[int]
    listed: Sequence[int]


@dataclass(frozen=True)
class _Side:
    """The labels of the sample or of the table, and the spans of those that have one, by position."""

    labels: Sequence[Label]
    spans: dict[int, Span]


def match_meaning(
    name: Label, sampled: Sequence[Label], rows: Floats, listed: Sequence[Label]
) -> list[Level] | None:
    """Return the levels that the two sets of labels form, or None if their spelling says it all.

    `rows` counts the sample at each label. A label that finds no match is in no level if it is the
    sample's. So is one of the table's that only repeats others.
    """
    found = match_labels(sampled, listed, f"column {name!r}")
    if (found < 0).any() and (levels := _by_sex(name, sampled, listed)):
        return _with_the_rest(levels, sampled, listed, found, set())
    if len(listed) > _MOST_BANDS or ((found >= 0).all() and len(set(found.tolist())) == len(listed)):
        return None
    theirs = {k: band for k, label in enumerate(listed) if (band := read_band(label))}
    ours = {k: band for k, label in enumerate(sampled) if (band := read_band(label))} if theirs else {}
    bands = [*ours.values(), *theirs.values()]
    if not ours or len({each.unit for each in bands} - {""}) > 1:
        return None
    if not any(each.is_range or each.unit == "year" for each in bands):
        return None
    numbers = not any(each.is_range for each in ours.values())
    steps = steps_of(list(theirs.values()) if numbers else bands)
    signed = any(-math.inf < end < -1 for each in theirs.values() for end in (each.low, each.high))
    signed |= not names_age(name) and any(-math.inf < each.low < -1 for each in ours.values())
    table = _side(listed, theirs, steps, signed)
    if (found[list(ours)] >= 0).all() and not _overlap(table, set(found.tolist())):
        return None
    if numbers:
        levels = _place_numbers(name, {k: each.low for k, each in ours.items()}, rows, table, theirs, steps)
    else:
        sample = _side(sampled, ours, steps, signed)
        _doubt_shared_ends(name, (ours, sample), (theirs, table), steps)
        levels = _nest(name, _opened(name, sample, ours, table), table, steps)
    return _with_the_rest(levels, sampled, listed, found, set(theirs))


def _side(labels: Sequence[Label], bands: dict[int, Band], steps: int, signed: bool) -> _Side:
    return _Side(labels, dict(zip(bands, spans_of(list(bands.values()), steps, signed), strict=True)))


def _overlap(table: _Side, matched: set[int]) -> bool:
    """Tell whether a band that the sample lacks overlaps one that it has."""
    used = [span for k, span in table.spans.items() if k in matched]
    return any(span.meets(each) for k, span in table.spans.items() if k not in matched for each in used)


def _by_sex(name: Label, sampled: Sequence[Label], listed: Sequence[Label]) -> list[Level]:
    ours, theirs = ([sex_of(label) for label in each[:10]] for each in (sampled, listed))
    if theirs.count("male") != 1 or theirs.count("female") != 1:
        return []
    if not (names_sex(name) or set(ours) == {"male", "female"}):  # M and F may be other initials.
        return []
    levels = []
    for sex in dict.fromkeys(filter(None, ours)):
        places = [k for k, each in enumerate(ours) if each == sex]
        levels.append(Level(sampled[places[0]], places, [theirs.index(sex)]))
    return levels


def _with_the_rest(
    levels: list[Level], sampled: Sequence[Label], listed: Sequence[Label], found: Ints, settled: set[int]
) -> list[Level]:
    """Add a level for each of the table's other labels, with the sample's that are spelled like it."""
    settled = settled | {k for level in levels for k in level.listed}
    rest = (k for k in range(len(listed)) if k not in settled)
    return [*levels, *(Level(listed[k], np.flatnonzero(found == k).tolist(), [k]) for k in rest)]


def _apart(name: Label, table: _Side, cuts: Sequence[Span] = ()) -> dict[int, Span]:
    """Return the table's finest bands, in order. Where it offers a choice, take those that respect `cuts`."""
    spans = dict(sorted(table.spans.items(), key=lambda pair: pair[1]))
    ordered = list(spans.items())
    clashes = [(j, k) for (j, a), (k, b) in pairwise(ordered) if a.meets(b)]
    if not clashes:
        return spans
    start, stop = ordered[0][1].start, max(each.stop for each in spans.values())
    inside = [k for k, span in ordered if all(each.holds(span) or not each.meets(span) for each in cuts)]
    for offered in (inside, list(spans)) if len(set(spans.values())) == len(spans) else ():
        if (chosen := finest([spans[k] for k in offered], start, stop)) is not None:
            return {offered[k]: spans[offered[k]] for k in chosen}
    raise SurveyError(
        f"The population's bands {listing(table.labels[k] for k in clashes[0])} of {name!r} overlap, so "
        "some people are counted twice. Keep one set of bands."
    )


def _place_numbers(
    name: Label, values: dict[int, float], rows: Floats, table: _Side, bands: dict[int, Band], steps: int
) -> list[Level]:
    """Put each number in the band that holds it."""
    spans = _apart(name, table)
    places, starts = list(spans), [each.start for each in spans.values()]
    members: dict[int, list[int]] = {k: [] for k in places}
    for position, value in values.items():
        step = math.floor(round(value * steps, 6))
        near = bisect_right(starts, step) - 1
        for k in places[max(near, 0) : near + 2]:  # An interval's own ends decide a fraction of a step.
            if _holds(bands[k], value) if bands[k].exact else spans[k].holds(Span(step, step + 1)):
                members[k].append(position)
                break
    placed = {values[k]: rows[k] for each in members.values() for k in each}
    if ends := set(shared_ends([bands[k] for k in places], list(spans.values()), steps)) & set(placed):
        _say_shared(name, "population", ends)
    if placed and (names_age(name) or any(each.unit == "year" for each in bands.values())):
        first = next(k for k in places if members[k])
        _doubt_ages(name, placed, table.labels[first], spans[first], steps)
    return [Level(table.labels[k], members[k], [k]) for k in places]


def _holds(band: Band, value: float) -> bool:
    above = band.low < value or (band.with_low and band.low == value)
    return above and (value < band.high or (band.with_high and band.high == value))


def _doubt_ages(name: Label, rows: dict[float, float], label: Label, first: Span, steps: int) -> None:
    """Look for codes among ages, and for a youngest band that the survey covers only in part."""
    if names_age(name) and (impossible := sorted(age for age in rows if age > OLDEST)):
        raise SurveyError(
            f"Column {name!r} has the ages {listing(impossible)}, which look like codes for no answer. "
            "Make them missing or give them a label of their own, and then weight."
        )
    nineties = sum(count for age, count in rows.items() if 90 <= age < 98)
    if codes := [age for age in (98.0, 99.0) if rows.get(age, 0) > max(2, nineties)]:
        warn(
            f"Column {name!r} has more rows at {listing(codes)} than at 90 to 97 together. They were taken "
            "as ages: if that is a code for no answer, give them a label of their own."
        )
    youngest = math.floor(min(rows) * steps)
    count = sum(each for age, each in rows.items() if age * steps < first.stop)
    bounded = math.isfinite(first.stop - first.start) and first.start < youngest
    adults = first.start < 15 * steps <= youngest
    if bounded and (adults or ((first.stop - youngest) / (first.stop - first.start)) ** count < 1e-5):
        warn(
            f"The sample's {name!r} starts at {show(min(rows))}, inside the population's band "
            f"{show(label)}, so its rows there stand for younger people too. If the survey left those "
            "out, use counts that start where it does."
        )


def _doubt_shared_ends(
    name: Label, ours: tuple[dict[int, Band], _Side], theirs: tuple[dict[int, Band], _Side], steps: int
) -> None:
    sample, table = (
        set(shared_ends(list(bands.values()), list(side.spans.values()), steps))
        for bands, side in (ours, theirs)
    )
    if sample - table or (table and not sample):
        _say_shared(name, "sample" if sample else "population", sample - table or table)


def _say_shared(name: Label, whose: str, ends: set[float]) -> None:
    warn(
        f"The {whose}'s bands of {name!r} share their ends, {listing(sorted(ends))}. Each was taken to "
        "belong to the band that starts with it. Write bands that do not overlap, to say which is meant."
    )


def _opened(name: Label, sample: _Side, bands: dict[int, Band], table: _Side) -> _Side:
    """Let the sample's outermost bands end where the table does, if their own ends are only nominal."""
    spans, ages = dict(sample.spans), names_age(name)
    start, stop = (
        min(each.start for each in table.spans.values()),
        max(each.stop for each in table.spans.values()),
    )
    first, last = min(spans, key=spans.__getitem__), max(spans, key=spans.__getitem__)
    low, high = bands[first], bands[last]
    if (low.low == -math.inf or (ages and low.exact and low.low <= 0)) and start < spans[first].stop:
        spans[first] = replace(spans[first], start=start)
    if (high.high == math.inf or (ages and high.is_range and high.high >= _OLD)) and stop > spans[last].start:
        spans[last] = replace(spans[last], stop=stop)
        if ages and stop < OLD_ENOUGH:
            warn(
                f"The population's {name!r} ends at {stop - 1:.0f}, so the sample's band "
                f"{show(sample.labels[last])} stands for no one older. Add their counts, or relabel the band."
            )
    return _Side(sample.labels, spans)


def _nest(name: Label, sample: _Side, table: _Side, steps: int) -> list[Level]:
    """Give each band that holds others a level. The table's that the sample lacks make one for each run."""
    ours, theirs = sample.spans, _apart(name, table, list(sample.spans.values()))
    reach = Span(min(each.start for each in ours.values()), max(each.stop for each in ours.values()))
    for j, a in ours.items():
        if others := [k for k, b in ours.items() if a != b and a.meets(b)]:
            raise SurveyError(
                f"The sample's bands {listing(sample.labels[k] for k in (j, others[0]))} of {name!r} "
                "overlap. Correct them."
            )
    for k, span in theirs.items():
        met = [j for j, each in ours.items() if each.meets(span)]
        if any(ours[j].holds(span) for j in met):
            continue
        if not all(span.holds(ours[j]) for j in met) or (met and not reach.holds(span)):
            where = "bands" if len(met) > 1 else "band"
            raise SurveyError(
                f"The population's band {show(table.labels[k])} of {name!r} straddles an end of the sample's "
                f"{where} {listing(sample.labels[j] for j in met)}, and its count cannot be split. Use a "
                "table with finer bands, or regroup the sample into bands that end where the table's do."
            )
    levels: dict[Span, Level] = {}
    for span in dict.fromkeys(ours.values()):
        if inside := [k for k, each in theirs.items() if span.holds(each)]:
            alike = [j for j, each in ours.items() if each == span]
            if gaps := gaps_in([theirs[k] for k in inside], span):
                raise SurveyError(
                    f"The population has no count for {name!r} {listing(each.text(steps) for each in gaps)}, "
                    f"which is part of the sample's band {show(sample.labels[alike[0]])}. Add it, or relabel "
                    "the band."
                )
            levels[span] = Level(sample.labels[alike[0]], alike, inside)
    taken, run = {k for level in levels.values() for k in level.listed}, None
    for k, span in theirs.items():
        if k in taken:
            continue
        level = Level(table.labels[k], [j for j, each in ours.items() if span.holds(each)], [k])
        if not level.sampled and run is not None and run.stop == span.start:
            span = Span(run.start, span.stop)
            level = Level(span.text(steps), [], [*levels.pop(run).listed, k])
        if level.sampled and (gaps := gaps_in([ours[j] for j in level.sampled], span)):
            warn(
                f"No row has {name!r} {listing(each.text(steps) for each in gaps)}, so the others in the "
                f"population's band {show(level.label)} stand for those people too."
            )
        levels[span], run = level, None if level.sampled else span
    return [levels[span] for span in sorted(levels)]
