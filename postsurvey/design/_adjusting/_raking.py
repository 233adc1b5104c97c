"""Applying margins to a design."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from postsurvey._messages import listing
from postsurvey._typing import Floats
from postsurvey.design._adjusting._margins import Margins
from postsurvey.design._adjusting._reweight import Design, calibrated, chain_to_adjust, refuse_negative
from postsurvey.design._inputs import read_total
from postsurvey.design._saturation import confined_margins, saturated
from postsurvey.errors import SurveyError
from postsurvey.tables._population import Cells
from postsurvey.tables._sums import group_sums
from postsurvey.weighting._calibration import Control, MarginCalibration, joint_table
from postsurvey.weighting._newton import Distance


def fit_margins(
    design: Design,
    margins: Margins,
    control: Control,
    reconcile: bool = True,
    kind: type[MarginCalibration] = MarginCalibration,
    keeps_sum: bool = False,
) -> Design:
    """Rake, or calibrate by another distance, to margins of counts.

    With `reconcile`, totals that differ by rounding are first made equal. `kind` can have other residuals.
    """
    chain = chain_to_adjust(design)
    agreed, notes, cautions = agree(margins, control.allow_unmet)
    margins, notes = (agreed, notes) if reconcile else (margins, [])
    distance, cell = control.distance, margins.joint.codes
    if distance.method != "linear" and control.search is None and chain.fitted:
        refuse_negative(chain.weights, "Raking" if distance.method == "raking" else "Logit calibration")
    estimated = group_sums(chain.weights, cell, margins.joint.size)
    if distance.bounded and not control.allow_unmet:
        _check_reach(margins, chain.weights, estimated, distance)
    verb = "Raked" if distance.method == "raking" else f"Calibrated ({distance.method})"
    description = f"{verb} to {', '.join(each.title for each in margins.margins)}"
    adjustment = kind(cell, margins.margins, control, estimated, description, keeps_sum)
    mass = chain.weights if distance.by_unit else estimated
    doubts = confined_margins(design, margins.margins, margins.joint) or saturated(
        design, adjustment.table.matrix, cell, chain.weights
    )
    return calibrated(
        design, chain, adjustment, mass, partial(_table, adjustment, mass), notes, cautions, doubts
    )


def agree(margins: Margins, allow_unmet: bool) -> tuple[Margins, list[str], list[str]]:
    """Scale totals that differ by rounding to the first. Return also the notes and the cautions."""
    if problem := margins.disagreement():
        if allow_unmet:
            return margins, [], [problem]
        raise SurveyError(f"{problem} Correct the counts, or give shares and pass shares=True.")
    first, *totals = (each.known.sum() for each in margins.margins)
    if all(abs(total - first) <= 1e-13 * first for total in totals):
        return margins, [], []
    note = f"The margins' totals differ by rounding, so all were scaled to the first's, {first:,.10g}."
    return margins.scaled_to(first), [note], []


def from_shares(margins: Margins, weights: Floats, shares: bool, total: Any) -> Margins:
    """Turn shares into counts that add to `total`, by default the sum of the weights."""
    total = read_total(total, shares)
    return margins.scaled_to(total or weights.sum()) if shares else margins


def with_limits(control: Control, weights: Floats, lower: float, upper: float) -> Control:
    """Turn limits on the new weights into bounds on each row's factor.

    Replicates keep these bounds: to count a row twice does not make its weight extreme.
    """
    distance, divisor = control.distance, np.where(weights > 0, weights, np.nan)
    low = np.fmax(distance.lower, lower / divisor) if lower > 0 else distance.lower
    high = np.fmin(distance.upper, upper / divisor) if upper < np.inf else distance.upper
    if np.any(clash := low > high):
        raise SurveyError(
            f"The starting weights {listing(np.unique(weights[clash]))} cannot reach the range from lower= "
            "to upper= by a factor within bounds=. Widen one or the other."
        )
    return replace(control, distance=replace(distance, lower=low, upper=high))


def margin_labels(margins: tuple[Cells, ...]) -> list[tuple[str, Any]]:
    """Label each target by its margin and its level."""
    return [
        (":".join(map(str, margin.groups.names)), level[0] if len(level) == 1 else level)
        for margin in margins
        for level in margin.groups.named()
    ]


def target_index(labels: list[tuple[str, Any]]) -> pd.MultiIndex:
    columns = (pd.Index(column, dtype=object, tupleize_cols=False) for column in zip(*labels, strict=True))
    codes, levels = zip(*(column.factorize() for column in columns), strict=True)
    return pd.MultiIndex(levels, codes, names=["margin", "level"])


def _check_reach(margins: Margins, weights: Floats, estimated: Floats, distance: Distance) -> None:
    """Refuse a level that stays off its target even with every factor at a bound."""
    table, joint = joint_table(margins.margins), margins.joint
    for sign, bound in (-1, distance.lower), (1, distance.upper):
        if np.ndim(bound):
            mass = np.bincount(joint.codes, weights * np.where(weights > 0, bound, 0.0), joint.size)
        elif np.isfinite(bound) and estimated.min() >= 0:
            mass = estimated * bound
        else:
            continue
        for margin, reach in zip(margins.margins, table.split(table.counts(mass)), strict=True):
            if (beyond := sign * (margin.known - reach) > 1e-9 * margin.known).any():
                raise SurveyError(
                    f"The bounds cannot be met: {margin.title} {listing(margin.groups.named(beyond))} has a "
                    f"target of {listing(margin.known[beyond].round(4))}, but its weights can add to at "
                    f"{'most' if sign > 0 else 'least'} {listing(reach[beyond].round(4))}. Widen the bounds, "
                    "merge levels, or check that the weights are on the targets' scale."
                )


def _table(adjustment: MarginCalibration, mass: Floats, factor: Floats) -> pd.DataFrame:
    table, after = adjustment.table, mass * factor
    columns = {
        "sample": np.concatenate([each.groups.counts for each in adjustment.margins]),
        "target": table.targets,
        "before": table.counts(adjustment.estimated),
        "after": table.counts(np.bincount(adjustment.cell, after) if adjustment.unit is None else after),
    }
    return pd.DataFrame(columns, target_index(margin_labels(adjustment.margins)))
