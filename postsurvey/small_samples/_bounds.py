"""Reading the groups of a formula, and their sizes or the bounds on them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from postsurvey._messages import listing
from postsurvey._typing import Counts, Floats, Spec
from postsurvey.core._inputs import read_groups
from postsurvey.core._state import State
from postsurvey.errors import SurveyError
from postsurvey.formula._terms import read_formula, response_terms
from postsurvey.poststrata._auxiliary import whole_frame
from postsurvey.tables._codes import Groups
from postsurvey.tables._population import Cells, locate, match_population, read_by_label
from postsurvey.tables._shapes import title_of

_UNBOUNDED = 1e300


@dataclass(frozen=True, eq=False)
class Bounds:
    """The groups that were sampled or named, and the least and greatest size of each."""

    groups: Groups
    lower: Floats
    upper: Floats


def read_bounds(sample: Groups, bounds: object, total: float, shares: bool = False) -> Bounds:
    """Read bounds on counts, or on shares of `total`. A group that is not named is unbounded."""
    least, most = _split(bounds)
    table, lower = read_by_label(least, sample.names, "lower bound")
    _, upper = read_by_label(most, sample.names, "upper bound")
    title = title_of(sample.names)
    if (bad := (lower < 0) | (lower > upper) | (shares & (upper > 1))).any():
        raise SurveyError(
            f"The bounds of {title} {listing(table.named(bad))} must satisfy 0 <= lower <= upper"
            f"{' <= 1' if shares else ''}. Correct them."
        )
    if not shares and upper.max() <= 1 and (upper % 1).any():
        raise SurveyError(f"The bounds of {title} look like shares. Pass shares=True, or give counts.")
    unnamed = sample.named(locate(sample, table) < 0)
    groups = match_population(sample, dict.fromkeys([*table.named(), *unnamed], 2)).groups
    place, scale = locate(groups, table), total if shares else 1.0
    return Bounds(groups, np.append(lower * scale, 0.0)[place], np.append(upper * scale, _UNBOUNDED)[place])


def _split(bounds: object) -> tuple[Any, Any]:
    if isinstance(bounds, pd.DataFrame) and {"lower", "upper"} <= set(bounds.columns):
        return bounds.drop(columns="upper"), bounds.drop(columns="lower").replace(np.inf, _UNBOUNDED)
    if isinstance(bounds, Mapping) and all(np.shape(pair) == (2,) for pair in bounds.values()):
        lower = {label: low for label, (low, _) in bounds.items()}
        return lower, {label: _UNBOUNDED if high == np.inf else high for label, (_, high) in bounds.items()}
    raise SurveyError(
        "bounds= maps labels to their least and greatest sizes, as in {'large': (40, 60)}, or is a "
        "DataFrame with the columns 'lower' and 'upper'."
    )


def read_grouping(state: State, formula: Spec) -> tuple[State, Groups]:
    """Return the design with the formula's left side as its outcome, and the right side's groups."""
    parsed = read_formula(formula, state.columns)
    if not parsed.variables:
        raise SurveyError("The formula names no grouping variable. Write 'income ~ region'.")
    state.require_rows("it has no groups")
    groups = read_groups(parsed.variables, state.columns, "poststratum", state.active)
    if parsed.response is not None:
        state = replace(state, outcome=response_terms(parsed.response))
    return state, groups


def read_cells(state: State, formula: Spec, sample: Groups, population: Counts) -> Cells:
    """Match the counts to the sample's groups, or count them in the population that the design knows."""
    if population is not None:
        return match_population(sample, population)
    nodes = read_formula(formula, state.columns).variables
    return whole_frame(state, "the population's counts").cells(nodes, sample)
