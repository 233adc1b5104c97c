import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import postsurvey as ps
from postsurvey.weighting import _raking
from tests.close import assert_no_variance
from tests.samples import AGES, SEXES, SIX, clustered, survey

MARGINS = {"age": AGES, "sex": SEXES}
KIM = pd.DataFrame({"age": ["old", "old", "young", "young"], "sex": list("fmfm"), "w": [65, 30, 25, 50]})
KIM_MARGINS = {"age": {"old": 1140, "young": 1140}, "sex": {"f": 104.6, "m": 2175.4}}


def sums(design, by):
    return design.weights.groupby([design.frame[name] for name in by.split(":")]).sum()


def test_kims_table_converges_to_the_corrected_figures():
    weights = ps.SurveyDesign(KIM, weights="w").rake(KIM_MARGINS).weights
    assert_allclose(
        weights, [84.04021448211083, 1055.9597855178847, 20.559785517889157, 1119.4402144821154], 1e-9
    )


@pytest.mark.parametrize(
    ("passes", "table"),
    [
        (1, [70.33448275862068, 699.2357142857144, 34.26551724137931, 1476.1642857142858]),
        (2, [83.79933343516697, 1048.0724871252644, 20.800666564833026, 1127.3275128747357]),
    ],
)
def test_kims_tables_4_and_5_are_the_first_two_passes(passes, table):
    with pytest.warns(ps.SurveyWarning, match="did not converge"):
        raked = ps.SurveyDesign(KIM, weights="w").rake(KIM_MARGINS, max_iter=passes, allow_unmet=True)
    assert_allclose(raked.weights, table, rtol=1e-12)
    assert (raked.report.converged, raked.report.iterations) == (False, passes)
    assert "did not converge" in raked.total("w").notes[0]


def test_unknown_counts_are_spread_in_proportion():
    margins = {"age": {"old": 100, "young": 100, "?": 2080}, "sex": {"f": 100, "m": 2080, "?": 100}}
    targets = ps.SurveyDesign(KIM, weights="w").rake(margins, unknown="?").report.to_frame()["target"]
    assert_allclose(targets, [1140, 1140, 100 + 100 * 100 / 2180, 2080 + 100 * 2080 / 2180])


def test_an_unknown_count_of_a_crossed_margin_stays_with_its_known_label():
    counts = {("old", "f"): 10, ("old", "m"): 20, ("young", "f"): 30, ("young", "m"): 40}
    counts |= {("?", "f"): 8, ("?", "?"): 10}
    weights = ps.SurveyDesign(KIM).rake({"age:sex": counts}, unknown="?").weights
    assert_allclose(weights, [10 + 2 + 1, 22, 30 + 6 + 3, 44])


@pytest.mark.parametrize("variance", SIX[:5])
@pytest.mark.parametrize("adjust", ["rake", "calibrate"])
def test_every_variance_of_one_margin_is_kims_under_poststratification(adjust, variance):
    ours = getattr(clustered(), adjust)({"age": AGES}).mean("y", by="area", variance=variance)
    kims = clustered().poststratify("age", AGES).mean("y", by="area", variance=variance)
    assert_allclose(ours.vcov, kims.vcov, rtol=1e-9)


def test_the_second_order_variance_multiplies_regression_residuals_by_two_less_one_over_g():
    frame, raked = survey(), clustered().rake(MARGINS)
    x, root = pd.get_dummies(frame[["age", "sex"]]).to_numpy(float), np.sqrt(frame["w"].to_numpy())
    residuals = frame["y"] - x @ np.linalg.lstsq(x * root[:, None], frame["y"] * root, rcond=None)[0]
    plain = clustered(frame.assign(e=residuals * (2 - frame["w"] / raked.weights))).total("e")
    assert_allclose(raked.total("y", variance="second_order").se, plain.se, rtol=1e-10)


def test_crossed_and_redundant_margins_are_met_and_have_no_variance():
    frame = survey()
    known = frame.assign(w=frame["w"] * (1 + frame["x"] / 10))
    margins = {key: known.groupby(key.split(":"))["w"].sum() for key in ("age:sex", "sex:area", "age")}
    raked = clustered().rake(margins)
    for key, counts in margins.items():
        assert_allclose(sums(raked, key), counts, rtol=1e-9)
    assert_no_variance(raked.total("~age + sex + area"))
    assert_no_variance(raked.total("sex", by="area"))


def test_thousands_of_levels(monkeypatch):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"a": rng.integers(1500, size=20_000), "b": rng.integers(700, size=20_000)})
    frame = frame.assign(c=frame["a"] % 7, d=rng.integers(3, size=20_000), y=rng.normal(size=20_000))
    known = pd.Series(rng.uniform(5, 15, 20_000))
    margins = {name: known.groupby(frame[name]).sum() for name in "abc"}
    raked = ps.SurveyDesign(frame.assign(w=10), weights="w").rake(margins)
    assert_no_variance(raked.subset("b < 300").total("I(a > -1)"))
    joint = raked.mean("y", by="d").se
    assert joint[1] == pytest.approx(raked.subset("d == 1").mean("y").se.iloc[0], rel=1e-9)
    monkeypatch.setattr(_raking, "DENSE_CELLS", 0)
    assert_allclose(raked.mean("y", by="d").se, joint, rtol=1e-9)
    assert ps.SurveyDesign(frame.assign(w=10), weights="w").rake(margins, bounds=(0.65, 1.4)).report.converged


def test_margins_that_nearly_coincide_converge():
    frame = pd.DataFrame({"a": [0, 0, 1, 1], "b": [0, 1, 0, 1], "w": [5000, 1, 1, 5000]})
    raked = ps.SurveyDesign(frame, weights="w").rake({"a": {0: 5003, 1: 4999}, "b": {0: 5000, 1: 5002}})
    w = raked.weights
    assert w[1] - w[2] == pytest.approx(3, rel=1e-5)  # A difference of counts near 5,000, each good to 1e-10.
    assert w[0] * w[3] / (w[1] * w[2]) == pytest.approx(5000**2)


def test_shares_keep_the_sum_of_the_weights_unless_a_total_is_given():
    shares = {"age": {"mid": 30, "old": 30, "young": 40.2}, "sex": {"f": 0.5, "m": 0.5}}
    assert clustered().rake(shares, shares=True).weights.sum() == pytest.approx(survey()["w"].sum())
    assert_allclose(sums(clustered().rake(shares, shares=True, total=80), "sex"), 40)


def test_trimming_inside_the_iteration_meets_margins_and_limits():
    raked, frame = clustered().rake(MARGINS, lower=12, upper=38), survey()
    assert_allclose(raked.report.weight_range, (12, 38))
    assert_allclose(sums(raked, "age"), list(AGES.values()), rtol=1e-9)
    assert_allclose(sums(raked, "sex"), list(SEXES.values()), rtol=1e-9)
    free = raked.weights.between(12.001, 37.999)
    factors = np.log(raked.weights / frame["w"])[free].groupby([frame["age"], frame["sex"]])
    assert factors.std().max() < 1e-12
    assert factors.mean().unstack().diff(axis=1)["m"].std() < 1e-12


def test_labels_of_any_type_and_rows_in_any_order_give_the_same_weights():
    frame = survey()
    expected = clustered().rake({"psu": {1: 900, 2: 900, 3: 1000, 4: 900}, **MARGINS}).weights
    other = frame.astype({"age": pd.CategoricalDtype(["young", "none", "old", "mid"]), "psu": "int8"})
    other = other.assign(psu=other["psu"] * 3 - 7).sample(frac=1, random_state=1)
    weights = clustered(other).rake({"psu": {5: 900, 2: 1000, -1: 900, -4: 900}, **MARGINS}).weights
    assert_allclose(weights.sort_index(), expected, rtol=1e-12)


def test_rows_without_weight_need_no_label_and_keep_none():
    frame = survey()
    frame.loc[frame["w0"] == 0, "age"] = None
    raked = clustered(frame, weights="w0").rake(MARGINS, upper=50)
    assert ((raked.weights == 0) == (frame["w0"] == 0)).all()
    assert_no_variance(raked.total("sex"))


def test_totals_that_differ_by_rounding_are_scaled_to_the_first():
    raked = clustered().rake({"age": AGES, "sex": {"f": 1920, "m": 1781}})
    assert raked.weights.sum() == pytest.approx(3700)
    assert "rounding" in raked.report.notes[0]


def test_the_report():
    design = clustered().rake(MARGINS).trim(upper=45)
    design = pickle.loads(pickle.dumps(design))
    raking, weights = design.reports[0], clustered().rake(MARGINS).weights
    factors = weights / survey()["w"]
    assert raking.converged and raking.misfit <= 1e-10
    assert_allclose(raking.factor_range, (factors.min(), factors.max()))
    assert raking.kish == pytest.approx(1 + weights.var(ddof=0) / weights.mean() ** 2)
    assert design.report.kish_before == raking.kish > design.report.kish
    assert raking.to_frame().loc[("age", "old"), "sample"] == (survey()["age"] == "old").sum()
    assert "Kish" in repr(raking) and "<table" in raking._repr_html_()
    assert clustered().report is None


@pytest.mark.parametrize(
    ("margins", "options", "message"),
    [
        ({"age": AGES, "sex": {"f": 2000, "m": 1800}}, {}, "'age' adds to 3,700, 'sex' adds to 3,800"),
        ({"age": {**AGES, "child": 5}}, {}, "margin 'age' has a target for 'child', but no respondents"),
        ({"age": {"mid": 1, "old": 2}}, {}, "'age' 'young', for which the population count is absent"),
        ({"sex": {"f": 0.5, "m": 0.5}}, {}, "shares=True"),
        (MARGINS, {"bounds": (0.9, 2)}, "bounds cannot be met: 'age' 'old'"),
        (MARGINS, {"upper": 25}, "bounds cannot be met: 'age' 'young'"),
        (
            {"age": AGES, "sex": {"f": 1600, "m": 2100}},
            {"bounds": (0.69, 1.2)},
            "did not converge within the bounds.*'sex'",
        ),
        (
            MARGINS,
            {"max_iter": 1},
            "did not converge in 1 iteration: it misses 'age' by .* at '.*Raise max_iter",
        ),
        (MARGINS, {"bounds": (2, 1)}, "above the lower"),
        (MARGINS, {"bounds": 3}, "must be a pair"),
        (MARGINS, {"bounds": (0.5, 2), "lower": 30}, "cannot reach"),
        (MARGINS, {"total": 5}, "goes with shares=True"),
        (MARGINS, {"unknown": "n/a"}, "No margin has a count labelled 'n/a'"),
        (MARGINS, {"tol": 0}, "tol=0"),
        ([AGES], {}, "must be a dict"),
        ({"gappy": {1: 1}}, {}, "'gappy' has .* missing margin labels"),
    ],
)
def test_bad_input(margins, options, message):
    with pytest.raises(ps.SurveyError, match=message):
        clustered().rake(margins, **options)


def test_variables_that_coincide_cannot_meet_different_targets():
    design = ps.SurveyDesign(pd.DataFrame({"tenure": list("oorr"), "dwelling": list("hhff")}))
    with pytest.raises(ps.SurveyError, match=r"did not converge.*'tenure' by 100% at 'r'"):
        design.rake({"tenure": {"o": 700, "r": 300}, "dwelling": {"f": 600, "h": 400}})


def test_margins_that_force_a_cell_to_nothing_are_warned_of():
    design = ps.SurveyDesign(pd.DataFrame({"a": [0, 0, 1], "b": [0, 1, 1]}))
    with pytest.warns(ps.SurveyWarning, match="1 row no weight, or next to none"):
        design.rake({"a": {0: 50, 1: 50}, "b": {0: 50, 1: 50}})
