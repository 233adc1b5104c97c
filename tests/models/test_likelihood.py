"""The shared solver, on a logistic likelihood whose answers `glm` already has."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import postsurvey as ps
from postsurvey.core._holder import state_of
from postsurvey.core._reading import read_scope
from postsurvey.models._fitting import fit_likelihood, read_matrix, read_model
from postsurvey.models._likelihood import Likelihood
from postsurvey.results._model import Kind, Model


@dataclass(frozen=True, eq=False)
class Logistic(Likelihood):
    y: np.ndarray

    def sums(self, at, weights):
        eta = self.linear(at)
        information = (self.x * weights * expit(eta) * expit(-eta)) @ self.x.T
        return (
            weights @ (self.y * eta - np.logaddexp(0, eta)),
            self.scores(at, weights) @ weights,
            information,
        )

    def scores(self, at, weights):
        return self.x * (self.y - expit(self.linear(at)))


def logistic(design, formula, by=None, variance=None):
    state = state_of(design)
    read = read_model(state, formula)
    matrix, scope = read_matrix(state, read, read_scope(state, by, False), False)
    y, columns = state.columns.frame["y"].to_numpy(float), np.arange(len(matrix.names))
    model = Model(matrix, columns, y, None, scope.inside, scope.domains, read.response, kind=Kind("", None))
    likelihood = Logistic(matrix.values.T, matrix.offset, y)
    return ps.GLMFit(fit_likelihood(state, scope, likelihood, model, "Logistic", matrix.names, variance))


def sample():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"x": rng.normal(size=200), "g": rng.choice(list("abc"), 200)})
    frame = frame.assign(
        y=rng.random(200) < expit(frame.x), w=rng.uniform(1, 9, 200), psu=np.arange(200) % 20
    )
    return frame.assign(year=2020 + frame.x, far=np.r_[1e5 * (2 * frame.y[0] - 1), frame.x[1:]])


@pytest.mark.parametrize("variance", [None, "jackknife"])
@pytest.mark.parametrize(("formula", "by"), [("y ~ x + g", None), ("y ~ year", "g"), ("y ~ far", None)])
def test_it_agrees_with_glm(formula, by, variance):
    design = ps.SurveyDesign(sample(), weights="w", clusters="psu")
    ours, theirs = (
        logistic(design, formula, by, variance),
        design.glm(formula, "binomial", by, variance, tol=1e-12),
    )
    assert ours.params.to_numpy() == pytest.approx(theirs.params.to_numpy(), rel=1e-8)
    assert ours.bse.to_numpy() == pytest.approx(theirs.bse.to_numpy(), rel=1e-7)


def test_collinear_terms_are_named():
    with pytest.raises(ps.SurveyError, match=r"'year' is a combination of 'Intercept'.*'x'"):
        logistic(ps.SurveyDesign(sample()), "y ~ x + year")


def test_separation_names_only_the_coefficients_that_diverge():
    frame = sample()
    with pytest.raises(ps.SurveyError, match=r"separation.*estimate of 'g\[T.c\]'\. "):
        logistic(ps.SurveyDesign(frame.assign(y=frame.y | (frame.g == "c"))), "y ~ x + g")
    with pytest.raises(ps.SurveyError, match=r"separation.*'Intercept'.*'x'"):
        logistic(ps.SurveyDesign(frame.assign(y=frame.x > 0.3)), "y ~ x")
