"""A design's starting weights: given, or from probabilities, or from population sizes."""

from functools import reduce

import numpy as np

from postsurvey._messages import listing, warn
from postsurvey._typing import Amounts, Floats
from postsurvey.core._inputs import check_range, is_spec, read_amounts
from postsurvey.errors import SurveyError
from postsurvey.tables._columns import Columns
from postsurvey.variance.multistage._levels import Level, name_strata


def read_weights(
    columns: Columns, weights: Amounts | None, probs: Amounts | None, levels: list[Level]
) -> Floats:
    if weights is not None and probs is not None:
        raise SurveyError("Give weights= or probs=, not both.")
    if weights is not None:
        return _product(
            [_checked_weights(*part, columns) for part in read_amounts(weights, columns, "weights")], columns
        )
    if probs is not None:
        return 1 / _product(
            [_checked_probs(*part, columns) for part in read_amounts(probs, columns, "probs")], columns
        )
    if not levels or not levels[0].has_fpc:
        return np.ones(columns.rows)
    fractions = [level.stage.fraction[level.stage.row_strata()] for level in levels]
    if not all(fraction.all() for fraction in fractions):
        raise SurveyError(
            "The weights cannot be worked out from fpc=, since a stage has no population size or a "
            "sampling fraction of 0. Give fpc= for every stage, or give weights= or probs=."
        )
    return 1 / _product(fractions, columns)


def doubt_fpc(columns: Columns, weights: Floats, levels: list[Level], fpc: Amounts | None) -> None:
    """Warn where the weights speak of a much larger population than the fpc, which then costs variance."""
    if not levels[0].has_fpc or (stage := levels[0].stage).fraction.max() < 0.1:
        return
    census = all((level.stage.fraction == 1).all() for level in levels)
    # A cluster's rows may be a subsample, so their weights say nothing of the clusters' fraction.
    if not census and levels[0].clusters is not None:
        return
    strata = stage.row_strata()
    typical = np.bincount(strata, weights) / np.maximum(
        columns.count_by(strata, stage.strata, weights != 0), 1
    )
    if (odd := (stage.fraction >= 0.1) & (typical * stage.fraction > (1.25 if census else 3))).any():
        warn(
            f"{f'fpc={fpc!r}' if is_spec(fpc) else 'The fpc'} gives a sampling fraction of "
            f"{listing(stage.fraction[odd].round(3))} in {name_strata(levels[:1], odd)}, but the weights "
            f"there average {listing(typical[odd].round(2))}. If the fpc is wrong, the standard errors are "
            "too small. Give the population's size at each stage, or leave fpc= out."
        )


def _product(factors: list[Floats], columns: Columns) -> Floats:
    return reduce(np.multiply, factors) if factors else np.ones(columns.rows)


def _checked_weights(title: str, values: Floats, columns: Columns) -> Floats:
    remedy = "Correct them, or give weight 0 to rows that should not count."
    if check_range(title, values, columns, "weight", remedy)[1] == 0:
        raise SurveyError(f"{title} has only weights of zero. Some row needs a positive weight.")
    return values


def _checked_probs(title: str, values: Floats, columns: Columns) -> Floats:
    remedy = "Probabilities lie above 0 and at most 1; if these are weights, pass them as weights=."
    low, high = check_range(title, values, columns, "probability value", remedy)
    if low == 0 or high > 1 + 1e-9:
        bad = np.unique(values[(values == 0) | (values > 1 + 1e-9)])
        raise SurveyError(f"{title} has probabilities of {listing(bad)}. {remedy}")
    return values
