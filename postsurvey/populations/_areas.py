"""Leaving out the levels that count the same people again, as a region does beside its districts."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from postsurvey._messages import listing, show
from postsurvey._typing import Floats, Ints
from postsurvey.populations._dimensions import Dimension
from postsurvey.populations._facts import Facts
from postsurvey.populations._vocabulary import AREA_LEVEL, AREA_PREFIX, NATION, UNION
from postsurvey.tables._nesting import Figures, Sum, code_parts, find_sums


def nested_groups(facts: Facts, dimensions: Sequence[Dimension]) -> list[list[Dimension]]:
    """Put together the dimensions that lie within one another, as counties do in states."""

    def size(group: list[Dimension]) -> int:
        return int(facts.key(group).max()) + 1

    groups: list[list[Dimension]] = []
    for each in dimensions:
        same_axis = (group for group in groups if group[0].axis == each.axis)
        # Crossed dimensions have nearly every combination.
        home = next(
            (group for group in same_axis if size([*group, each]) < 0.7 * size(group) * size([each])), None
        )
        if home is None:
            groups.append([each])
        else:
            home.append(each)
    return groups


def keep_one_level(facts: Facts, group: list[Dimension]) -> None:
    """Keep the finest areas if they are asked for, and otherwise the widest."""
    selection, finest = facts.selection, any(each in facts.by for each in group)
    proper = ~np.logical_or.reduce([facts.is_total(each) for each in group])
    keys, main = facts.key(group), max(group, key=lambda each: len(each.labels))
    firsts = np.unique(keys, return_index=True)[1]
    areas = alive = np.flatnonzero(proper[firsts])
    if len(areas) < 2:
        return
    table, levels = facts.across(keys, *group), facts.codes[main][firsts]
    spellings = np.array(selection.spellings(main), dtype=object)[:, levels]
    if main.parents and len(group) == 1:
        alive = np.delete(alive, _outlined(facts, main, levels[alive], table[alive]))
    wholes, chance, start = [], 1.0, Figures(table[alive])
    top = alive[start.sizes.argmax()] if start.layers() else None
    while sums := _convincing(table[alive], spellings[:, alive].tolist()):
        wholes += [spellings[0, alive[each.whole]] for each in sums]
        chance *= float(np.prod([each.chance for each in sums]))
        alive = np.delete(alive, [k for each in sums for k in ([each.whole] if finest else each.parts)])
    if len(gone := np.setdiff1d(areas, alive)):
        selection.left_out.append(f"{main.title} {listing(spellings[0, gone])}: counted in other levels")
    if wholes and chance > 1e-3:
        selection.source.warn(
            f"Its {main.title!r} {listing(wholes)} equals the sum of other levels, and was taken for their "
            f"total. If that is chance, name the levels in where={{{main.title!r}: [...]}}."
        )
    if len(alive) > 1 and not any(each in selection.chosen for each in group):
        sizes = np.nansum(table[alive], axis=1)
        signs = alive[[*_signs(spellings[:, alive].tolist(), sizes), *_towering(sizes)]].tolist()
        signs += [alive[0]] if not len(gone) and _of_several_kinds(facts, main, levels[alive]) else []
        # A tree's layers each add to its top.
        signs += [top] if top is not None and abs(sizes.sum() / np.nansum(table[top]) - 1) > 0.002 else []
        if signs:
            named, labels = listing(spellings[0, sorted(set(signs))]), listing(spellings[0, alive])
            raise selection.source.error(
                f"Its {main.title!r} {named} seems to hold other levels, and its figures do not show which. "
                f"With where={{{main.title!r}: ...}}, choose one or a list of {labels}."
            )
    facts.keep(np.isin(keys, alive) | ~proper)


def _outlined(facts: Facts, dimension: Dimension, levels: Ints, table: Floats) -> list[int]:
    """Return the places of the levels that an outline repeats. Parts replace a whole that they add up to."""
    place, under = {level: k for k, level in enumerate(levels.tolist())}, defaultdict(list)
    for level, k in place.items():
        if dimension.parents.get(level) in place:
            under[place[dimension.parents[level]]].append(k)
    figures, repeated = Figures(table), list[int]()
    inside: set[int] = set()
    for whole, parts in sorted(under.items()):
        unknown = not figures.sizes[whole] or np.isnan(figures.values[parts]).any()
        if dimension not in facts.by or whole in inside:
            inside.update(parts)
        elif unknown or figures.compare(whole, parts):
            repeated.append(whole)
        else:
            inside.update(parts)
            facts.selection.source.warn(
                f"The levels under {show(dimension.labels[levels[whole]])} do not add up to it, so it was "
                f"kept in their place. To have them, name them in where={{{dimension.title!r}: [...]}}."
            )
    return [*repeated, *inside]


def _convincing(table: Floats, spellings: list[list[str]]) -> list[Sum]:
    """Return the most sums that chance does not explain: each for itself, or as a tree over all levels."""
    options, levels, figures = [], len(table), Figures(table)
    layered = figures.layers() > 0
    for sums in find_sums(figures, spellings) if levels > 1 else ():
        covered = {k for each in sums for k in (each.whole, *each.parts)}
        leaves = np.delete(figures.sizes, [each.whole for each in sums]).sum()
        likely = leaves == figures.sizes.max() if layered else np.prod([each.chance for each in sums]) < 0.1
        if (tree := len(covered) == levels and likely) and layered:
            return sums
        sure = [each for each in sums if each.chance * levels < 0.002]
        parts = {k for each in sure for k in each.parts}
        # An area with a single part is believed among other sums.
        copies = [each for each in sums if len(each.parts) == 1 and each.chance == 1 and sure]
        options.append(
            sums if tree else sure + [each for each in copies if each.whole in parts or table.shape[1] > 2]
        )
    return max(options, key=lambda sums: (len(sums), -sum(each.chance for each in sums)), default=[])


def _signs(spellings: list[list[str]], sizes: Floats) -> Iterator[int]:
    """Yield the levels whose names or codes say that they hold others."""
    for texts in spellings:
        place = {text: k for k, text in enumerate(texts)}
        yield from (k for k, text in enumerate(texts) if UNION.fullmatch(text))
        if not re.fullmatch(r"(\D+)\d+(\n\1\d+)*", "\n".join(texts[:200])):  # R1 does not hold R10.
            yield from (k for k, parts in code_parts(texts).items() if sizes[k] >= sizes[parts].sum())
        yield from (
            place[end] for text in texts if (end := text.rpartition(", ")[2]) != text and end in place
        )
        if sizes.argmax() == 0 and NATION.fullmatch(texts[0]):
            yield 0
        kinds = [found[0] for text in texts if (found := AREA_PREFIX.match(text))]
        if len(kinds) == len(texts) and len(set(kinds)) > 1:
            yield kinds.index(min(kinds))
        regions = [k for k, text in enumerate(texts) if re.fullmatch(r"E(92|12)\d{6}", text)]
        yield from regions if any(re.fullmatch(r"E0\d{7}", text) for text in texts) else ()


def _towering(sizes: Floats) -> Iterator[int]:
    """Yield a level that is far above all others and yet a small part of their sum, as a tree's top is."""
    top, second = np.sort(sizes)[::-1][:2]
    if top > 6 * second and sizes.sum() > 2.9 * top:
        yield int(sizes.argmax())


def _of_several_kinds(facts: Facts, dimension: Dimension, levels: Ints) -> bool:
    """Tell whether a column such as SUMLEV shows the areas to be of more than one kind."""
    selection = facts.selection
    columns = [each for each in selection.dimensions if each.axis == dimension.axis and each is not dimension]
    kinds = (selection.spelled(dimension, each) for each in columns if AREA_LEVEL.fullmatch(each.title))
    return any(len({each[k] for k in levels}) > 1 for each in kinds)
