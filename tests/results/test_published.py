"""Margins of error, pairs, NCHS's flags and a model's degrees of freedom."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

import postsurvey as ps
from tests.close import assert_close

ROW = np.arange(200)
FRAME = pd.DataFrame({"y": np.sin(ROW) + ROW % 4 / 8, "x": np.cos(ROW / 9), "g": ROW % 4, "psu": ROW // 10})
DESIGN = ps.SurveyDesign(FRAME.assign(b=ROW // 3 % 2), clusters="psu")


def test_a_margin_is_half_the_interval_but_the_census_bureaus_for_its_replicates():
    means = DESIGN.mean("y", by="g")
    assert_close(means.moe(), means.confint(0.9)["upper"] - means.estimate)
    assert_close(means.moe(0.95, df=np.inf), stats.norm.ppf(0.975) * means.se)
    assert (means.moe().name, means.moe(0.95).name) == ("90% margin of error", "95% margin of error")
    weights = np.random.default_rng(0).uniform(0.5, 1.5, (200, 80))
    totals = ps.ReplicateDesign(FRAME, 1, weights, "sdr").total("~x + y")
    for result in totals, totals.contrast("x - y"):
        assert_close(result.moe(level=0.90), 1.645 * result.se)
    assert_close(totals.moe(df=79), stats.t.ppf(0.95, 79) * totals.se)


@pytest.mark.parametrize(("adjust", "theirs"), [("holm",) * 2, ("bonferroni",) * 2, ("fdr", "fdr_bh")])
def test_pairs_are_contrasts_with_adjusted_pvalues(adjust, theirs):
    table = DESIGN.mean("~y + x", by="g").pairwise(adjust)
    assert table.index.names == ["variable", "first", "second"] and len(table) == 12
    for name in "xy":
        pairs, means = table.xs(name), DESIGN.mean(name, by="g")
        gaps = means.contrast([{a: 1, b: -1} for a, b in pairs.index])
        assert_close(pairs[["estimate", "se", "df"]], gaps.to_frame()[["estimate", "se", "degf"]])
        assert_close(pairs["unadjusted"], 2 * stats.t.sf(abs(gaps.estimate / gaps.se), 19))
        assert_close(pairs["pvalue"], multipletests(pairs["unadjusted"], method=theirs)[1])


def test_what_is_paired():
    assert DESIGN.mean("~y + x").pairwise().index.tolist() == [("y", "x")]
    assert DESIGN.mean("y", by="~b + g").pairwise().index[0] == ((0, 0), (0, 1))
    assert DESIGN.table("g", by="b", shares=True).pairwise().index.tolist() == [(g, 0, 1) for g in range(4)]
    assert DESIGN.glm("y ~ x", by="b").pairwise().index.tolist() == [("Intercept", 0, 1), ("x", 0, 1)]
    with pytest.raises(ps.SurveyError, match="only one estimate"):
        DESIGN.mean("y").pairwise()
    with pytest.raises(ps.SurveyError, match="adjust='tukey'"):
        DESIGN.mean("~y + x").pairwise("tukey")
    with pytest.warns(ps.SurveyWarning):
        table = DESIGN.mean("y", by="~ifelse(psu == 0, 2, b)").pairwise("bonferroni")
    assert table["pvalue"].isna().tolist() == [False, True, True]
    assert table["pvalue"].iloc[0] == table["unadjusted"].iloc[0]


@pytest.mark.parametrize(
    ("yes", "n", "psus", "flag"),
    [
        (100, 200, 200, "reliable"),
        (1, 400, 400, "reliable"),  # Wide beside p, but under 5 points.
        (1, 29, 29, "suppress"),
        (20, 40, 40, "suppress"),  # 30 points wide.
        (5, 100, 100, "suppress"),  # 130% of p.
        (95, 100, 100, "footnote"),
        (0, 400, 400, "review"),
        (200, 400, 8, "review"),
        (200, 400, 10, "reliable"),
    ],
)
def test_nchs_flags_and_exact_limits(yes, n, psus, flag):
    row = np.arange(n)
    design = ps.SurveyDesign(pd.DataFrame({"y": row < yes, "psu": row % psus}), clusters="psu")
    result = design.proportion("y", interval="nchs")
    assert result.to_frame(0.5)["reliability"].tolist() == [flag] and flag in repr(result)
    m = n - 1 if psus == n and yes else n  # A simple random sample's effective size, or the cap.
    x = m * yes / n
    limits = stats.beta.ppf(0.025, x, m - x + 1) if yes else 0, stats.beta.ppf(0.975, x + 1, m - x)
    assert_close(result.confint().iloc[0], limits)


@pytest.mark.parametrize("df", [19, np.inf])
@pytest.mark.parametrize("options", [{}, {"by": "b"}, {"variance": "bell_mccaffrey"}])
def test_a_fit_takes_given_degrees_of_freedom(df, options):
    fit = DESIGN.glm("y ~ x + factor(g)", df=df, **options)
    assert fit.df_resid == df
    assert_close(fit.pvalues, 2 * stats.t.sf(abs(fit.tvalues), df))
    assert_close(fit.confint()["upper"], fit.params + stats.t.ppf(0.975, df) * fit.bse)
    assert_close(np.ravel(fit.term_test("x").pvalue), fit.pvalues.to_numpy()[1::5])


def test_bad_degrees_of_freedom():
    for df in 0, "design", np.nan, True:
        with pytest.raises(ps.SurveyError, match="must be a number above 0"):
            DESIGN.glm("y ~ x", df=df)
