import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import postsurvey as ps
from postsurvey import sampling

AGES, SEXES = {"18-34": 3000, "35-64": 5000, "65+": 2000}, {"f": 5200, "m": 4800}
pytestmark = pytest.mark.filterwarnings("ignore::postsurvey.SurveyWarning")


@pytest.fixture(scope="module")
def frame():
    rng, n = np.random.default_rng(3), 240
    return pd.DataFrame(
        {
            "h": np.arange(n) // 40,
            "psu": np.arange(n) // 10,
            "age": rng.choice(list(AGES), n, p=[0.2, 0.5, 0.3]),
            "sex": rng.choice(list(SEXES), n, p=[0.6, 0.4]),
            "x": rng.uniform(1, 3, n),
            "w": rng.uniform(30, 50, n),
        }
    )


@pytest.fixture(scope="module")
def design(frame):
    return ps.SurveyDesign(frame, strata="h", clusters="psu", weights="w")


def topics(diagnosis):
    return diagnosis.to_frame()["topic"].tolist()


def shares(design, name):
    return (design.weights.groupby(design.frame[name]).sum() / design.weights.sum()).to_numpy()


def srs(counts, weights=10):
    return ps.SurveyDesign(
        pd.DataFrame({"g": np.repeat(list(counts), list(counts.values()))}), weights=weights
    )


def test_a_sound_design_has_no_findings(design, frame):
    diagnosis, w = design.diagnose(), frame["w"]
    assert topics(diagnosis) == [] and diagnosis.balance.empty and diagnosis.cells.empty
    assert diagnosis.n_effective == pytest.approx(w.sum() ** 2 / (w**2).sum())
    assert (diagnosis.estimator, diagnosis.variance) == ("T_HT", "bell_mccaffrey")  # Its PSUs are few.
    assert np.isnan(diagnosis.chance_empty) and "No findings" in repr(diagnosis)


@pytest.mark.parametrize(
    "adjust",
    [
        lambda d: d.rake({"age": AGES, "sex": SEXES}),
        lambda d: d.calibrate({"age": AGES, "sex": SEXES}),
        lambda d: d.poststratify("age", AGES).poststratify("sex", SEXES),
        lambda d: d.rake({"age": AGES, "sex": SEXES}).trim(upper=60),
        lambda d: d.poststratify("age", AGES).rake({"sex": SEXES}),
    ],
)
def test_balance_is_the_weighted_shares(design, adjust):
    adjusted = adjust(design)
    diagnosis = pickle.loads(pickle.dumps(adjusted.diagnose()))
    for name, known in ("age", AGES), ("sex", SEXES):
        table = diagnosis.balance.loc[name]
        assert table["population"].to_dict() == pytest.approx({k: v / 10_000 for k, v in known.items()})
        np.testing.assert_allclose(table["before"], shares(design, name))
        np.testing.assert_allclose(table["after"], shares(adjusted, name))
        assert table["sample"].tolist() == design.frame[name].value_counts().sort_index().tolist()
    gap = (diagnosis.balance["after"] - diagnosis.balance["population"]).abs().max()
    assert ("balance" in topics(diagnosis)) == (gap >= 0.005)


def test_cells_are_those_of_the_design(design):
    adjusted = design.poststratify("age", AGES)
    np.testing.assert_allclose(adjusted.diagnose().cells[adjusted.cells.columns], adjusted.cells)


def test_checking_first_foretells_the_diagnosis_after(design):
    first, after = design.diagnose("age", AGES), design.poststratify("age", AGES).diagnose()
    pd.testing.assert_frame_equal(first.cells, after.cells)
    assert (first.estimator, first.variance) == (after.estimator, "bell_mccaffrey")
    assert "rake()" in design.diagnose({"age": AGES, "sex": SEXES}).advice


def test_calibrated_totals_and_what_trimming_does_to_them(design, frame):
    adjusted = design.calibrate("~x", {"Intercept": 10_000, "x": 23_000})
    totals = adjusted.diagnose().totals
    assert totals.loc["x"].tolist() == pytest.approx([frame["w"] @ frame["x"] / 23_000 - 1, 0], abs=1e-9)
    assert "miss the total of 'x'" in repr(adjusted.trim(upper=55).diagnose())


def test_an_adjusted_subset_drops_the_targets_of_the_whole(design):
    women = design.poststratify("sex", SEXES).subset("sex == 'f'")
    assert women.diagnose().balance["after"].tolist() == pytest.approx([0.52, 0.48])
    diagnosis = women.poststratify("age", {"18-34": 30, "35-64": 50, "65+": 20}, shares=True).diagnose()
    assert diagnosis.balance["after"].tolist() == pytest.approx([0.3, 0.5, 0.2])
    np.testing.assert_allclose(diagnosis.balance["before"], shares(design.subset("sex == 'f'"), "age"))
    assert diagnosis.weights["rows"].tolist() == [len(women)] * 2


def test_collapsing_shows_the_balance_that_it_gave_up():
    adjusted = srs({1: 2, 2: 18, 3: 20}).poststratify("g", {1: 80, 2: 120, 3: 200}, collapse=5)
    diagnosis = adjusted.diagnose()
    assert diagnosis.balance["after"].tolist() == pytest.approx([0.05, 0.45, 0.5])
    assert topics(diagnosis) == ["merged cells", "balance"]


@pytest.mark.parametrize(
    ("counts", "known", "topic", "words"),
    [
        ({"a": 30}, {"a": 270, "b": 30}, "empty cells", "'b' of 'g', or 10.0% of the population"),
        ({"a": 30, "b": 1}, {"a": 300, "b": 10}, "single units", "'b' of 'g'"),
        ({"a": 30, "b": 4}, {"a": 300, "b": 40}, "thin cells", "fewer than 10 rows in the cell 'b' of 'g'"),
        ({"a": 90, "b": 10}, {"a": 600, "b": 400}, "extreme factors", "'b' of 'g' is 4.0 times"),
        ({"a": 30, "b": 30}, {"a": 3000, "b": 3000}, "scale of weights", "add to 600"),
        ({"a": 30, "b": 30}, {"a": 20, "b": 580}, "population counts", "below the sample size for 'a'"),
        ({"a": 3, "b": 3}, {"a": 30, "b": 30}, "degrees of freedom", "5 degrees"),
    ],
)
def test_each_fault_is_named_with_advice(counts, known, topic, words):
    found = srs(counts).diagnose("g", known).to_frame().set_index("topic").loc[topic]
    assert words in found["finding"] and found["advice"].endswith(".")


def test_limits_set_what_is_thin():
    assert "thin cells" in topics(srs({"a": 30, "b": 20}).diagnose("g", {"a": 300, "b": 200}, limits=25))


def test_wild_and_negative_weights(design):
    wild = srs({"a": 40}, weights=[1] * 39 + [30])
    assert topics(wild.diagnose()) == ["spread of weights", "heavy weights"]
    assert (
        topics(design.calibrate("~x", {"Intercept": 10_000, "x": 29_000}).diagnose())[0] == "negative weights"
    )


@pytest.mark.parametrize(
    ("rule", "severity"), [("fail", "problem"), ("adjust", "caution"), ("remove", "caution")]
)
def test_a_lonely_psu_is_reported_not_raised(frame, rule, severity):
    design = ps.SurveyDesign(frame[30:], strata="h", clusters="psu", lonely_psu=rule)
    found = design.diagnose("age", AGES).to_frame().iloc[0]
    assert (found["severity"], found["topic"]) == (severity, "lonely PSUs") and "'h' is 0" in found["finding"]


@pytest.mark.parametrize(
    ("counts", "equal", "advised"),
    [
        ({"a": 20, "b": 12, "c": 3}, True, ("T_pst", "conditional")),
        ({"a": 20, "b": 12}, True, ("T_D", "doss")),
        ({"a": 20, "b": 12, "c": 1}, True, ("T_pst", "bell_mccaffrey")),
        ({"a": 20, "b": 12}, False, ("T_pst", "jackknife_linearization")),
        ({"a": 20, "b": 12, "c": 3}, False, ("T_pst", "jackknife")),
    ],
)
def test_the_advice_can_be_followed_without_a_warning(counts, equal, advised):
    n, known = sum(counts.values()), {"a": 200, "b": 120, "c": 30}
    design = srs(counts, 10 if equal else np.linspace(8, 12, n)).assign(y=np.sin(np.arange(n)))
    diagnosis = design.diagnose("g", known)
    assert (diagnosis.estimator, diagnosis.variance) == advised
    collapse = "collapse=True" in diagnosis.advice and diagnosis.estimator == "T_pst"
    adjusted = design.poststratify("y ~ g", known, *advised, collapse=collapse)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert adjusted.total().se.item() > 0


def test_a_known_scheme_brings_its_own_population():
    population = pd.DataFrame({"g": list("aaaaaabbbbcc"), "x": np.arange(5.0, 17)})
    scheme = sampling.Sampford(population["x"], 6)
    design = ps.SurveyDesign.from_sample(population, scheme, [0, 1, 2, 6, 7, 8])
    assert design.diagnose().variance == "v_YG"
    diagnosis = design.diagnose("g")
    assert diagnosis.cells["known"].tolist() == [6, 4, 2] and topics(diagnosis)[0] == "empty cells"


def test_replicates_keep_their_own_variance(design):
    replicated = design.with_replicates()
    for adjusted in replicated, replicated.poststratify("age", AGES), replicated.rake({"age": AGES}):
        assert adjusted.diagnose().variance == adjusted.mean("x").method
    np.testing.assert_allclose(adjusted.diagnose().balance["after"], [0.3, 0.5, 0.2])


def test_replicates_made_after_poststratifying_decide_the_variance():
    adjusted = srs({"a": 20, "b": 12}).poststratify("g", {"a": 200, "b": 120}).with_replicates()
    assert adjusted.diagnose().variance == adjusted.mean("g").method


@pytest.mark.parametrize("estimator", ["T_HT", "T_AD", "T_GREG"])
def test_every_estimator_shows_its_poststrata(design, estimator):
    adjusted = design.poststratify("age", AGES, estimator, auxiliary={"x": 20_000})
    np.testing.assert_allclose(adjusted.diagnose().balance["after"], shares(adjusted, "age"))
    later = adjusted.rake({"sex": SEXES}).diagnose().balance
    assert ("age" in later.index) == (estimator != "T_HT")


def test_labels_stay_text_in_a_notebook():
    page = srs({"<b>&": 3, "a": 30}).diagnose("g", {"<b>&": 30, "a": 300, "<i>": 9})._repr_html_()
    assert "&lt;b&gt;&amp;" in page and "<b>&" not in page and "<i>" not in page


def test_bad_calls_are_refused(design):
    with pytest.raises(ps.SurveyError, match="for one table of counts"):
        design.diagnose(population=AGES)
    with pytest.raises(ps.SurveyError, match="population's counts"):
        design.diagnose("age")
    with pytest.raises(ps.SurveyError, match="limits='x' is not a rule"):
        design.diagnose(limits="x")
    with pytest.raises(ps.SurveyError, match="nothing to diagnose"):
        design.subset("x > 9").diagnose()
