"""Respondents who gave no answer to a raking question."""

import numpy as np
import pandas as pd
import pytest

import postsurvey as ps
from postsurvey import SurveyError
from postsurvey.weighting import _raking

AGES = {"18-39": 400.0, "40-64": 380.0, "65+": 220.0}
CROSSED = {("f", "low"): 300.0, ("f", "high"): 220.0, ("m", "low"): 310.0, ("m", "high"): 170.0}
MARGINS = {"age": AGES, "sex:school": CROSSED}


@pytest.fixture(scope="module")
def poll():
    rng = np.random.default_rng(4)
    frame = pd.DataFrame(
        {
            "age": rng.choice([*AGES, "DK"], 400, p=[0.2, 0.4, 0.3, 0.1]),
            "sex": rng.choice(["f", "m"], 400),
            "school": rng.choice(["low", "high", "DK"], 400, p=[0.35, 0.6, 0.05]),
            "w": rng.uniform(1, 4, 400),
        }
    )
    return frame.assign(y=rng.normal(size=400) + 2 * (frame["age"] == "DK") + (frame["school"] == "low"))


def test_the_error_names_a_remedy_that_makes_those_who_answered_match(poll):
    design = ps.SurveyDesign(poll, weights="w")
    with pytest.raises(SurveyError, match="rake with unknown='DK'"):
        design.rake(MARGINS)
    raked = design.rake(MARGINS, unknown="DK")
    weights = raked.weights
    assert weights.sum() == pytest.approx(1000)
    ages = weights.groupby(poll["age"]).sum().drop("DK")
    assert (ages / ages.sum()).tolist() == pytest.approx([0.4, 0.38, 0.22])
    assert weights[poll["sex"] == "f"].sum() == pytest.approx(520)
    women = weights[poll["sex"] == "f"].groupby(poll["school"]).sum()
    assert women["low"] / women["high"] == pytest.approx(300 / 220)
    assert f"{(poll['age'] == 'DK').sum()} rows of unknown 'age'" in repr(raked.report)
    assert "no longer" not in repr(raked.diagnose())


@pytest.mark.parametrize("dense_cells", [4_000_000, 0])
def test_it_is_calibration_on_shares_of_the_levels(poll, dense_cells, monkeypatch):
    monkeypatch.setattr(_raking, "DENSE_CELLS", dense_cells)
    columns = {
        f"a{k}": (poll["age"] == age) + (poll["age"] == "DK") * n / 1000
        for k, (age, n) in enumerate(AGES.items())
    }
    for k, ((sex, school), n) in enumerate(CROSSED.items()):
        share = n / (520 if sex == "f" else 480)
        columns[f"s{k}"] = (poll["sex"] == sex) * (
            (poll["school"] == school) + (poll["school"] == "DK") * share
        )
    totals = dict(zip(columns, [*AGES.values(), *CROSSED.values()], strict=True))
    del totals["a0"]
    design = ps.SurveyDesign(poll.assign(**columns), weights="w")
    ours, theirs = design.rake(MARGINS, unknown="DK"), design.calibrate(totals, method="raking")
    pd.testing.assert_frame_equal(
        ours.mean("y", by="age").to_frame(), theirs.mean("y", by="age").to_frame(), rtol=1e-7
    )


def test_the_share_that_gave_no_answer_keeps_its_error(poll):
    rng, population = np.random.default_rng(0), poll.assign(silent=(poll["age"] == "DK") * 1.0)
    told = population[population["age"] != "DK"]
    margins = {name: told[name].value_counts(normalize=True) for name in ("age", "sex")}
    samples = (population.take(rng.integers(0, 400, 400)) for _ in range(200))
    means = [
        ps.SurveyDesign(each).rake(margins, shares=True, unknown="DK").mean("silent") for each in samples
    ]
    spread = np.std([each.estimate.iloc[0] for each in means], ddof=1)
    # The spread of 200 estimates is itself uncertain by 5%.
    assert np.mean([each.se.iloc[0] for each in means]) == pytest.approx(spread, rel=0.12)


def test_missing_values_and_ages_in_years(poll):
    years = poll.assign(age=poll["age"].map({"18-39": 18, "40-64": 50, "65+": 70}))
    design = ps.SurveyDesign(years, weights="w")
    with pytest.raises(SurveyError, match="rake with unknown=''"):
        design.rake(MARGINS, unknown="DK")
    expected = ps.SurveyDesign(poll, weights="w").rake(MARGINS, unknown="DK").weights
    for blank in "", np.nan:
        pd.testing.assert_series_equal(design.rake(MARGINS, unknown=["DK", blank]).weights, expected)
    coded = ps.SurveyDesign(years.fillna({"age": 99}), weights="w")
    pd.testing.assert_series_equal(coded.rake(MARGINS, unknown=["DK", 99]).weights, expected)


def test_limits_still_hold(poll):
    raked = ps.SurveyDesign(poll, weights="w").rake(MARGINS, unknown="DK", upper=6)
    assert raked.weights.max() == pytest.approx(6)
    assert raked.weights.sum() == pytest.approx(1000)
