"""Every variance estimator of a total side by side, with those that cannot be right marked."""

import numpy as np
import pandas as pd

from postsurvey._messages import NotApplicable, held_warnings
from postsurvey._typing import Floats, Spec
from postsurvey.core._reading import outcome_terms, read_scope, read_variables
from postsurvey.core._state import Job, State
from postsurvey.core._statistic import Ratios
from postsurvey.poststrata._comparison import quick_methods
from postsurvey.poststrata._ratio_variance import least_ratio_variance, ratio_scheme
from postsurvey.results._figures import Figures
from postsurvey.statistics._means import summed
from postsurvey.variance.multistage._linearization import linearize
from postsurvey.variance.unequal._biyani import least_form
from postsurvey.variance.unequal._drawn import Drawn


def compare_variances(state: State, formula: Spec | None, dropna: bool) -> pd.DataFrame:
    """Tabulate the variances. Warnings, and why a method is left out, go to ``attrs["notes"]``."""
    results, notes = [], dict[str, None]()
    with held_warnings():
        for name in quick_methods(state, list(state.sampling.methods(state))):
            try:
                results.append(summed("total", state, formula, None, name, dropna))
            except NotApplicable as error:
                notes[str(error)] = None
    if not results:
        raise NotApplicable(f"No variance can be estimated. {next(iter(notes))}")
    notes.update({note: None for each in results for note in each.notes if "negative variance" not in note})
    table = _tabulate(results, _least_possible(state, formula, dropna))
    table.attrs["notes"] = list(notes)
    return table


def _tabulate(results: list[Figures], least: Floats | float) -> pd.DataFrame:
    values = np.concatenate([each.variances for each in results])
    least = np.resize(least, len(values))
    table = {
        "estimate": np.resize(results[0].values, len(values)),
        "value": values,
        "se": np.concatenate([each.errors for each in results]),
        "least_possible": least,
        "flag": np.select(
            [values < 0, values < least * (1 - 1e-9)], ["negative", "below the least possible"], ""
        ),
    }
    methods, variables = pd.Index([each.method for each in results], name="variance"), results[0].index
    return pd.DataFrame(
        table, methods if len(variables) == 1 else pd.MultiIndex.from_product([methods, variables])
    )


def _least_possible(state: State, formula: Spec | None, dropna: bool) -> Floats | float:
    """Return the smallest true variance that the sample allows, for T_HT, or T_R under Midzuno sampling."""
    sampling = state.sampling
    variables, scope = read_variables(
        state, outcome_terms(state, formula), read_scope(state, None, dropna), dropna
    )
    sums = Ratios(tuple((y, None) for variable in variables for _, y in variable.measures()))
    if not isinstance(sampling, Drawn) or not sums.pairs:
        return np.nan
    weights = state.weights_within(scope.inside)
    job, spread = Job(state, sums, scope.inside, weights, sums.estimate(weights)), None
    if (scheme := ratio_scheme(state)) is not None:
        spread = least_ratio_variance(job, scheme)
    elif not state.chain.links and (form := least_form(sampling.parts, len(weights))) is not None:
        spread = linearize(job, form=form)
    return np.nan if spread is None else spread.variances
