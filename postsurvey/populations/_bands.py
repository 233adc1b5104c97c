"""Choosing, from the bands that a table offers, the finest that count everyone once."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from postsurvey._messages import listing, show
from postsurvey._typing import Ints
from postsurvey.populations._dimensions import Dimension
from postsurvey.populations._facts import Facts
from postsurvey.populations._vocabulary import OPEN_AGE, UNKNOWN
from postsurvey.tables._bands import OLD_ENOUGH, Band, Span, finest, gaps_in, read_band, spans_of, steps_of


def keep_finest_bands(facts: Facts, dimension: Dimension) -> list[int]:
    """Keep the finest bands that cover everyone once, and return their levels in order."""
    selection, labels, wanted = facts.selection, dimension.labels, facts.wanted
    codes, levels = facts.codes[dimension], facts.levels(dimension, wanted)
    given = np.bincount(codes, wanted & np.isfinite(facts.values), len(labels))
    bands = {k: band for k in levels if (band := read_band(labels[k]))}
    asked = selection.ranges.get(dimension)
    if not bands:
        return levels
    for k in (k for k in levels if OPEN_AGE.fullmatch(labels[k])):
        bands = _with_the_rest(facts, dimension, k, bands, given)
    steps = steps_of(list(bands.values()))
    spans = dict(
        zip(bands, spans_of(list(bands.values()), steps, signed=dimension.kind != "age"), strict=True)
    )
    whole = Span(min(each.start for each in spans.values()), max(each.stop for each in spans.values()))
    if asked is not None:
        whole = _asked_range(facts, dimension, asked, whole, steps)
    inside = [k for k, span in spans.items() if whole.holds(span)]
    chosen = _cover(spans, inside, whole) or _with_gaps(facts, dimension, spans, whole, steps)
    # A wider band stands in for finer ones only if none of them has its counts, as at the oldest ages.
    complete = [k for k in inside if given[k] == given.max()]
    if (wider := _cover(spans, complete, whole)) and set(chosen).intersection(complete) <= set(wider):
        chosen = wider
    rest = [k for k in levels if not (read_band(labels[k]) or OPEN_AGE.fullmatch(labels[k]))]
    empty = [k for k in rest if not facts.values[facts.codes[dimension] == k].any()]
    facts.drop(dimension, [k for k in inside if k not in chosen], "they overlap finer bands")
    facts.drop(dimension, empty, "no one")
    if asked is not None:
        facts.drop(
            dimension, [k for k in levels if k not in inside and k not in empty], "not in the range asked for"
        )
        facts.keep(~facts.is_total(dimension))
        return chosen
    if odd := [labels[k] for k in rest if k not in empty and not UNKNOWN.fullmatch(labels[k])]:
        selection.source.warn(
            f"Its {dimension.title!r} {listing(odd)} is no band, and was kept as a group of its own. If it "
            f"overlaps the others, ask for a range: where={{{dimension.title!r}: {whole.text(steps)!r}}}."
        )
    facts.keep(np.isin(facts.codes[dimension], [*chosen, *rest]) | facts.is_total(dimension))
    return [*chosen, *(k for k in rest if k not in empty)]


def _with_the_rest(
    facts: Facts, dimension: Dimension, level: int, bands: dict[int, Band], given: Ints
) -> dict[int, Band]:
    """Eurostat's open class starts after the last age that has a count."""
    if any(given[k] and band.high == math.inf for k, band in bands.items()) and not given[level]:
        return bands
    highs = np.full(len(dimension.labels), np.nan)
    highs[list(bands)] = [band.high if band.high < math.inf else np.nan for band in bands.values()]
    codes, slices = facts.codes[dimension], facts.key(facts.others(dimension))
    counted = pd.Series(np.where(np.isfinite(facts.values), highs[codes], np.nan))
    own = counted.groupby(slices).transform("max").to_numpy()
    last = float(np.nanmin(own, initial=np.nanmax(highs, initial=-1)))
    # Where it starts later in one area than in another, the ages between join it.
    between = np.where((highs[codes] > last) & (highs[codes] <= own), facts.values, 0)
    facts.values = facts.values + np.where(codes == level, np.bincount(slices, between)[slices], 0)
    facts.keep(~(highs[codes] > last))
    coded = dimension.labels[level].upper() == "Y_OPEN"
    dimension.labels[level] = f"Y_GE{last + 1:.0f}" if coded else f"{last + 1:.0f} years or over"
    kept = {k: band for k, band in bands.items() if band.high <= last or (given[k] and band.high == math.inf)}
    return kept | {level: Band(last + 1, math.inf)}


def _asked_range(facts: Facts, dimension: Dimension, asked: Band, whole: Span, steps: int) -> Span:
    (span,) = spans_of([asked], steps, signed=True)
    if not span.meets(whole) or -math.inf < span.start < whole.start or whole.stop < span.stop < math.inf:
        raise facts.selection.source.error(
            f"Its {dimension.title!r} covers {whole.text(steps)}, and so not all of {span.text(steps)}."
        )
    if dimension.kind == "age" and span.stop == math.inf and whole.stop < OLD_ENOUGH * steps:
        facts.selection.source.warn(f"Its ages are {whole.text(steps)}, so older people are not counted.")
    return Span(max(span.start, whole.start), min(span.stop, whole.stop))


def _cover(spans: dict[int, Span], offered: Sequence[int], whole: Span) -> list[int] | None:
    chosen = finest([spans[k] for k in offered], whole.start, whole.stop)
    return None if chosen is None else [offered[k] for k in chosen]


def _with_gaps(
    facts: Facts, dimension: Dimension, spans: dict[int, Span], whole: Span, steps: int
) -> list[int]:
    """Refuse bands that cannot cover a range, unless they are single years or the caller's own choice."""
    error, labels, name = facts.selection.source.error, dimension.labels, dimension.title
    inside = sorted((k for k, span in spans.items() if whole.holds(span)), key=spans.__getitem__)
    gaps = gaps_in([spans[k] for k in inside], whole)
    if cut := [k for k, span in spans.items() if any(map(span.meets, gaps))]:
        narrowest = min(cut, key=lambda k: (spans[k].stop - spans[k].start, -spans[k].start))
        raise error(
            f"Its band {show(labels[narrowest])} of {name!r} straddles an end of {whole.text(steps)}, and "
            "its count cannot be split. Ask for a range that ends where its bands do, or use a finer table."
        )
    narrow = [k for k in inside if not any(spans[k].holds(spans[j]) and spans[j] != spans[k] for j in inside)]
    clash = [(j, k) for j, k in pairwise(narrow) if spans[j].meets(spans[k])]
    if clash and not gaps:
        raise error(
            f"Its bands {listing(labels[k] for k in clash[0])} of {name!r} overlap, and no others make up "
            f"for them. Choose bands with where={{{name!r}: [...]}}."
        )
    single = sum(spans[k].stop - spans[k].start == 1 for k in inside) >= len(inside) - 1
    if not clash and narrow == inside and (single or dimension in facts.selection.chosen):
        return inside
    lacking = gaps or gaps_in([spans[k] for k in narrow], whole)
    raise error(
        f"It has no count for {name!r} {listing(each.text(steps) for each in lacking)}. Add it, or choose "
        f"bands with where={{{name!r}: [...]}}."
    )
