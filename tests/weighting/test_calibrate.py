import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import postsurvey as ps
from tests.close import NOISE
from tests.samples import AGES, SEXES, clustered, survey

TARGETS = {"age": AGES, "sex": SEXES, "x": 31000}


@pytest.mark.parametrize("cluster", [None, "~stratum:psu:ssu"])
@pytest.mark.parametrize("method", ["linear", "raking", "logit"])
def test_targets_are_met_and_have_no_variance(method, cluster):
    design = clustered(weights=25).calibrate(TARGETS, method=method, bounds=(0.05, 3), cluster=cluster)
    result = pickle.loads(pickle.dumps(design)).total("~age + sex + x")
    assert_allclose(result.estimate, [*AGES.values(), *SEXES.values(), 31000], rtol=1e-9)
    assert result.cv.max() < 1e-12
    assert_allclose(design.report.to_frame()["after"], result.estimate, rtol=1e-12)


def test_a_cluster_gets_one_weight_even_if_it_started_with_several():
    frame = survey()
    design = clustered(weights="w0").calibrate({"sex": SEXES, "x": 31000}, cluster="psu", method="raking")
    weighted = frame["w0"] > 0
    assert (
        design.weights[weighted].groupby([frame["stratum"], frame["psu"]]).std().max()
        < NOISE * design.weights.max()
    )
    assert (design.weights[~weighted] == 0).all()
    assert design.total("x").estimate.iloc[0] == pytest.approx(31000)


def test_totals_can_come_from_the_populations_rows():
    population = survey().sample(3700, replace=True, random_state=2)
    design = clustered().calibrate("~sex * x + log(x)", population)
    assert_allclose(design.total("x", by="sex").estimate, population.groupby("sex")["x"].sum(), rtol=1e-10)


def test_the_origin_and_scale_of_a_variable_change_nothing():
    expected = clustered().calibrate(TARGETS, method="raking")
    for shift, scale in (1e6, 1e-9), (-31000 / 3700, 1e9):
        frame = survey().assign(x=lambda f, shift=shift, scale=scale: (f["x"] + shift) * scale)
        design = clustered(frame).calibrate({**TARGETS, "x": (31000 + 3700 * shift) * scale}, method="raking")
        assert_allclose(design.weights, expected.weights, rtol=1e-7)  # The shift itself costs six digits.


@pytest.mark.parametrize("method", ["linear", "raking"])
def test_weights_far_off_the_populations_scale(method):
    design = clustered(weights=1e-5).calibrate(TARGETS, method=method)
    assert_allclose(
        design.weights, clustered(weights=24).calibrate(TARGETS, method=method).weights, rtol=1e-8
    )


@pytest.mark.parametrize("method", ["linear", "raking", "logit"])
def test_bounds_are_met_whenever_a_linear_program_can_meet_them(method):
    rng, outcomes = np.random.default_rng(3), set()
    for _ in range(25):
        frame = pd.DataFrame(rng.lognormal(size=(25, 4)), columns=["a", "b", "c", "w"]).assign(Intercept=1.0)
        x = frame[["Intercept", "a", "b", "c"]].mul(frame["w"], axis=0)
        totals, bounds = x.T @ rng.choice([0.55, 1.7], 25), (rng.uniform(0.5, 0.8), rng.uniform(1.2, 1.8))
        feasible = linprog(np.zeros(25), A_eq=x.T, b_eq=totals, bounds=bounds).success
        try:
            ps.SurveyDesign(frame, weights="w").calibrate("~a + b + c", totals, method=method, bounds=bounds)
        except ps.SurveyError as error:
            assert not feasible and "within the bounds" in str(error)
        else:
            assert feasible
        outcomes.add(feasible)
    assert outcomes == {True, False}


def test_negative_weights_are_warned_of_and_cannot_be_raked_or_trimmed():
    with pytest.warns(ps.SurveyWarning, match="negative weight"):
        design = clustered().calibrate("~x", {"Intercept": 3700, "x": 42000})
    with pytest.raises(ps.SurveyError, match="needs positive weights"):
        design.rake({"sex": SEXES})
    with pytest.raises(ps.SurveyError, match="needs positive weights"):
        design.trim(upper=50)
    with pytest.warns(ps.SurveyWarning, match="at or below 1/2"):
        design.total("y", variance="second_order")


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (
            ("~x + I(2 * x)", {"Intercept": 9, "x": 5, "I(2 * x)": 10}),
            {},
            r"'I\(2 \* x\)' is collinear with 'x'",
        ),
        (({"sex": SEXES, "I(x * 0 + 1)": 3700},), {}, "collinear with 'sex=f', 'sex=m'"),
        (("~x", {"x": 5}), {}, "no total for 'Intercept'"),
        (("~sex", {"Intercept": 9, "sexm": 5, "sexx": 1}), {}, "total for 'sexx'.*no respondents"),
        (("~sex", {"Intercept": 9, "sexm": 5, "sex[T.m]": 5}), {}, "given twice"),
        (("~x", [3700, 31000]), {}, "never by position"),
        (("~x", {"Intercept": 9, "x": np.nan}), {}, "'x' must be one finite number"),
        (("~gappy", {"Intercept": 9, "gappy": 5}), {}, "'gappy' has .* missing values"),
        (("y ~ x", {}), {}, "no left side"),
        (({"sex": 5},), {}, "one numeric variable"),
        ((TARGETS, {"x": 1}), {}, "not both"),
        ((TARGETS,), {"method": "logit"}, "needs finite bounds"),
        ((TARGETS,), {"method": "ridge"}, "Choose from 'linear'"),
        ((TARGETS,), {"bounds": (0.9, 1.1)}, "'age=old'.*bounds cannot be met"),
        (({"sex": SEXES, "x": 1},), {"method": "raking"}, "did not converge.*'x'"),
        (({"sex": SEXES, "I(sex == 'f')": {True: 1000, False: 2700}, "x": 31000},), {}, "did not converge"),
    ],
)
def test_bad_input(arguments, options, message):
    with pytest.raises(ps.SurveyError, match=message):
        clustered().calibrate(*arguments, **options)
