"""Kaplan-Meier curves, log-rank tests, and the reading of Surv()."""

import pickle

import numpy as np
import pandas as pd
import pytest

import postsurvey as ps
from postsurvey import models, plots
from postsurvey.models.survival import _kaplan_meier
from postsurvey.models.survival._risk_sets import RiskSets
from tests.close import assert_close
from tests.models.survival.samples import (
    ANSWERS,
    DESIGNS,
    GROUPS,
    SAMPLE,
    SEXES,
    clustered,
    design_of,
    numerical_errors,
)

LATE = "Surv(entry, entry + time, died)"


def tiny(**columns):
    return ps.SurveyDesign(pd.DataFrame(columns), weights="w" if "w" in columns else None)


def test_sums_over_risk_sets_are_the_plain_sums():
    rng = np.random.default_rng(0)
    start, stratum = rng.integers(-1, 20, 300), rng.geometric(0.2, 300)
    stop, event, used = start + rng.integers(1, 20, 300), rng.random(300) < 0.6, rng.random(300) < 0.9
    sets = RiskSets(start, stop, event, stratum, used)
    time = sets.time[:, None]
    within = (start < time) & (time <= stop) & (stratum == sets.stratum[:, None]) & used
    rows, times = rng.normal(size=(300, 2)) * 10.0 ** stratum[:, None], rng.normal(size=sets.size)
    assert sets.at_risk(rows) == pytest.approx(within @ rows, rel=1e-9)  # Each stratum on its own scale.
    assert_close(sets.while_at_risk(times), times @ within)


def test_the_curve_and_its_errors_are_those_of_r_with_delayed_entry():
    found = models.kaplan_meier(ps.SurveyDesign(SAMPLE, weights="w"), f"{LATE} ~ 1").at([5, 10, 20])
    assert_close([*found.estimate, *found.se], ANSWERS["survfit native"])


def test_without_censoring_it_is_a_proportion_and_with_equal_weights_it_has_greenwoods_error():
    design = design_of("calibrated")
    found, share = models.kaplan_meier(design, "Surv(time) ~ 1").at(7), design.mean("~I(+(time > 7))")
    assert_close([found.estimate, found.se], [share.estimate, share.se])
    table = models.kaplan_meier(ps.SurveyDesign(SAMPLE), "Surv(time, died) ~ 1").to_frame().iloc[:20]
    greenwood = table.estimate**2 * (table.events / table.n / (table.n - table.events)).cumsum()
    assert_close(table.se**2, greenwood * 240 / 239)


@pytest.mark.parametrize("poststratified", [False, True])
@pytest.mark.parametrize("method", ["product_limit", "nelson_aalen"])
def test_influence_values_are_derivatives(method, poststratified):
    def estimate(design):
        return models.kaplan_meier(design, f"{LATE} ~ g", se=False, method=method).at([4, 12])

    assert_close(*numerical_errors(estimate, poststratified), rtol=1e-6)


def assert_band_is_pointwise(curves):
    for group, table in curves.to_frame().groupby(level=0):
        table = table.droplevel(0).iloc[::4]
        times = table.index[table.index <= 15]
        direct = curves.at(times).to_frame().loc[group]
        assert_close(table.loc[times, list(direct)[:4]], direct.iloc[:, :4], 1e-8)


@pytest.mark.parametrize("name", DESIGNS)
def test_running_sums_give_the_error_that_each_time_has_alone(name):
    assert_band_is_pointwise(models.kaplan_meier(design_of(name), f"{LATE} ~ sex"))


@pytest.mark.parametrize("variance", ["linearization", "second_order", "jackknife", "second_order_jackknife"])
def test_every_variance_gives_a_band(variance):
    design = clustered().poststratify("~g", GROUPS)
    assert_band_is_pointwise(models.kaplan_meier(design, "Surv(time, died) ~ sex", variance=variance))


def test_times_are_taken_in_blocks_or_refused(monkeypatch):
    design = design_of("raked")
    whole = models.kaplan_meier(design, f"{LATE} ~ sex").to_frame()
    monkeypatch.setattr(_kaplan_meier, "DENSE_CELLS", 100)
    assert_close(models.kaplan_meier(design, f"{LATE} ~ sex").to_frame(), whole)
    monkeypatch.setattr(_kaplan_meier, "MOST_TERMS", 100)
    with pytest.raises(ps.SurveyError, match=r"after weighting to 6 totals.*se=False.*at\(\)"):
        models.kaplan_meier(design, f"{LATE} ~ sex")
    assert models.kaplan_meier(design, f"{LATE} ~ sex", se=False).at(5).se.min() > 0


def test_groups_are_subsets_and_pickle():
    design = clustered().poststratify("~sex", SEXES)
    curves = pickle.loads(pickle.dumps(models.kaplan_meier(design, "Surv(time, died) ~ g", by="sex")))
    alone = models.kaplan_meier(design.subset("g == 'b' & sex == 'm'"), "Surv(time, died) ~ 1")
    assert_close(curves.to_frame().loc["m", "b"], alone.to_frame())
    assert_close(curves.quantile([0.25, 0.5]).loc["m", "b"], alone.quantile([0.25, 0.5]))
    assert curves.to_frame().index.names == ["sex", "g", "time"]


def test_quantiles_are_where_the_curve_and_its_band_cross():
    curves = models.kaplan_meier(clustered(), "Surv(fine, died) ~ 1")
    table = curves.to_frame(0.9)
    crossings = [table.index[table[name] <= 0.7][0] for name in ("estimate", "lower", "upper")]
    assert curves.quantile(0.3, 0.9).iloc[0].tolist() == crossings
    exact = models.kaplan_meier(tiny(t=range(1, 12), e=[1] * 10 + [0], w=[0.1] * 10 + [1]), "Surv(t, e) ~ 1")
    assert exact.quantile([0.15, 0.5, 0.6])["estimate"].tolist() == [3, 10, np.inf]


def test_past_the_follow_up_a_curve_is_unknown_unless_it_has_ended():
    design = tiny(t=[1, 2, 3] * 2, e=[1, 1, 1, 1, 1, 0], g=list("aaabbb"))
    with pytest.warns(ps.SurveyWarning, match=r"\('b', 9\) is undefined: no row was followed"):
        found = models.kaplan_meier(design, "Surv(t, e) ~ g").at([0, 9]).to_frame()
    assert_close(found[["estimate", "lower"]], [[1, 1], [0, np.nan], [1, 1], [np.nan, np.nan]])


@pytest.mark.parametrize(
    "surv",
    [
        "Surv(time, died + 1)",
        "Surv(time, died > 0)",
        "survival::Surv(event = died, time = time, type = 'right')",
        "Surv(0, time, died)",
        "Surv(time + entry - entry, died)",
    ],
)
def test_spellings_of_one_outcome(surv):
    expected = models.kaplan_meier(clustered(), "Surv(time, died) ~ 1").to_frame()
    assert_close(models.kaplan_meier(clustered(), f"{surv} ~ 1").to_frame(), expected)


def test_codes_of_1_and_2_are_noted_and_hold_in_a_subset():
    design = clustered(SAMPLE.assign(status=SAMPLE.died + 1))
    with pytest.warns(UserWarning, match="2 is the event"):
        assert "2 is the event" in models.kaplan_meier(design, "Surv(time, status) ~ 1").notes[0]
    with pytest.raises(ps.SurveyError, match="No row of this analysis has an event"):
        models.kaplan_meier(design.subset("status == 1"), "Surv(time, status) ~ 1")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("time ~ 1", r"needs Surv\(\) on the left"),
        ("Surv(time, h) ~ 1", r"'h' has the values 1, 2, 3, 4.*Surv\(time, h == 4\)"),
        ("Surv(time, sex) ~ 1", "'sex' has the labels 'f', 'm'"),
        ("Surv(x, died) ~ 1", "'x' is negative in 1.. rows"),
        ("Surv(sex, died) ~ 1", "must be numbers"),
        ("Surv(died == 1, time) ~ 1", "event 'time' has the values"),
        ("Surv(abs(z), died) ~ 1", "missing values. Pass dropna=True"),
        ("Surv(entry, time, died) ~ 1", "exit is not after the entry in .. rows at position"),
        ("Surv(entry, time, type = 'interval2') ~ 1", "only censoring on the right"),
        ("Surv(time, died, origin = 1) ~ 1", "Cannot read"),
        ("Surv(time, died) ~ cluster(psu)", "Clusters belong in the design"),
        ("Surv(time, died) ~ g:strata(sex)", "a term of its own"),
    ],
)
def test_bad_formulas_are_explained(formula, message):
    with pytest.raises(ps.SurveyError, match=message):
        models.kaplan_meier(clustered(), formula)


def test_curves_that_mean_little_are_warned_of():
    with pytest.warns(ps.SurveyWarning, match="curve for 0 has no events"):
        assert (
            models.kaplan_meier(clustered(), "Surv(time, died) ~ died").to_frame().loc[0].estimate.min() == 1
        )
    with pytest.warns(ps.SurveyWarning, match="True rests on a single row or PSU"):
        curves = models.kaplan_meier(clustered(), "Surv(time, died) ~ I(psu == 1)")
    assert curves.quantile().loc[True].isna().to_numpy().tolist() == [[False, True, True]]
    with pytest.warns(ps.SurveyWarning, match="falls to 0 before some rows have entered"):
        models.kaplan_meier(tiny(a=[0, 2, 2], b=[1, 3, 4]), "Surv(a, b, TRUE) ~ 1")


def test_the_log_rank_score_is_that_of_r_within_strata():
    score = ps.r.svylogrank("Surv(fine, died) ~ sex + strata(g)", ps.SurveyDesign(SAMPLE), rho=1).score
    assert_close(score, ANSWERS["layered native"])


def test_the_log_rank_test_is_rs_statistic_on_f_and_works_by_domain():
    design = clustered(fpc="N")
    test = models.logrank(design, "Surv(time, died) ~ g")
    assert_close([test.statistic * 2, test.df, test.df_denom], [ANSWERS["logrank_score plain"][0], 2, 19])
    untied = {"formula": "Surv(fine, died) ~ g", "design": design, "rho": 0.5, "gamma": 1}
    assert_close(models.logrank(**untied).statistic * 2, ps.r.svylogrank(**untied).chisq)
    each = models.logrank(design, f"{LATE} ~ g", by="sex").to_frame()
    assert_close(each.loc[["m"]], models.logrank(design.subset("sex == 'm'"), f"{LATE} ~ g").to_frame())


def test_groups_that_never_meet_have_no_test():
    with pytest.warns(ps.SurveyWarning, match="at risk at the same event times"):
        assert np.isnan(models.logrank(clustered(), "Surv(time, died) ~ sex + strata(sex)").pvalue)
    with pytest.raises(ps.SurveyError, match=r"from 2 to 100 groups.*use cox\(\)"):
        models.logrank(clustered(), "Surv(time, died) ~ x")


def test_the_plot_draws_each_curve_under_its_labels():
    frame = SAMPLE.copy()
    frame.attrs = {"variable_labels": {"time": "Years, in $"}, "value_labels": {"h": {1: "North"}}}
    curves = models.kaplan_meier(clustered(frame), "Surv(time, died) ~ factor(h)")
    ax, north = plots.survival(curves, incidence=True, labels={"h": "Region"}), curves.to_frame().loc[1]
    assert_close(
        ax.lines[0].get_xydata(), [[0, 0], *zip(north.index, 100 - 100 * north.estimate, strict=True)]
    )
    assert [each.get_text() for each in ax.get_legend().get_texts()] == ["North", "2", "3", "4"]
    assert (ax.get_xlabel(), ax.get_legend().get_title().get_text()) == (r"Years, in \$", "Region")
    assert len(ax.collections) == 4 and not plots.survival(curves, level=None).collections
