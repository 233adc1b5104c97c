"""Every variance estimator of a total side by side, with those that cannot be right marked."""

import numpy as np
import pandas as pd

from postsurvey._messages import NotApplicable, held_warnings
from postsurvey._typing import Floats, Spec
from postsurvey.design._comparison import quick_methods
from postsurvey.design._descriptive import Descriptive
from postsurvey.design._linearization import linearize
from postsurvey.design._outcomes import outcome_terms, read_variables
from postsurvey.design._sampling import Job
from postsurvey.design._schemes._biyani import least_form
from postsurvey.design._schemes._drawn import Drawn
from postsurvey.design._schemes._midzuno import least_ratio_variance, ratio_variance_applies
from postsurvey.design._scope import read_scope
from postsurvey.results import Estimate
from postsurvey.sampling import Midzuno
from postsurvey.statistics._ratios import Ratios


def compare_variances(design: Descriptive, formula: Spec | None, dropna: bool) -> pd.DataFrame:
    """Tabulate the variances. Warnings, and why a method is left out, go to ``attrs["notes"]``."""
    results, notes = [], dict[str, None]()
    with held_warnings():
        for name in quick_methods(design, list(design._sampling.methods(design))):
            try:
                results.append(design.total(formula, variance=name, dropna=dropna))
            except NotApplicable as error:
                notes[str(error)] = None
    if not results:
        raise NotApplicable(f"No variance can be estimated. {next(iter(notes))}")
    notes.update({note: None for each in results for note in each.notes if "negative variance" not in note})
    table = _tabulate(results, _least_possible(design, formula, dropna))
    table.attrs["notes"] = list(notes)
    return table


def _tabulate(results: list[Estimate], least: Floats | float) -> pd.DataFrame:
    values = np.concatenate([each._variances for each in results])
    least = np.resize(least, len(values))
    table = {
        "estimate": np.resize(results[0]._values, len(values)),
        "value": values,
        "se": np.concatenate([each._errors for each in results]),
        "least_possible": least,
        "flag": np.select(
            [values < 0, values < least * (1 - 1e-9)], ["negative", "below the least possible"], ""
        ),
    }
    methods, variables = pd.Index([each.method for each in results], name="variance"), results[0]._index
    return pd.DataFrame(
        table, methods if len(variables) == 1 else pd.MultiIndex.from_product([methods, variables])
    )


def _least_possible(design: Descriptive, formula: Spec | None, dropna: bool) -> Floats | float:
    """Return the smallest true variance that the sample allows, for T_HT, or T_R under Midzuno sampling."""
    sampling = design._sampling
    variables, scope = read_variables(
        design, outcome_terms(design, formula), read_scope(design, None, dropna), dropna
    )
    totals = Ratios(tuple((y, None) for variable in variables for _, y in variable.measures()))
    if not isinstance(sampling, Drawn) or not totals.pairs:
        return np.nan
    weights = design._weights_within(scope.inside)
    job, spread = Job(design, totals, scope.inside, weights, totals.estimate(weights)), None
    if isinstance(sampling.scheme, Midzuno) and ratio_variance_applies(design, sampling.scheme):
        spread = least_ratio_variance(job, sampling.scheme)
    elif not design._chain.links and (form := least_form(sampling.parts, len(weights))) is not None:
        spread = linearize(job, form=form)
    return np.nan if spread is None else spread.variances
