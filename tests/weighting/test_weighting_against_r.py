from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import postsurvey as ps
from postsurvey.core._holder import state_of, with_state
from postsurvey.weighting._calibration import fit_model, match_totals, read_matrix
from postsurvey.weighting._newton import Distance
from postsurvey.weighting._solving import Control
from postsurvey.weighting._transfer import trim_equally
from tests.close import NOISE
from tests.samples import AGES, SEXES, clustered, survey

REFERENCE = Path(__file__).parent / "weighting_reference"
ANSWERS = pd.read_csv(REFERENCE / "answers.csv").groupby(["design", "statistic", "figure"])["value"]
MARGINS = {"age": AGES, "sex": SEXES}
TARGETS = {**MARGINS, "x": 31000}
TOTALS = {"(Intercept)": 3700, "x": 31000, "age[T.old]": 900, "ageyoung": 1500, "sexm": 1780}


def answer(*key):
    return ANSWERS.get_group(key).to_numpy()


def jackknife():
    return clustered(fpc="~I(N1 + 3)").with_replicates()


def supplied(method, **options):
    frame = survey().join(pd.read_csv(REFERENCE / "replicates.csv"))
    return ps.ReplicateDesign(frame, "~w", "rep[0-9]+", method, **options)


DESIGNS = {
    "raked": lambda: clustered().rake(MARGINS),
    "raked_three_stages": lambda: ps.SurveyDesign(
        survey(), "~stratum", "~psu + ssu + row", fpc="~N1 + N2 + N3"
    ).rake(MARGINS),
    "raked_bounded": lambda: clustered().rake(MARGINS, bounds=(0.5, 1.27)),
    "raked_subset": lambda: clustered().subset("x > 5").rake(MARGINS),
    "margins_linear": lambda: clustered().calibrate(MARGINS),
    "linear": lambda: clustered().calibrate("~age + sex + x", TOTALS),
    "linear_bounded": lambda: clustered().calibrate(TARGETS, bounds=(0.65, 1.27)),
    "raking": lambda: clustered().calibrate(TARGETS, method="raking"),
    "logit": lambda: clustered().calibrate("~age + sex + x", TOTALS, method="logit", bounds=(0.5, 1.6)),
    "interaction": lambda: clustered().calibrate(
        "~sex * x", {"Intercept": 3700, "sex[T.m]": 1780, "x": 31000, "sexm:x": 15000}
    ),
    "equal_in_clusters": lambda: clustered().calibrate({"sex": SEXES, "x": 31000}, cluster="psu"),
    "jackknife": jackknife,
    "jackknife_raked": lambda: clustered(fpc="~I(N1 + 3)").rake(MARGINS).with_replicates(),
    "jackknife_poststratified": lambda: jackknife().poststratify("age", AGES),
    "jackknife_logit": lambda: jackknife().calibrate(TARGETS, method="logit", bounds=(0.3, 2)),
    "jk1": lambda: supplied("JK1", mse=False),
    "jkn": lambda: supplied("jkn", rscales=[0.5, 0.75, 0] * 4, mse=False),
    "brr": lambda: supplied("brr"),
    "fay": lambda: supplied("fay", rho=0.3, mse=False),
    "bootstrap": lambda: supplied("bootstrap", mse=False),
    "sdr": lambda: supplied("sdr"),
    "sdr_raked": lambda: supplied("sdr").rake(MARGINS),
    "sdr_poststratified": lambda: supplied("sdr").poststratify("age", AGES),
    "sdr_linear": lambda: supplied("sdr").calibrate(TARGETS),
}
STATISTICS = {
    "total": lambda d: d.total("~y + N2"),
    "shares": lambda d: d.mean("~area"),
    "ratio": lambda d: d.ratio("~y", "~x"),
    "dropna": lambda d: d.mean("~gappy", dropna=True),
    "subset": lambda d: d.subset("sex == 'f' & x > 6").total("~y"),
    "mean_by": lambda d: d.mean("~y", by="~area"),
    "total_by": lambda d: d.total("~y", by="~area"),
}


@cache
def design(name):
    return DESIGNS[name]()


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("name", DESIGNS)
def test_estimates_and_standard_errors_match_r(name, statistic):
    result = STATISTICS[statistic](design(name))
    # Both programs iterate, to a relative miss of 1e-10 or less.
    assert_allclose(result.estimate, answer(name, statistic, "estimate"), rtol=1e-8)
    assert_allclose(result.se, answer(name, statistic, "se"), rtol=1e-8)
    if statistic == "total":
        assert_allclose(result.vcov.to_numpy().ravel(), answer(name, statistic, "vcov"), rtol=1e-8)


def test_after_two_adjustments_the_standard_error_is_the_jackknifes_and_rs_is_not():
    twice = (
        ps.SurveyDesign(survey(), weights="w")
        .assign(big="x > 8", high="y > 27")
        .poststratify("big", {False: 1900, True: 1800})
        .poststratify("high", {False: 1950, True: 1750})
    )
    ours, exact = twice.total("~big + high"), twice.total("~big + high", variance="jackknife")
    r = answer("twice", "total", "se")
    assert_allclose(ours.estimate, answer("twice", "total", "estimate"), rtol=1e-12)
    # The jackknife differs from a linearization by terms of order 1/n, with n = 154.
    assert ours.se["big"] == pytest.approx(exact.se["big"], rel=0.03)
    assert abs(r[0] / exact.se["big"] - 1) > 0.15
    assert max(ours.se["high"], exact.se["high"]) < NOISE * ours.estimate["high"]
    assert r[1] > 10


def test_one_pass_of_equal_trimming_matches_r():
    trimmed = trim_equally(survey()["w"].to_numpy(), 14, 30, repeat=False)
    assert_allclose(trimmed, answer("trimmed_once", "weights", "value"), rtol=1e-12)


def test_calibration_with_unequal_variances_matches_r():
    model = match_totals(
        read_matrix(state := state_of(design := clustered()), "~x"), {"Intercept": 3700, "x": 31000}
    )
    fitted = with_state(
        design, fit_model(state, model, Control(Distance("linear")), variance=np.array([1.0, 2.0]))
    )
    assert_allclose(fitted.total("y").se, answer("variance", "total", "se"), rtol=1e-10)


def test_a_function_of_the_weights_matches_r():
    result = supplied("sdr").estimate(lambda w, data: np.log((w * data["x"]).sum() / w.sum()))
    assert_allclose(result.se, answer("sdr", "function", "se"), rtol=1e-10)
