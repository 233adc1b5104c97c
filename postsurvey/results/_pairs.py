"""Every pair of some estimates, and p-values that allow for their number."""

import numpy as np
import pandas as pd

from postsurvey._limits import check_cost
from postsurvey._messages import check_choice
from postsurvey._typing import Floats, Ints
from postsurvey.errors import SurveyError
from postsurvey.results._figures import Figures

ADJUSTMENTS = ("holm", "bonferroni", "fdr", "none")


def adjusted_pvalues(pvalues: Floats, adjust: str) -> Floats:
    """Adjust a family of p-values, of which the missing ones do not count.

    With m of them, the kth least is multiplied by m (Bonferroni), m - k + 1 (Holm) or m / k (Benjamini
    and Hochberg), and their order is then restored.
    """
    check_choice("adjust", adjust, ADJUSTMENTS)
    order = np.argsort(pvalues)[: np.count_nonzero(~np.isnan(pvalues))]
    ranked, m, k = pvalues[order], len(order), np.arange(1, len(order) + 1)
    if adjust == "holm":
        ranked = np.maximum.accumulate(ranked * (m - k + 1))
    elif adjust == "fdr":
        ranked = np.minimum.accumulate((ranked * m / k)[::-1])[::-1]
    elif adjust == "bonferroni":
        ranked = ranked * m
    result = np.full(len(pvalues), np.nan)
    result[order] = np.minimum(ranked, 1.0)
    return result


def pairs_of(figures: Figures) -> tuple[Ints, Ints, pd.Index]:
    """Return the places of each pair's first and second estimate, a row for each family, and their labels.

    A family is one variable in every domain or, with a single domain, all the estimates.
    """
    index, depth = figures.index, figures.domain_levels
    if not 0 < depth < index.nlevels or index.droplevel(list(range(depth))).is_unique:
        families, members = None, index
    else:
        families = index.droplevel(list(range(depth))).unique()
        members = index.droplevel(list(range(depth, index.nlevels)))[:: len(families)]
    if len(members) < 2:
        raise SurveyError("There is only one estimate, so there are no pairs. Estimate with by= first.")
    width = 1 if families is None else len(families)
    count = width * len(members) * (len(members) - 1) // 2
    check_cost(
        f"Comparing {count:,} pairs of {len(index):,} estimates",
        "Compare fewer, or name the pairs in contrast().",
        numbers=4 * count * len(index),
        products=2 * count * len(index) ** 2,
    )
    a, b = np.triu_indices(len(members), 1)
    flat, start = members.to_flat_index(), np.arange(width)[:, None]
    labels = [flat.take(np.tile(each, width)) for each in (a, b)]
    outer = [] if families is None else [families.get_level_values(k) for k in range(families.nlevels)]
    labelled = pd.MultiIndex.from_arrays(
        [*(each.repeat(len(a)) for each in outer), *labels],
        names=[*(each.name for each in outer), "first", "second"],
    )
    return a * width + start, b * width + start, labelled
