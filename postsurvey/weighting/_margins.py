"""Reading margins: the joint table of their variables, and their known counts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from postsurvey._messages import listing
from postsurvey._typing import Bools, Floats, Spec
from postsurvey.core._inputs import doubt_source, read_groups
from postsurvey.errors import SurveyError
from postsurvey.formula._syntax import Node
from postsurvey.formula._terms import read_nodes
from postsurvey.tables._codes import Groups, margin_of
from postsurvey.tables._columns import Columns
from postsurvey.tables._population import Cells, match_population, out_of_scope
from postsurvey.weighting._unknown import NO_ANSWER, match_with_unknown, unknown_labels

# However coarsely counts were rounded, totals further apart than this share disagree.
_MOST_ROUNDING = 0.005


@dataclass(frozen=True, eq=False)
class Margins:
    """The cells that the margins' variables form, and each margin with its codes by cell."""

    joint: Groups
    margins: tuple[Cells, ...]

    def scaled_to(self, total: float) -> "Margins":
        scaled = (replace(each, known=each.known * (total / each.known.sum())) for each in self.margins)
        return Margins(self.joint, tuple(scaled))

    def disagreement(self) -> str | None:
        """Say which margins' totals differ by more than the rounding of their counts explains."""
        totals = [float(each.known.sum()) for each in self.margins]
        slack = [_rounding(each.known) for each in self.margins]
        apart = [
            k
            for k, total in enumerate(totals)
            if abs(total - totals[0]) > max(1e-6 * total, min(slack[0] + slack[k], _MOST_ROUNDING * total))
        ]
        if not apart:
            return None
        sums = ", ".join(f"{self.margins[k].title} adds to {totals[k]:,.10g}" for k in (0, *apart))
        return f"The margins' totals disagree, so they cannot all be met: {sums}."


def margin_pairs(margins: object) -> list[tuple[Any, Any]]:
    if not isinstance(margins, Mapping) or not margins:
        raise SurveyError(
            "The margins must be a dict from each variable to its population counts, such as "
            "{'sex': {'f': 510, 'm': 490}, 'age:region': counts}."
        )
    return list(margins.items())


def read_margins(
    columns: Columns,
    active: Bools | None,
    pairs: Sequence[tuple[Any, Any]],
    shares: bool = False,
    unknown: Any = None,
) -> Margins:
    """Code the active rows' joint table, and match each pair of variables and counts to it."""
    variables = [_variables(spec, columns) for spec, _ in pairs]
    nodes = list(dict.fromkeys(node for each in variables for node in each))
    labels = unknown_labels(unknown)
    joint = read_groups(nodes, columns, "margin", active, blanks="" in labels)
    samples = [margin_of(joint, [nodes.index(node) for node in each]) for each in variables]
    for sample, (_, counts) in zip(samples, pairs, strict=True):
        doubt_source(counts, sample.names, columns)
    return Margins(joint, match_margins(samples, [counts for _, counts in pairs], shares, labels))


def match_margins(
    samples: Sequence[Groups], populations: Sequence[Any], shares: bool, unknown: Sequence[str]
) -> tuple[Cells, ...]:
    """Find the known count of every margin's levels. Each level needs a count and a respondent."""
    if unknown:
        margins = match_with_unknown(samples, populations, shares, unknown)
    else:
        pairs = zip(samples, populations, strict=True)
        margins = tuple(match_population(*each, shares, NO_ANSWER) for each in pairs)
    for margin in margins:
        if (empty := margin.groups.counts == 0).any():
            raise SurveyError(
                f"The margin {margin.title} has a target for {listing(margin.groups.named(empty))}, but no "
                "respondents there. Merge that level with another, in the data and in the counts; if it "
                "counts people of unknown level, name it in unknown=." + out_of_scope(margin)
            )
    return margins


def _variables(spec: Spec, columns: Columns) -> list[Node]:
    nodes = read_nodes(spec, columns)
    if not nodes:
        raise SurveyError(f"The margin {spec!r} names no variable. Write 'age', or 'age:sex' to cross two.")
    return nodes


def _rounding(counts: Floats) -> float:
    """Return how far rounding to the counts' last digit could have moved their sum."""
    for unit in 10.0 ** np.arange(6, -4, -1):
        if np.abs(counts / unit - np.round(counts / unit)).max() < 1e-7:
            return float(unit * len(counts) / 2)
    return 0.0
