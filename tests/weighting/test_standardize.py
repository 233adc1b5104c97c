from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import postsurvey as ps
from postsurvey import r
from tests.close import assert_close

ROW = np.arange(240)
FRAME = pd.DataFrame(
    {
        "h": ROW % 6,
        "psu": ROW // 6 % 4,
        "w": 1.0 + ROW * 7 % 11,
        "sex": np.array(["f", "m"])[ROW // 7 % 2],
        "age": np.array(["20-39", "40-59", "60+"])[ROW // 5 % 3],
        "y": np.where(ROW % 13 == 0, np.nan, ROW**2 % 7 < 2),
        "x": np.sin(ROW) + 2,
        "urban": ROW // 11 % 2,
    }
)
STANDARD = {"20-39": 5, "40-59": 3, "60+": 2}
SHARES = pd.Series(STANDARD) / 10
DESIGN = ps.SurveyDesign(FRAME, strata="h", clusters="psu", weights="w")
ADJUSTED = DESIGN.standardize("~age", STANDARD, over="~sex")
R = pd.read_csv(Path(__file__).parent / "standard_reference" / "answers.csv", index_col=0)


def figures(result):
    return result.to_frame()[["estimate", "se"]]


@pytest.mark.parametrize("method", ["linearization", "jackknife"])
def test_matches_r_although_the_missing_rows_leave_afterwards(method):
    design = DESIGN.with_replicates() if method == "jackknife" else DESIGN
    expected = R.loc[[f"{method}.1", f"{method}.2"], ["estimate", "se"]]
    result = design.standardize("~age", SHARES, over="~sex").mean("y", by="sex", dropna=True)
    assert_close(figures(result), expected)
    ported = r.svystandardize(design, "~age", "~sex", [5, 3, 2], excluding_missing="~y")
    assert_close(r.svyby("~y", "~sex", ported, r.svymean, na_rm=True)[["y", "se"]], expected)


@pytest.mark.parametrize("weighting", ["none", "poststratify", "rake"])
def test_is_the_contrast_of_the_age_specific_means(weighting):
    margins = {"urban": {0: 900, 1: 600}, "sex": {"f": 700, "m": 800}}
    design = {
        "none": DESIGN,
        "poststratify": DESIGN.poststratify("urban", margins["urban"]),
        "rake": DESIGN.rake(margins),
    }[weighting]
    expected = design.mean("y", by="~sex + age", dropna=True).contrast(np.kron(np.eye(2), SHARES))
    result = design.standardize("age", STANDARD, "sex").mean("y", by="sex", dropna=True)
    assert_close(result.estimate, expected.estimate)
    assert_close(result.vcov, expected.vcov)


def test_totals_have_the_error_of_the_groups_sizes():
    def total(weights):
        return ps.SurveyDesign(FRAME, weights=weights).standardize("age", STANDARD, "sex").total("x")

    w, psus = FRAME["w"].to_numpy(), FRAME.groupby(["h", "psu"]).ngroup().to_numpy()
    steps = [total(w * (1 + 1e-6 * (psus == k))).estimate - total(w).estimate for k in range(24)]
    variance = 4 * np.reshape(steps, (6, 4)).var(axis=1, ddof=1).sum() / 1e-12
    assert_close(ADJUSTED.total("x").variance, [variance], rtol=1e-5)  # A numerical derivative.
    assert_close(ADJUSTED.total("x", variance="linearization").variance, [variance], rtol=1e-5)
    assert_close(ADJUSTED.total("sex").to_frame(), DESIGN.total("sex").to_frame())


def test_a_subset_may_come_before_or_after():
    before = DESIGN.subset("urban == 1").standardize("age", STANDARD, "sex")
    after = ADJUSTED.subset("urban == 1")
    assert_close(after.weights, before.weights)
    assert_close(figures(after.mean("x", by="sex")), figures(before.mean("x", by="sex")))


def test_other_statistics_standardize_the_rows_that_they_use():
    known = DESIGN.subset("!is.na(y)").standardize("age", STANDARD, "sex")
    assert_close(figures(ADJUSTED.glm("y ~ sex", dropna=True)), figures(known.glm("y ~ sex")))
    assert_close(ADJUSTED.ttest("y ~ sex", dropna=True).pvalue, known.ttest("y ~ sex").pvalue)
    assert_close(ADJUSTED.chisq("~y + sex", dropna=True).pvalue, known.chisq("~y + sex").pvalue)


def test_domains_other_than_the_groups_are_doubted():
    for call in (
        lambda: ADJUSTED.mean("x", by="urban"),
        lambda: ADJUSTED.ttest("x ~ urban"),
        lambda: DESIGN.standardize("age", STANDARD).mean("x", by="urban"),
    ):
        with pytest.warns(ps.SurveyWarning, match="by 'urban' are not standardized"):
            call()
    with pytest.warns(ps.SurveyWarning, match="For figures by 'age', use the design from before"):
        ADJUSTED.mean("x", by="age")
    assert "pools groups of 'sex'" in ADJUSTED.mean("x").notes[-1]
    assert_close(*(figures(each.mean("x", by="~sex + age")) for each in (ADJUSTED, DESIGN)))


def test_levels_that_the_sample_lacks():
    single_years = DESIGN.standardize("age", ps.datasets.us_standard_2000()).mean("x")
    banded = DESIGN.standardize("age", ps.datasets.us_standard_2000([20, 40, 60])).mean("x")
    assert_close(figures(single_years), figures(banded))
    for lacking in "20-39", "60+":
        with pytest.warns(ps.SurveyWarning, match="standardized over the other levels only"):
            DESIGN.subset(f"age != '{lacking}'").standardize("age", STANDARD).mean("x")
    with pytest.raises(ps.SurveyError, match=r"No row .* \('m', '60\+'\)"):
        ADJUSTED.mean("~ifelse(sex == 'm' & age == '60+', NA, x)", by="sex", dropna=True)


def test_refusals():
    thin = DESIGN.subset("age != '60+' | (h == 0 & psu == 0)").standardize("age", STANDARD)
    with pytest.warns(ps.SurveyWarning, match="only one unit"):
        thin.mean("x")
    for call, cause in (
        (lambda: thin.with_replicates().mean("x"), "A replicate leaves out every row"),
        (lambda: ADJUSTED.rake({"urban": {0: 900, 1: 600}}), "last step"),
        (lambda: DESIGN.standardize("age", STANDARD, "age"), "Cannot standardize"),
        (lambda: DESIGN.standardize("age", {"20-39": 1}), "'40-59'"),
        (lambda: ps.SurveyDesign(pl.LazyFrame({"a": [1, 2]})).standardize("a", {1: 1, 2: 1}), "lazy"),
        (lambda: r.svystandardize(DESIGN, "~age", "~1", [1, 2]), "2 numbers"),
    ):
        with pytest.raises(ps.SurveyError, match=cause):
            call()


def test_the_nchs_interval_of_a_standardized_proportion():
    clustered = "~I(y == 1 | psu == 0)"
    table = ADJUSTED.proportion(clustered, by="sex", dropna=True, interval="nchs").to_frame()
    cells = DESIGN.mean(clustered, by="~sex + age", dropna=True)
    p, n = cells.estimate.unstack(), cells.n.unstack()
    simple, size = (p * (1 - p) / n) @ SHARES**2, n.sum(axis=1)
    ratio = stats.t.ppf(0.975, size - 1) / stats.t.ppf(0.975, table["degf"])
    m = np.minimum(size, size * simple / table["se"] ** 2 * ratio**2)
    yes = m * table["estimate"]
    assert (m < size).any()
    assert_close(table["lower"], stats.beta.ppf(0.025, yes, m - yes + 1))
    assert_close(table["upper"], stats.beta.ppf(0.975, yes + 1, m - yes))


def test_rows_without_a_group_do_not_touch_the_others():
    design = DESIGN.assign(group=FRAME.sex.where(ROW % 9 > 0))
    found = design.standardize("age", STANDARD, over="group").mean("x", by="group", dropna=True)
    known = design.subset("!is.na(group)").standardize("age", STANDARD, over="group")
    assert_close(figures(found), figures(known.mean("x", by="group")))


def test_rows_outside_the_standard_are_to_be_left_out_first():
    with pytest.raises(ps.SurveyError, match=r"'20-39'.*subset\(\) before"):
        DESIGN.standardize("age", {"40-59": 3, "60+": 2})


def test_a_t_test_of_the_groups_does_not_pool_them():
    assert not any("pools" in each for each in ADJUSTED.ttest("x ~ sex").notes)
    finer = DESIGN.standardize("age", STANDARD, over="~sex + urban")
    assert any("pools" in each for each in finer.ttest("x ~ sex").notes)
