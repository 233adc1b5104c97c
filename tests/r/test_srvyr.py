import json
import pickle

import numpy as np
import pandas as pd
import pytest

import postsurvey as ps
from postsurvey import r
from postsurvey.tables._labels import label_text
from tests.r.cases import REFERENCE, namespace
from tests.r.pipelines import SAMPLES, every_pipeline

NAMES, PIPELINES = namespace(), dict(every_pipeline())
TABLES = dict(map(json.loads, (REFERENCE / "pipelines.jsonl").read_text(encoding="utf-8").splitlines()))
S = NAMES["s"]


def design(kind="clusters"):
    return eval(SAMPLES[kind], dict(NAMES))


@pytest.mark.filterwarnings("ignore::postsurvey.SurveyWarning")
@pytest.mark.parametrize("name", TABLES)
def test_pipeline_gives_srvyrs_table(name):
    found = eval(PIPELINES[name], dict(NAMES))
    assert list(found) == list(TABLES[name])
    for column, expected in TABLES[name].items():
        if any(isinstance(each, str) for each in expected):
            assert [None if pd.isna(each) else label_text(each) for each in found[column]] == expected
        else:  # R finds a logit interval by iteration, and leaves about 1e-8 for a standard error of 0.
            np.testing.assert_allclose(found[column].astype(float), np.array(expected, float), 1e-6, 1e-7)


def test_the_verbs_leave_a_design_that_survives_other_functions():
    grouped = design().group_by("sex")
    d = r.as_survey_rep(r.update(r.subset(grouped, "x > 3"), gap="y - x"))
    d = pickle.loads(pickle.dumps(r.postStratify(d, "~age", NAMES["ages"])))
    assert isinstance(d, ps.ReplicateDesign) and "Groups" in repr(d) and "Groups" not in repr(d.ungroup())
    found = d.summarise(gap="survey_mean(gap)")
    np.testing.assert_allclose(found["gap_se"], r.SE(r.svyby("~gap", "~sex", d, r.svymean)), rtol=1e-12)
    assert "gap" not in grouped.variables


def test_group_columns_keep_their_types():
    kinds = pd.Categorical(S["vote"], ["c", "none", "a", "b"], ordered=True)
    d = design().mutate(kind=kinds, count=S["rooms"].astype("Int64").where(S["id"] > 5))
    found = d.group_by("kind", "count").survey_tally()
    assert found["kind"].dtype == kinds.dtype and found["count"].dtype == "Int64"
    assert found["kind"].iloc[0] == "c" and found[["kind", "count"]].iloc[-1].isna().all()
    assert found["n"].sum() == pytest.approx(S["w"].sum())


def test_outside_values_come_only_from_env():
    keep, d = ["old", "mid"], design()
    found = d.filter("age %in% keep", env={"keep": keep}).summarise(
        "across(all_of(names), ~ survey_mean(.x > limit))", env={"names": ["x", "y"], "limit": 12, "y": 0}
    )
    expected = d.filter("age != 'young'").summarise(x="survey_mean(x > 12)", y="survey_mean(y > 12)")
    pd.testing.assert_frame_equal(found, expected)
    with pytest.raises(ps.FormulaError, match=r"no column 'keep'.*env="):
        d.filter("x > 0", env={"keep": keep}).filter("age %in% keep")


@pytest.mark.parametrize(
    ("selection", "names"),
    [
        ("starts_with('N')", "N1 N2"),
        ("starts_with('n')", "N1 N2"),
        ("c(y, x:rooms)", "y x rooms"),
        ("matches('^[mr][12]$') & !ends_with('2')", "m1 r1"),
        ("where(is.character) & contains('o')", "lone owns vote"),
        ("any_of(c('z', 'absent')) | 1:2", "z h psu"),
        ("-(psu:r8)", "h"),
    ],
)
def test_selections(selection, names):
    assert list(design().select(selection).variables) == names.split()


def test_if_any_and_if_all_join_conditions():
    d = design().filter("if_all(c(z, vote), ~ !is.na(.x))", "if_any(c(x, z), ~ between(.x, 9, 14))")
    assert len(d) == len(S.dropna(subset=["z", "vote"]).query("9 <= x <= 14 or 9 <= z <= 14"))


def test_dropping_the_weights_column_does_not_expose_the_weights():
    frame = S[["y", "w"]].copy()
    designs = (
        r.as_survey(frame, weights="w").select("y"),
        r.svydesign("~1", variables="~y", weights="~w", data=frame),
    )
    frame.loc[0, "w"] = 1e6
    assert [d.weights.iloc[0] for d in designs] == [S["w"].iloc[0]] * 2


def test_labels_follow_a_renamed_column():
    frame = S[["y", "w"]].copy()
    frame.attrs["variable_labels"] = {"y": "Pay", "w": "Weight"}
    d = r.as_survey(frame, weights="w").select(w="y")
    assert d.variables.attrs["variable_labels"] == {"w": "Pay"}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ('d.summarise(a="1 - survey_mean(y)")', "not give the result's precision"),
        ('d.summarise(a="survey_total(x) / survey_total(y)")', "not give the result's precision"),
        ("""d.summarise(a="100 * survey_mean(y, vartype = 'var')")""", "not give the result's precision"),
        ('d.summarise(a="survey_mean(z)")', "na_rm=True"),
        ('d.summarise(a="survey_mean(y > 40, proportion = TRUE, df = 3)")', "no effect"),
        ('calibrated.filter("x > 9").summarise(a="n()")', r"115 rows and not the subset's 76.*unweighted"),
        ('subset(calibrated.filter("x > 9"), "y > mean(y)")', "115 rows"),
        ("as_survey_rep(s, repweights=\"starts_with('r')\", weights='w')", "'rooms' beside the replicates"),
    ],
)
def test_figures_of_srvyr_that_mislead_bring_a_warning(call, message):
    with pytest.warns(ps.SurveyWarning, match=message):
        eval(call, NAMES | {"d": design(), "calibrated": design("calibrated")})


@pytest.mark.filterwarnings("error")
def test_rescaling_a_summary_brings_none():
    found = design().summarise(a="survey_mean(y)", b="if_else(n() < 9, NA, round(100 * a / 4, 9))")
    assert found["b_se"].item() == pytest.approx(25 * found["a_se"].item())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ('d.summarise(a="y")', "a value for each row"),
        ('d.summarise(a="survey_mean(sex)")', "group_by"),
        ('d.summarise(a="survey_mean(y, weights = w)")', "'weights'"),
        ('d.summarise(a="survey_old_median(y)")', "survey_median"),
        ('d.summarise(y="mean(y)", s="sd(y)")', "earlier summary"),
        ('d.summarise(y="survey_mean(y)", t="survey_total(y)")', "earlier summary"),
        ('d.summarise("survey_mean(y)", "survey_mean(x)")', "no name"),
        ('d.summarise("across(x:y, function(v) survey_mean(v))")', r"~ f\(.x\)"),
        ("d.summarise(a=3)", "in quotes"),
        ('d.group_by("sex").summarise(sex="n()")', "grouping variable"),
        ('d.group_by("sex").cascade(n="n()", _fill="f")', "a value of 'sex'"),
        ('d.group_by("sex").ungroup("sex")', "all groups"),
        ('d.rename(x="y")', "Two columns"),
        ("""d.mutate(a="case_when(y > 1 ~ 'a', TRUE ~ 0)")""", "text with numbers"),
        ('as_survey_rep(s, repweights="r[0-9]", weights="w")', "matches"),
        ("""as_survey_design(s, weights="starts_with('q')")""", "selects no column"),
        ("as_survey_rep(d, scale=2)", "scale="),
    ],
)
def test_what_does_not_port_is_an_error(call, message):
    with pytest.raises(ps.SurveyError, match=message):
        eval(call, NAMES | {"d": design()})
