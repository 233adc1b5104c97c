"""Weights for empty poststrata, roughly known ones, outliers and two-way strata (Rao 1985, 3 and 4)."""

from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from postsurvey._messages import NotApplicable, counted, listing, warn
from postsurvey._typing import Bools, Floats, Spec
from postsurvey.design._auxiliary import check_auxiliary, read_auxiliary
from postsurvey.design._base import DesignBase
from postsurvey.design._frame import whole_frame
from postsurvey.design._inputs import read_groups
from postsurvey.design._rao._bounds import read_bounds
from postsurvey.design._rao._restated import Design, without_variance
from postsurvey.design._weighting import Weighting
from postsurvey.errors import SurveyError
from postsurvey.estimators._pseudo_counts import (
    bounded_counts,
    fuller_counts,
    predicted_counts,
    two_way_weights,
)
from postsurvey.estimators._rules import RULES, Inputs
from postsurvey.estimators._steps import Ratio
from postsurvey.formula._terms import read_formula, response_terms
from postsurvey.tables._codes import Groups, code
from postsurvey.tables._population import Cells, match_population, values_by_cell
from postsurvey.weighting._chain import Fixed

#: For an estimator whose weights do not add to N.
NOT_NORMALISED = "Its weights do not add to the population size N, so its mean is total() / N, not mean()."


def read_grouping(design: Design, formula: Spec) -> tuple[Design, Groups]:
    """Return the design with the formula's left side as its outcome, and the right side's groups."""
    parsed = read_formula(formula, design._columns)
    if not parsed.variables:
        raise SurveyError("The formula names no grouping variable. Write 'income ~ region'.")
    if design._active is not None and not design._active.any():
        raise SurveyError("The subset has no weighted rows.")
    groups = read_groups(parsed.variables, design._columns, "poststratum", design._active)
    if parsed.response is not None:
        design = design._replace(outcome=response_terms(parsed.response))
    return design, groups


def read_cells(design: DesignBase, formula: Spec, sample: Groups, population: Any) -> Cells:
    """Match the counts to the sample's groups, or count them in the population that the design knows."""
    if population is not None:
        return match_population(sample, population)
    nodes = read_formula(formula, design._columns).variables
    return whole_frame(design, "the population's counts").cells(nodes, sample)


def is_simple(design: DesignBase) -> bool:
    """Tell whether the design is a simple random sample whose weights were not adjusted."""
    return not design._chain.fitted and design._sampling.is_srs(design._chain.weights)


def reweighted(design: Design, factors: Floats, estimator: str, *remarks: str) -> Design:
    """Multiply the weights by the factors of an estimator that has no variance estimator."""
    chain = design._chain_to_adjust().then(Fixed(factors, f"Adjusted: {estimator}"))
    return without_variance(design._replace(chain=chain), estimator, *remarks)


def _factors(design: DesignBase, groups: Groups, counts: Floats) -> Floats:
    return Ratio(groups.codes, counts).factor(design._weights_within(design._inside))


def _empty(cells: Cells) -> str:
    return (
        f"The poststratum {listing(cells.groups.named(cells.groups.counts == 0))} of {cells.title} is empty."
    )


def check_fuller(design: DesignBase, cells: Cells) -> None:
    if cells.groups.size != 2 or not is_simple(design):
        raise NotApplicable(
            "Fuller's estimator needs a simple random sample and exactly two poststrata; "
            f"{cells.title} has {cells.groups.size}. Use poststratify() with estimator='T_D'."
        )


def fuller(design: Design, cells: Cells) -> Design:
    groups = cells.groups
    if (short := cells.known < groups.counts).any():
        raise SurveyError(
            f"The population count of {cells.title} is below the sample size for "
            f"{listing(groups.named(short))}. Fuller's estimator needs the true counts."
        )
    remarks = [_empty(cells), NOT_NORMALISED]
    if cells.known.min() < groups.counts.sum():
        remarks.append("The empty poststratum is too small to hold the sample, so it is simply left out.")
        warn(remarks[-1])
    factors = _factors(design, groups, fuller_counts(cells.known, groups.counts))
    return reweighted(design, factors, "Fuller's estimator (3.16)", " ".join(remarks))


def read_predictor(cells: Cells, predictor: Any) -> Floats:
    if predictor is None:
        raise SurveyError(
            "method='regression' needs predictor=: a known figure for every poststratum, such as its "
            "population mean of a related variable."
        )
    return values_by_cell(cells.groups, predictor, "predictor value")


def predicted(design: Design, cells: Cells, x: Floats) -> Design:
    groups, occupied = cells.groups, cells.groups.counts > 0
    if np.ptp(x[occupied]) <= 1e-12 * np.abs(x[occupied]).max():
        raise NotApplicable(
            f"No line can be fitted: the sampled poststrata of {cells.title} have only one value of "
            f"predictor=, {listing(x[occupied][:1])}. Use poststratify() with estimator='T_D'."
        )
    counts = predicted_counts(cells.known, occupied, x)
    remarks = [f"{_empty(cells)} Its mean is predicted."]
    if (negative := counts < 0).any():
        remarks.append(f"The line is extended so far that {listing(groups.named(negative))} weighs below 0.")
        warn(" ".join(remarks))
    factors = _factors(design, groups, counts)
    return reweighted(design, factors, "The predicted-means estimator (3.20)", " ".join(remarks))


def bounded(design: Design, sample: Groups, bounds: Any, shares: bool, auxiliary: Any) -> Design:
    weights = design._weights_within(design._inside)
    total = float(weights.sum())
    limits = read_bounds(sample, bounds, total, shares)
    groups = limits.groups
    estimated = np.bincount(groups.codes, weights, groups.size)
    title = limits.cells(estimated).title
    if (empty := estimated <= 0).any():
        raise NotApplicable(
            f"The poststratum {listing(groups.named(empty))} of {title} has bounds but no sampled row. "
            "Correct its label, or merge it with another."
        )
    if not limits.lower.sum() * (1 - 1e-9) <= total <= limits.upper.sum() * (1 + 1e-9):
        raise SurveyError(
            f"No sizes within the bounds of {title} add to the population, which the weights put at "
            f"{total:,.6g}. Widen the bounds, or give the design weights on the population's scale."
        )
    cells = limits.cells(bounded_counts(estimated, limits.lower, limits.upper))
    factors = _factors(design, groups, cells.known)
    if (x := read_auxiliary(design, auxiliary, cells)) is not None:
        check_auxiliary("The ratio form", RULES["T_GR"], x, weights)
        factors = RULES["T_Rc"].weights(Inputs(weights, groups.codes, cells.known, x.values, x.totals))
        factors = factors / np.where(weights == 0, 1.0, weights)
    remark = f"It takes the sizes of {title} {listing(groups.named())} to be {listing(cells.known.round(2))}."
    design = reweighted(design, factors, "The bounded-weight estimator (3.11)", remark)
    return design if x is None else design._replace(chain=replace(design._chain, size=total))


def outliers(design: Design, outlying: Bools) -> Design:
    """Give each outlier weight 1, and its former weight to the other rows of its stratum."""
    weights, strata = design._weights_within(design._inside), design._sampling.strata
    outlying = outlying & (weights != 0)
    if weights.max() <= 1 or (weights[outlying] < 1).any():
        raise SurveyError(
            "An outlier is to stand for itself alone, so the weights must be on the population's "
            "scale: at least 1. Give the design weights= or fpc=."
        )
    stratum = np.zeros(len(weights), dtype=np.intp) if strata is None else strata.codes
    ordinary = np.bincount(stratum, weights * ~outlying)
    spare = np.bincount(stratum, (weights - 1) * outlying)
    if (stuck := (ordinary == 0) & (spare > 0)).any():
        where = "" if strata is None else f" of stratum {listing(strata.named(stuck))}"
        raise NotApplicable(f"Every row{where} is an outlier, so none can take their weight. Mark fewer.")
    growth = 1 + spare / np.where(ordinary == 0, 1.0, ordinary)
    factors = np.where(outlying, 1 / np.where(outlying, weights, 1.0), growth[stratum])
    remark = f"It gives {counted(np.count_nonzero(outlying), 'outlier')} a weight of 1."
    return reweighted(design, factors, "The outlier estimator (3.12)", remark)


def two_way(design: Design, cells: Cells, estimator: str) -> Design:
    """Replace the weights by those of Bryant, Hartley and Jessen, scaled to N unless unbiased."""
    groups = cells.groups
    if len(groups.names) != 2:
        raise SurveyError(f"Two-way stratification needs two variables, but got {cells.title}.")
    if design._active is not None or design._chain.links or design._sampling.clusters:
        raise NotApplicable(
            "two_way() works out the weights from the whole sample, so it needs a design without "
            "clusters, subsets, zero weights or adjustments. Start from SurveyDesign(frame)."
        )
    margins = [code(labels) for labels in groups.labels]
    for name, margin in zip(groups.names, margins, strict=True):
        if (unsampled := np.bincount(margin.codes, groups.counts) == 0).any():
            raise SurveyError(
                f"Column {name!r} has no sampled row for {listing(margin.levels[unsampled])}. A two-way "
                "design samples every row and column of the table: merge that level with another."
            )
    row, column = (margin.codes[groups.codes] for margin in margins)
    weights = two_way_weights(cells.known[groups.codes], row, column)
    if estimator != "unbiased":
        weights *= cells.known.sum() / weights.sum()
    equation = {"unbiased": "4.1", "ratio": "4.2", "raked": "4.4"}[estimator]
    remarks = [NOT_NORMALISED] if estimator == "unbiased" else []
    name = f"The {estimator} two-way estimator ({equation})"
    return reweighted(design, weights / design._chain.weights, name, *remarks)


def raked(design: Design, cells: Cells) -> Design:
    """Rake to the two margins of the population's table (4.6)."""
    table = pd.Series(cells.known, cells.groups.index())
    margins = {name: table.groupby(level=k, sort=False).sum() for k, name in enumerate(cells.groups.names)}
    try:
        return cast(Design, cast(Weighting, design).rake(margins, tol=1e-12))
    except SurveyError as error:
        raise NotApplicable(
            f"With this sample's empty cells, no weights meet both margins of {cells.title}. Merge levels, "
            "or use estimator='ratio'."
        ) from error
