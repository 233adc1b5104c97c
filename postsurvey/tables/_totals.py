"""The "Total" rows and columns of a published table: found, checked and taken out."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from postsurvey._messages import show, warn
from postsurvey._typing import Bools, Floats, Label
from postsurvey.errors import SurveyError
from postsurvey.tables._labels import loose_text

_WORDS = (
    "totals?|grand total|sub-? ?total|sum|summe|insgesamt|gesamt|totale|totaal|totalt|итого|всего|合计|合計"
)
#: A label that can only be a total, and one that is a total unless the sample has it as a level.
TOTAL = re.compile(rf"(?:{_WORDS})[:.*]?", re.IGNORECASE)
_LIKELY = re.compile(
    rf"(?:{_WORDS})(?:[:.*]|[ ,].*)?|all(?: (?!other).*)?|overall|"
    r"both sexes|persons|ensemble|.+ (?:sub)?total",
    re.IGNORECASE,
)
_ANY = object()


def says_total(label: Any) -> bool:
    return isinstance(label, str) and _LIKELY.fullmatch(label.strip()) is not None


def adds_up(parts: Floats, total: float) -> bool:
    """Tell whether figures add to a total, but for what rounding each of them can explain.

    Rounding to a unit u moves the difference by at most u (k + 1) / 2, for k parts. The unit is read
    from the figures, so round ones would excuse anything: the allowance stops at 0.1% for counts,
    and at 2% for what may be percentages.
    """
    figures = np.append(parts, total)
    units = (10.0**power for power in range(3, -7, -1))
    unit = next((u for u in units if np.allclose(figures / u, np.round(figures / u), 0, 1e-6)), 0.0)
    most = (0.02 if total in (1, 100) and (unit < total / 10) else 0.001) * abs(total)
    allowance = min(unit * len(figures) / 2, most)
    return bool(abs(parts.sum() - total) <= allowance + 1e-9 * np.abs(figures).sum())


def without_totals(
    keys: Sequence[Any], figures: Floats, sampled: Sequence[Sequence[Any]], what: str
) -> Bools | None:
    """Check each total against the cells that it covers. Return the other rows, or None for all.

    `keys` are the label columns, and `sampled` the sample's labels for each: those are never totals.
    `what` names the figures in a message.
    """
    totals = [_total_labels(key, seen) for key, seen in zip(keys, sampled, strict=True)]
    if not any(totals):
        return None
    rows = list(zip(*(list(key) for key in keys), strict=True))
    keep = np.array([not any(label in each for label, each in zip(row, totals, strict=True)) for row in rows])
    cells = [tuple(map(loose_text, row)) for row, kept in zip(rows, keep, strict=True) if kept]
    parts = figures[keep]
    by_pattern: dict[tuple[int, ...], dict[tuple[str, ...], list[int]]] = {}
    for k in np.flatnonzero(~keep & ~np.isnan(figures)):
        covers = [_covered(label, each) for label, each in zip(rows[k], totals, strict=True)]
        fixed = tuple(j for j, label in enumerate(covers) if label is not _ANY)
        if fixed not in by_pattern:
            by_pattern[fixed] = defaultdict(list)
            for i, cell in enumerate(cells):
                by_pattern[fixed][tuple(cell[j] for j in fixed)].append(i)
        covered = parts[by_pattern[fixed][tuple(covers[j] for j in fixed)]]
        if np.isfinite(covered).all():  # A figure that is not has an error of its own.
            _check(covered, figures[k], tuple("" if pd.isna(each) else each for each in rows[k]), what)
    return keep


def _check(parts: Floats, total: float, label: tuple[Label, ...], what: str) -> None:
    if np.isclose(parts.sum(), total, rtol=1e-9, atol=0):
        return
    found = f"In the {what}, {show(label)} is {total:,.12g}, but the cells that it covers add to "
    found += f"{parts.sum():,.12g}"
    if not (np.isfinite(total) and adds_up(parts, total)):
        raise SurveyError(
            f"{found}. Look for a missing, repeated or mistyped row. If it is a level, rename it."
        )
    warn(f"{found}. Rounding can explain that, so the cells are used as they are.")


def _total_labels(key: Any, sampled: Sequence[Any]) -> dict[str, object]:
    """Map each label that marks a total to the level that it covers: 'North total' covers 'North'."""
    if key.dtype.kind != "O":
        return {}
    labels = list(pd.unique(key))
    marked = [label for label in labels if says_total(label)]
    if not marked:
        return {}
    seen, levels = set(map(loose_text, sampled)), set(map(loose_text, labels))
    totals = {}
    for label in marked:
        if loose_text(label) not in seen:
            level = loose_text(re.sub(r"(?i)^(sub)?total,? | (sub)?total$", "", label.strip()))
            totals[label] = level if level in levels and level != loose_text(label) else _ANY
    return totals


def _covered(label: Any, totals: dict[str, object]) -> Any:
    """Return the level that a total row is confined to. A blank in such a row is every level."""
    return _ANY if pd.isna(label) or label == "" else totals.get(label, loose_text(label))
