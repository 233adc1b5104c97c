"""What crosstab, describe and models make of awkward samples."""

import re
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import postsurvey as ps
from postsurvey import publish
from tests.close import assert_close
from tests.samples import AGES, SEXES, clustered, survey

FRAME = survey().assign(high=lambda f: f.y > 30, code=lambda f: 1 + (f.y > 22) + (f.y > 31))
FRAME["women_only"] = FRAME.age.where(FRAME.sex == "f")
FRAME["place"] = np.where((FRAME.stratum == 1) & (FRAME.psu == 1), "lone", "rest")
DESIGN = clustered(FRAME)
ADJUSTED = {
    "raked": lambda: DESIGN.rake({"age": AGES, "sex": SEXES}),
    "poststratified subset": lambda: DESIGN.poststratify("~age", AGES).subset("x > 5"),
    "raked replicates": lambda: DESIGN.with_replicates("bootstrap", 30, rng=1).rake(
        {"age": AGES, "sex": SEXES}
    ),
    "bell_mccaffrey": lambda: DESIGN.with_variance("bell_mccaffrey"),
}


def poll(sizes, shares):
    """Groups of given sizes, with exactly the given shares saying yes."""
    says = np.concatenate([np.arange(n) < round(n * p) for n, p in zip(sizes, shares, strict=True)])
    return ps.SurveyDesign(pd.DataFrame({"g": np.repeat(np.arange(len(sizes)), sizes), "says": says}))


class TestCrosstab:
    @pytest.mark.parametrize("name", ADJUSTED)
    @pytest.mark.parametrize("adjust", ["holm", "fdr"])
    def test_it_agrees_with_the_designs_own_estimates_and_pairs(self, name, adjust):
        design = ADJUSTED[name]()
        table = publish.crosstab(design, "code", by="age", level=0.4, adjust=adjust, min_base=0)
        found = table.to_frame().query("by == 'age'").set_index(["group", "answer"]).sort_index()
        own = design.mean("factor(code)", by="age")
        assert_close(found[["percent", "se"]] / 100, own.to_frame()[["estimate", "se"]])
        letters, expected = dict(zip(sorted(AGES), "ABC", strict=True)), set()
        for (answer, a, b), pair in own.pairwise(adjust).query("pvalue < 0.6").iterrows():
            expected.add((a, answer[-1], letters[b]) if pair.estimate > 0 else (b, answer[-1], letters[a]))
        assert {
            (*cell, each) for cell, marks in found.higher_than.items() for each in marks.split()
        } == expected
        assert expected

    def test_each_question_has_its_own_base_and_a_group_not_asked_is_no_trouble(self):
        with warnings.catch_warnings(action="error"):
            table = publish.crosstab(DESIGN, "~women_only + high", by="sex")
        found = table.to_frame().groupby(["question", "group"]).first()
        women = FRAME.w[FRAME.sex == "f"]
        assert found.base["women_only"].to_dict() == {"Total": len(women), "f": len(women), "m": 0}
        assert found.base["high", "Total"] == len(FRAME) and np.isnan(found.percent["women_only", "m"])
        assert_close(found.effective_base["high", "f"], women.sum() ** 2 / (women**2).sum())
        assert "Missing or not asked" in repr(table)

    def test_missing_answers_can_be_an_answer(self):
        found = publish.crosstab(DESIGN, "women_only", missing="include").to_frame().set_index("answer")
        assert_close(found.percent["No answer"], 100 * np.average(FRAME.sex == "m", weights=FRAME.w))

    def test_rows_without_a_banner_value_count_in_the_total_and_the_notes(self):
        table = publish.crosstab(DESIGN, "high", by="women_only")
        assert table.to_frame().base.max() == len(FRAME)
        assert "women_only: unknown for 71 respondents, in no group." in table.notes

    def test_categories_keep_their_order_and_only_a_question_keeps_unused_ones(self):
        ordered = pd.Categorical(FRAME.age, ["young", "nobody", "old", "mid"])
        found = publish.crosstab(DESIGN.assign(a=ordered, b=ordered), "~a + high", by="b").to_frame()
        assert list(found.answer.unique()) == ["young", "nobody", "old", "mid", "Yes", "No"]
        assert list(found.group.unique()) == ["Total", "young", "old", "mid"]

    def test_a_question_is_not_tested_against_itself(self):
        found = publish.crosstab(DESIGN, "factor(sex)", by="~sex + sex:high", min_base=0).to_frame()
        assert set(found.higher_than) == {""} and set(found.query("by != 'Total'").percent) == {0, 100}

    def test_nobody_in_a_small_group_is_not_taken_for_certainty(self):
        def marks(design):
            return publish.crosstab(design, "says", by="g").to_frame().higher_than[2]

        assert marks(poll([30, 100], [0, 0.08])) == ""  # Fisher's exact test gives 0.2, and Wald's 0.004.
        assert marks(poll([30, 100], [0, 0.4])) == marks(poll([30, 100], [0, 1])) == "A"

    def test_letters_go_on_past_z_and_many_answers_are_taken_in_parts(self):
        design = poll([40] * 30, [0.1] * 29 + [0.9]).assign(wide=np.arange(1200) % 20)
        table = publish.crosstab(design, "~says + wide", by="g")
        found = table.to_frame()
        assert found.letter[30] == "AD" and found.higher_than[30].split()[-4:] == ["Z", "AA", "AB", "AC"]
        assert "A\N{EN DASH}AC" in repr(table)
        assert_close(found.query("question == 'wide'").percent, np.full(20 * 31, 5))

    def test_thin_columns_are_marked_untested_and_hidden_on_request(self):
        design = poll([20, 100], [0.05, 0.9])
        found = publish.crosstab(design, "says", by="g").to_frame()
        assert list(found.thin[:3]) == [False, True, False] and set(found.higher_than) == {""}
        assert " 5% †" in repr(publish.crosstab(design, "says", by="g"))
        assert " 5%" not in repr(publish.crosstab(design, "says", by="g", suppress=True))

    def test_a_group_in_one_psu_is_thin_and_warned_of_once(self):
        with pytest.warns(ps.SurveyWarning, match="'lone'.*single row or PSU.*'age', 'sex'") as caught:
            table = publish.crosstab(DESIGN, "~high + age + sex", by="place", min_base=0)
        assert len(caught) == 1 and caught[0].filename == __file__ and str(caught[0].message) in table.notes
        assert table.to_frame().query("thin").group.unique().tolist() == ["lone"]

    @pytest.mark.filterwarnings("ignore:Calibration gives")
    def test_percents_that_negative_weights_put_out_of_range_are_warned_of(self):
        design = DESIGN.calibrate("~x", {"Intercept": 3700, "x": 12000})
        with pytest.warns(ps.SurveyWarning, match="'high' outside 0 to 100%"):
            publish.crosstab(design, "high", by="sex")

    def test_terms_keep_the_order_in_which_they_were_written(self):
        found = publish.crosstab(DESIGN, "~high:place + code", by="~sex:high + age").to_frame()
        assert list(found.by.unique()) == ["Total", "sex:high", "age"]
        assert list(found.question.unique()) == ["high:place", "code"]

    def test_a_share_that_only_rounds_to_none_or_all_is_a_bound(self):
        table = publish.crosstab(poll([300, 300], [1 / 300, 0]), "says", by="g")
        assert re.findall(r"\S*\d%", repr(table))[:6] == ["<1%", "<1%", "0%", ">99%", ">99%", "100%"]
        assert "1 (<0.1%)" in repr(publish.describe(poll([3000], [1 / 3000]), "says"))

    def test_a_column_that_lacks_a_band_leaves_the_others_standardized(self):
        rare = (FRAME.age == "old") & (FRAME.index % 3 == 0)
        design = DESIGN.assign(group=FRAME.sex.where(~rare, "x"))
        with pytest.warns(ps.SurveyWarning, match="column 'x' of 'group' has no row in some band"):
            found = publish.crosstab(design.standardize("age", AGES), "high", by="group").to_frame()
        rest = design.subset("group != 'x'").standardize("age", AGES, over="group").mean("high", by="group")
        assert_close(found[["percent", "se"]][1:3] / 100, rest.to_frame()[["estimate", "se"]])
        assert np.isnan(found.percent[3]) and found.thin[3] and found.base[3] == rare.sum()

    def test_a_question_for_some_ages_has_a_footnote_on_its_standard(self):
        design = DESIGN.assign(late=FRAME.high.where(FRAME.age != "young")).standardize("age", AGES)
        with pytest.warns(ps.SurveyWarning, match="other levels only"):
            text = publish.crosstab(design, "~high + late").to_markdown()
        assert (
            text.count("known and standardized") == 1
            and "late: known and standardized only in mid, old." in text
        )

    @pytest.mark.parametrize("over", [None, "sex", "I(stratum == 1)"])
    def test_every_column_of_a_standardized_design_is_standardized(self, over):
        with warnings.catch_warnings(action="error"):
            table = publish.crosstab(DESIGN.standardize("age", AGES, over), "I(gappy > 30)", by="~sex + age")
            first = publish.describe(DESIGN.standardize("age", AGES, over), "I(gappy > 30)", by="sex")
        own = [
            each.mean("I(gappy > 30)", by=by, dropna=True).to_frame()
            for each, by in [
                (DESIGN.standardize("age", AGES), None),
                (DESIGN.standardize("age", AGES, over="sex"), "sex"),
                (DESIGN, "age"),
            ]
        ]
        found = table.to_frame().query("answer == 'Yes'")[["percent", "se"]] / 100
        assert_close(found, np.vstack([each[["estimate", "se"]] for each in own]))
        assert_close(first.to_frame()[["percent", "se"]] / 100, found[:3])
        assert "Weights: standardized by age (mid, old, young) in each column." in table.notes

    @pytest.mark.parametrize(
        ("arguments", "message"),
        [
            ({"questions": "y"}, "'y' has 152 levels.*cut"),
            ({"design": FRAME}, "takes a design, not a DataFrame"),
            ({"level": 95}, "between 0 and 1"),
            ({"adjust": "tukey"}, "'holm'"),
            ({"digits": -1}, "digits=-1"),
            ({"min_base": "30"}, "min_base"),
            ({"labels": {"high": {1: "a"}}}, "value_labels="),
            ({"by": "I(x * NA)"}, "missing in every row"),
        ],
    )
    def test_mistakes(self, arguments, message):
        with pytest.raises(ps.SurveyError, match=message):
            publish.crosstab(**{"design": DESIGN, "questions": "high", **arguments})


class TestLabels:
    @pytest.fixture
    def labelled(self):
        frame = FRAME.copy()
        frame.attrs = {
            "variable_labels": {"code": "Grade"},
            "value_labels": {"code": {1.0: "Low", 2.0: "Mid"}},
        }
        return clustered(frame)

    def test_they_survive_subsets_new_columns_and_weighting(self, labelled):
        design = labelled.assign(z="x + 1").with_replicates("jackknife").rake({"age": AGES}).subset("z > 2")
        found = publish.crosstab(design, "factor(code)").to_frame()
        assert list(found.answer) == ["Low", "Mid", "3"] and set(found.question_label) == {"Grade"}

    def test_a_replaced_column_loses_them(self, labelled):
        assert list(publish.crosstab(labelled.assign(code="4 - code"), "code").to_frame().answer) == list(
            "123"
        )
        assert labelled.frame.attrs["variable_labels"] == {"code": "Grade"}

    def test_the_callers_go_first_and_shared_ones_are_told_apart(self, labelled):
        table = publish.crosstab(labelled, "code", labels={"code": "A\nB"}, value_labels={"code": {3: "Mid"}})
        assert list(table.to_frame().answer) == ["Low", "Mid (2)", "Mid (3)"] and "A B" in repr(table)

    def test_a_mean_over_labelled_codes_is_warned_of(self, labelled):
        with pytest.warns(ps.SurveyWarning, match="codes with labels.*'Low'"):
            publish.describe(labelled, "code")
        assert len(publish.describe(labelled, "code", value_labels={"code": {3: "High"}}).to_frame()) == 3


class TestDescribe:
    @pytest.mark.parametrize("name", ADJUSTED)
    def test_it_agrees_with_the_designs_own_estimates_and_tests(self, name):
        design = ADJUSTED[name]()
        table = publish.describe(design, "~gappy + factor(code)", by="sex", overall=False)
        found = table.to_frame()
        assert_close(
            found[["mean", "se"]][:2], design.mean("gappy", "sex", dropna=True).to_frame().iloc[:, :2]
        )
        assert_close(found.pvalue[2], design.chisq("~code + sex").pvalue)
        if name != "bell_mccaffrey":  # There the t-test has the degrees of freedom of the difference.
            assert_close(found.pvalue[0], design.ttest("gappy ~ sex", dropna=True).pvalue)

    def test_standardized_differences_follow_their_definitions(self):
        found = publish.describe(DESIGN, "~y + high + age", by="sex", overall=False).to_frame()
        y, high, age = (found[found.variable == name] for name in ("y", "high", "age"))
        assert_close(y.smd.iloc[0], np.ptp(y["mean"]) / np.sqrt((y.sd**2).mean()))
        p = high.percent / 100
        assert_close(high.smd.iloc[0], np.ptp(p) / np.sqrt((p * (1 - p)).mean()))
        p, q = age.percent.to_numpy().reshape(3, 2)[1:].T / 100
        spread = (np.diag(p + q) - np.outer(p, p) - np.outer(q, q)) / 2
        assert_close(age.smd.iloc[0], np.sqrt((p - q) @ np.linalg.solve(spread, p - q)))

    def test_groups_with_no_level_in_common_are_infinitely_far_apart(self):
        assert publish.describe(DESIGN.assign(copy="sex"), "copy", by="sex").to_frame().smd[0] == np.inf

    def test_what_cannot_be_tested_has_no_p_value(self):
        with pytest.warns(ps.SurveyWarning) as caught:
            found = publish.describe(DESIGN, "~high + y + x", by="place", medians="x").to_frame()
        assert found.pvalue.isna().all() and len(caught) == 2
        with pytest.warns(ps.SurveyWarning, match="'five' has no p-value"):
            table = publish.describe(DESIGN.assign(five=5.0), "~five + sex + women_only", by="sex")
        assert table.to_frame().pvalue.isna().all() and "5.0 (0.0)" in repr(table)

    def test_missing_values_are_counted_by_group(self):
        found = publish.describe(DESIGN, "gappy", by="sex").to_frame()
        assert list(found.missing) == [23, *FRAME.gappy.isna().groupby(FRAME.sex).sum()]

    @pytest.mark.parametrize(
        ("arguments", "message"),
        [
            ({"by": "~sex + age"}, "colon"),
            ({"medians": "x"}, "not among"),
            ({"medians": "age"}, "holds labels"),
        ],
    )
    def test_mistakes(self, arguments, message):
        with pytest.raises(ps.SurveyError, match=message):
            publish.describe(DESIGN, "~y + age", **arguments)


class TestModels:
    def test_each_model_shows_its_own_reference_level_and_size(self):
        fits = [
            DESIGN.glm(f, family="binomial", dropna=True)
            for f in ("high ~ age", "I(gappy > 30) ~ relevel(age, 'old')")
        ]
        found = publish.models(fits, True).to_frame()
        assert found.query("reference")[["level", "estimate", "n"]].to_numpy().tolist() == [
            ["mid", 1, 154],
            ["old", 1, 131],
        ]
        assert list(found.level[1:4]) == list(found.level[5:]) == sorted(AGES)

    @pytest.mark.parametrize(
        ("formula", "family", "outcome", "measure"),
        [
            ("sex ~ x", "binomial", "sex: m", "Odds ratio"),
            ("relevel(sex, 'm') ~ x", "binomial", "sex: f", "Odds ratio"),
            ("high ~ x", "poisson", "high: Yes", "Risk ratio"),
            ("code ~ x", "poisson", "code", "Rate ratio"),
            ("log(y) ~ x", "gaussian", "log(y)", "Ratio of geometric means"),
        ],
    )
    def test_it_says_what_is_modelled(self, formula, family, outcome, measure):
        table = publish.models(DESIGN.glm(formula, family=family), True)
        assert table.to_frame().loc[0, ["outcome", "measure"]].tolist() == [outcome, measure]
        assert outcome in repr(table) and "Intercept" not in repr(table)

    def test_exponentials_that_are_no_ratios_are_warned_of(self):
        with pytest.warns(ps.SurveyWarning, match="not logarithms"):
            assert "exp(coefficient)" in repr(publish.models(DESIGN.glm("y ~ x"), True))

    def test_every_coefficient_of_interactions_splines_and_domains_has_its_own_cell(self):
        fit = DESIGN.glm("y ~ high*age + poly(x, 2)", by="sex")
        found = publish.models(fit).to_frame().query("not reference")
        assert_close(np.sort(found.estimate), np.sort(fit.params))
        assert found.groupby("model").n.first().to_dict() == {"sex: f": 83, "sex: m": 71}

    def test_levels_without_a_reference_are_explained(self):
        table = publish.models(DESIGN.glm("y ~ 0 + age"))
        assert "no intercept" in table.notes[-1] and not table.to_frame().reference.any()

    def test_any_fit_with_the_same_members_will_do(self):
        fit = DESIGN.glm("y ~ x")
        other = SimpleNamespace(
            **{name: getattr(fit, name) for name in ("params", "bse", "pvalues", "confint", "nobs")}
        )
        assert_close(
            publish.models({"Other": other}, level=0.9).to_frame()[["lower", "upper"]], fit.confint(0.9)
        )

    def test_mistakes(self):
        with pytest.raises(ps.SurveyError, match="takes a fit"):
            publish.models([DESIGN.mean("y")])
        with pytest.raises(ps.SurveyError, match="2 values for 1"):
            publish.models(DESIGN.glm("y ~ x"), [True, False])


def test_only_a_natural_logarithm_gives_ratios_of_geometric_means():
    found = publish.models(DESIGN.glm("log(y) ~ sex"), exponentiate=True).to_frame().iloc[-1]
    means = np.exp(DESIGN.mean("log(y)", by="sex").estimate)
    assert_close(found.estimate, means["m"] / means["f"])
    assert found.measure == "Ratio of geometric means"
    with pytest.warns(ps.SurveyWarning, match="no ratios"):
        assert "geometric" not in repr(publish.models(DESIGN.glm("log(y, 10) ~ sex"), exponentiate=True))


def test_an_intercept_is_not_shown_as_an_odds_ratio():
    fits = [DESIGN.glm("high ~ sex", "binomial"), DESIGN.glm("y ~ sex")]
    for intercept, count in (None, 1), (True, 2):
        text = publish.models(fits, [True, False], intercept=intercept).to_markdown()
        assert next(line for line in text.splitlines() if "Intercept" in line).count("(") == count


def test_a_fit_names_its_standard_and_the_label_of_its_outcomes_code():
    fit = DESIGN.standardize("age", AGES, over="sex").glm("I(code == 3) ~ sex", "binomial")
    text = publish.models(fit, labels={"code": "Health"}, value_labels={"code": {3: "Good"}}).to_markdown()
    assert "Outcome: Health = Good." in text
    assert "Weights: standardized by age (mid, old, young), within each sex." in text
