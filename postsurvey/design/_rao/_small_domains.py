"""Estimates for every domain of a population, including those that the sample barely reached."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from postsurvey._messages import NotApplicable, listing
from postsurvey._typing import Bools, Floats, Spec
from postsurvey.design._analysis import analyse
from postsurvey.design._auxiliary import read_auxiliary
from postsurvey.design._base import DesignBase
from postsurvey.design._linearization import linearize
from postsurvey.design._outcomes import outcome_terms, read_variables
from postsurvey.design._rao._allocation_variances import cell_form
from postsurvey.design._rao._bounds import read_bounds
from postsurvey.design._rao._pseudo_poststrata import is_simple, read_cells, read_grouping
from postsurvey.design._rao._restated import restate, without_variance
from postsurvey.design._sampling import Job, Spread
from postsurvey.design._scope import Scope
from postsurvey.errors import SurveyError
from postsurvey.estimators._domains import DOMAIN_MEANS, Domains
from postsurvey.results import Estimate
from postsurvey.results._freedom import Given
from postsurvey.statistics._ratios import One, Ratios
from postsurvey.statistics._small_domains import SmallDomains
from postsurvey.tables._codes import Groups
from postsurvey.tables._population import Cells


def small_domains(
    design: DesignBase,
    formula: Spec,
    population: Any,
    estimator: str,
    statistic: str,
    auxiliary: Any,
    bounds: Any,
    dropna: bool,
) -> Estimate:
    design, sample = read_grouping(design, formula)
    if bounds is None:
        cells = read_cells(design, formula, sample, population)
    elif population is None and (estimator, statistic) == ("direct", "total"):
        cells = _bounded(design, sample, bounds)
    else:
        raise SurveyError("bounds= goes in place of population=, with statistic='total' and no estimator=.")
    variables, scope = read_variables(design, outcome_terms(design, None), Scope(design._active), dropna)
    if scope.inside is not design._active:
        design, cells = _complete(design, cells, scope)
    measures = [each for variable in variables for each in variable.measures()]
    groups = cells.groups
    known, x = _read_known(design, cells, estimator, auxiliary)
    direct = Ratios(tuple((y, One()) for _, y in measures), groups.codes, groups.size)
    scale = cells.known if statistic == "total" else np.ones(groups.size)
    means = SmallDomains(direct, DOMAIN_MEANS[estimator][0], known, scale, x)
    estimator = estimator if bounds is None else "bounded"
    design, names = _with_variance(design, cells, estimator), [name for name, _ in measures]
    result = analyse(design, means, replace(scope, domains=groups), statistic.title(), names, None)
    result._estimator = estimator
    if result.method == "conditional":
        result._freedoms = Given(np.repeat(np.maximum(groups.counts - 1.0, 0), len(names)))
    return result


def _bounded(design: DesignBase, sample: Groups, bounds: Any) -> Cells:
    """(6.11): the estimated sizes, clipped to their bounds."""
    weights = design._weights_within(design._inside)
    limits = read_bounds(sample, bounds, weights.sum())
    estimated = np.bincount(limits.groups.codes, weights, limits.groups.size)
    return limits.cells(np.clip(estimated, limits.lower, limits.upper))


def _complete(design: DesignBase, cells: Cells, scope: Scope) -> tuple[DesignBase, Cells]:
    """Leave out the rows with a missing outcome, so that the rest stand for their domains."""
    assert scope.inside is not None
    if not scope.inside.any():
        raise SurveyError("The outcome is missing in every row.")
    counts = np.bincount(cells.groups.codes[scope.inside], minlength=cells.groups.size)
    return design._replace(inside=scope.inside), Cells(replace(cells.groups, counts=counts), cells.known)


def _read_known(
    design: DesignBase, cells: Cells, estimator: str, auxiliary: Any
) -> tuple[Domains, Floats | None]:
    """Return what the estimator needs to know of the domains, and the sample's auxiliary values."""
    if estimator == "unbiased":
        return Domains(cells.known, design._sampling.occupancy(design, cells)[0]), None
    if estimator not in ("ratio", "regression"):
        return Domains(cells.known), None
    x = read_auxiliary(design, auxiliary, cells)
    if x is None or x.by_cell is None or len(x.names) > 1:
        raise NotApplicable(
            f"estimator={estimator!r} needs one auxiliary variable: pass "
            "auxiliary={'x': its totals by domain}."
        )
    return Domains(cells.known, x_means=x.by_cell / cells.known), x.values[:, 0]


def _with_variance(design: DesignBase, cells: Cells, estimator: str) -> DesignBase:
    if estimator != "direct":
        where = "6.11" if estimator == "bounded" else DOMAIN_MEANS[estimator][1]
        return without_variance(design, f"The estimator {estimator!r} ({where})")
    if not is_simple(design):
        return without_variance(
            design,
            "Outside simple random sampling, the estimator 'direct'",
            "mean(by=...) gives a domain's mean an unconditional one.",
        )
    if (short := cells.known < cells.groups.counts).any():
        raise SurveyError(
            f"The population count of {cells.title} is below the sample size for "
            f"{listing(cells.groups.named(short))}. Check the counts."
        )
    design = restate(design, {"conditional": partial(_conditional, cells)})
    design._sampling.guarded = False  # The known sizes tell which domains lack a variance.
    return design


def _conditional(cells: Cells, job: Job) -> Spread:
    """(6.2) v = (1/n_i - 1/N_i) s2_i, which needs two sampled units."""
    groups = cells.groups
    coefficients = 1 / np.maximum(groups.counts, 1) - 1 / cells.known
    spread = linearize(job, form=cell_form(groups, job.weights != 0, coefficients))
    if not (lone := (groups.counts == 1) & (cells.known > 1)).any():
        return spread
    unknown = np.resize(lone, len(job.estimate))
    caution = f"{cells.title} {listing(groups.named(lone))} has one sampled row, and so no standard error."
    variances = np.where(unknown, np.nan, spread.variances)
    return Spread(variances, partial(_masked, spread, unknown), (f"The domain of {caution}",))


def _masked(spread: Spread, unknown: Bools) -> Floats:
    assert spread.covariance is not None
    return np.where(unknown | unknown[:, None], np.nan, spread.covariance())
