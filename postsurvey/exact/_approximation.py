"""The large-sample approximation: the estimator linearized about the expected sample (3.5, 4.20)."""

from dataclasses import replace

import numpy as np

from postsurvey.core._chain import Chain
from postsurvey.core._scores import Scores
from postsurvey.errors import SurveyError
from postsurvey.estimators._rules import Rule
from postsurvey.exact._form import Form, Moments, rounded_bias
from postsurvey.exact._selection import selection
from postsurvey.exact._weights import ByAllocation, Weigher
from postsurvey.poststrata._steps import apply_step
from postsurvey.sampling import Scheme
from postsurvey.tables._codes import Groups
from postsurvey.tables._population import Cells


def approximate_moments(scheme: Scheme, weigher: Weigher) -> Moments:
    """Apply the estimator to the whole population, each unit weighted by pi, and take its residuals."""
    if not isinstance(weigher.rule, Rule) or isinstance(weigher.base, ByAllocation) or weigher.correction:
        raise SurveyError(
            "There is no large-sample approximation for T_BLUP, a rule of your own, a bias correction, or "
            "probs='conditional' without an allocation. Use method='simulation', or leave `method` out."
        )
    form = selection(scheme).split_by(*(weigher.columns or ()))
    expected, width = form.sizes * scheme.pi[form.members], len(form.sizes)
    inputs = replace(weigher.inputs(form.members), occupancy=np.ones(len(weigher.counts)))
    names = (np.arange(len(weigher.counts)),)
    cells = Cells(Groups(inputs.cell, np.bincount(inputs.cell), ("poststratum",), names), weigher.counts)
    chain = Chain(inputs.weights * expected, inputs.weights * expected)
    for step in weigher.rule.steps(inputs):
        chain = apply_step(chain, step, cells, True, "")
    if not np.isfinite(chain.weights).all():
        raise SurveyError("x does not determine a regression, even in the population. Drop a column of it.")
    scores = Scores(np.ones(width), np.arange(width), width)
    residuals = chain.weighted_residuals(scores, lambda factor: factor).totals(None, width)
    per_unit = np.divide(1, expected, out=np.zeros(width), where=expected > 0)
    slopes = residuals * np.outer(per_unit * np.sqrt(form.sizes), 1 / np.sqrt(form.sizes))
    weights = chain.weights * per_unit
    scale = form.scale @ slopes**2 + form.scale * weights**2
    variance = Form(form.codes, form.within * weights**2, slopes.T @ form.between @ slopes, scale)
    return Moments(variance, rounded_bias(chain.weights / form.sizes - 1))
