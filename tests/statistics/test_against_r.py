"""Every statistic on several designs, beside R's answers in inference_reference/."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import postsurvey as ps
from tests.close import largest
from tests.samples import AGES, clustered, survey

LINES = (Path(__file__).parent / "inference_reference" / "answers.tsv").read_text().splitlines()[1:]
ANSWERS = {(design, case): figures for design, case, figures in (line.split("\t") for line in LINES)}

CORRECTED = clustered(fpc="~I(N1 + 3)")
DESIGNS = {
    "rows": ps.SurveyDesign(survey(), weights="w"),
    "clustered": clustered(),
    "three_stages": clustered(clusters="~psu + ssu + row", weights=None, fpc="~N1 + N2 + N3"),
    "subset": clustered().subset("stratum != 2 & x > 5"),
    "poststratified": CORRECTED.poststratify("age", AGES),
    "jackknife": CORRECTED.with_variance("jackknife"),
}
NEW = pd.DataFrame({"x": [4, 11, 7], "age": ["old", "mid", "young"]})


def plain(result):
    return np.r_[result.estimate, result.se]


def full(result):
    return np.r_[plain(result), result.confint().to_numpy().ravel()]


def figures(test):
    return test.to_frame().drop(columns=["estimate", "se"], errors="ignore").to_numpy()[0]


def quantile(**options):
    return lambda d: full(d.quantile("y", [0.3, 0.5, 0.7], **options))


def proportion(interval):
    return lambda d: full(d.proportion("~I(y > 30)", interval=interval))


def chisq(statistic, formula="~age + sex"):
    return lambda d: figures(d.chisq(formula, statistic=statistic))


def glm(*arguments, **options):
    return lambda d: full(d.glm(*arguments, tol=1e-11, **options))


CASES = {
    **{rule: quantile(rule=rule) for rule in ["math", "school", "hf4", "hf5", "hf6", "hf7", "hf8", "hf9"]},
    "quantile_beta": quantile(interval="korn_graubard"),
    "quantile_logit": quantile(interval="logit"),
    "xlogit": proportion("logit"),
    "beta": proportion("korn_graubard"),
    "mean": proportion("wald"),
    "asin": proportion("arcsine"),
    "likelihood": proportion("likelihood"),
    "F": chisq("F"),
    "Wald": chisq("wald"),
    "adjWald": chisq("adjusted_wald"),
    "Chisq": lambda d: chisq("chisq")(d)[1:],  # R prints the statistic without its correction.
    "empty_cells": chisq("F", "~area + stratum"),
    "table": lambda d: plain(d.table("~age + sex")),
    "var": lambda d: plain(d.var("y")),
    "ttest": lambda d: figures(d.ttest("y ~ sex")),
    "contrast": lambda d: plain(d.mean("~x + y").contrast("sqrt(y) / x^2 - log(y)")),
    "linear": glm("y ~ x * sex + age"),
    "no_intercept": glm("y ~ 0 + age + x:sex"),
    "logistic": glm("I(y > 30) ~ x + sex", "binomial"),
    "probit": glm("sex ~ x + age", "binomial", link="probit"),
    "cloglog": glm("sex ~ x", "quasibinomial", link="cloglog"),
    "risk_ratio": glm("I(y > 30) ~ sex", "binomial", link="log"),
    "poisson": glm("person ~ sex + offset(log(x))", "poisson"),
    "gamma": glm("x ~ y + sex", "gamma"),
    "gamma_log": glm("x ~ y + sex", "gamma", link="log"),
    "inverse_gaussian": glm("x ~ y", "inverse_gaussian", link="log"),
    "term_test": lambda d: figures(d.glm("y ~ x * age").term_test("~age + x:age")),
    "predict": lambda d: plain(d.glm("sex ~ x + age", "binomial").predict(NEW)),
}
# R stops on the deviance, which leaves the coefficients of a slowly converging fit good to about 1e-7.
TOLERANCES = dict.fromkeys(["probit", "cloglog", "risk_ratio", "gamma_log", "inverse_gaussian"], 2e-6)
# R reads these limits off a spline through the profile.
TOLERANCES["likelihood"] = 5e-5


@pytest.mark.parametrize(("design", "case"), ANSWERS)
def test_figures_are_those_of_r(design, case):
    expected = np.array(ANSWERS[design, case].replace("NA", "nan").split(), dtype=float)
    # The t quantiles of scipy 1.12 have nine good digits, which shows in a limit that is near zero.
    atol = 1e-9 * largest(expected) if case == "linear" else 0
    np.testing.assert_allclose(CASES[case](DESIGNS[design]), expected, TOLERANCES.get(case, 1e-8), atol)
