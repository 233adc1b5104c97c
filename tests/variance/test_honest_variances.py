"""Variances and degrees of freedom where the usual formulas would mislead."""

import pickle
import warnings
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import postsurvey as ps
from tests.close import assert_close
from tests.samples import AGES, SEXES, SIX, clustered, survey

pytestmark = pytest.mark.filterwarnings("error::postsurvey.SurveyWarning")

SMALL = pd.DataFrame(
    {
        "y": [3, 7, 8, 12, 5, 20, 31, 24, 55, 41],
        "x": [2, 3, 5, 6, 2, 9, 14, 10, 22, 19],
        "g": list("aaaaabbbcc"),
    }
)
AGE_SHARES = {age: count / 3700 for age, count in AGES.items()}


class TestRatioEstimators:
    def test_the_mean_is_ybar_over_xbar_times_the_known_mean_of_x(self):
        mean = ps.SurveyDesign(SMALL, fpc=50).poststratify("y ~ 1", 50, "T_R", auxiliary={"x": 600}).mean()
        ratio = SMALL.y.sum() / SMALL.x.sum()
        error = np.sqrt(0.8 * (SMALL.y - ratio * SMALL.x).var() / 10) * 12 / SMALL.x.mean()
        assert_close([mean.estimate.item(), mean.se.item()], [12 * ratio, error])

    @pytest.mark.parametrize("replicated", [False, True])
    @pytest.mark.parametrize("estimator", ["T_GR", "T_GRs", "T_Rc"])
    def test_a_numbers_mean_is_its_total_over_n_and_shares_still_add_to_one(self, estimator, replicated):
        x = {age: 8.0 * count for age, count in AGES.items()}
        design = clustered().poststratify("age", AGES, estimator, auxiliary={"x": x})
        design = design.with_replicates() if replicated else design
        total, mean = design.total("y").to_frame(), design.mean("~y + sex")
        assert_close(mean.to_frame().iloc[0], total.iloc[0] / 3700)
        assert_close(design.ttest("y").effect.to_frame(), total / 3700)
        assert_close(mean.estimate.iloc[1:].sum(), 1)
        women = design.subset("sex == 'f'")
        assert_close(women.mean("y").estimate, np.average(women.frame.y, weights=women.weights))


class TestShares:
    @pytest.mark.parametrize("variance", SIX)
    def test_the_sum_of_the_weights_keeps_its_error(self, variance):
        design = clustered().assign(one=1)
        shared = design.poststratify("age", AGE_SHARES, shares=True)
        assert_close(shared.total("one", variance=variance).se, design.total("one").se)

    def test_raking_and_replicates_keep_it_too(self):
        design, margins = clustered().assign(one=1), {"age": AGE_SHARES, "sex": {"f": 52, "m": 48}}
        raked = design.rake(margins, shares=True)
        for each in raked, raked.with_replicates(), design.with_replicates().rake(margins, shares=True):
            assert_close(each.total("one").se, design.total("one").se, 1e-8)

    def test_with_a_total_they_are_counts(self):
        given = clustered().poststratify("age", AGE_SHARES, shares=True, total=3700)
        assert_close(given.total("y").to_frame(), clustered().poststratify("age", AGES).total("y").to_frame())

    def test_auxiliary_totals_need_the_populations_size(self):
        shares, options = {"a": 0.3, "b": 0.5, "c": 0.2}, {"shares": True, "auxiliary": {"x": 600}}
        with pytest.raises(ps.SurveyError, match="shares=True gives none"):
            ps.SurveyDesign(SMALL).poststratify("y ~ g", shares, "T_GR", **options)
        with pytest.warns(ps.SurveyWarning, match="shares=True gives none"):
            ps.SurveyDesign(SMALL, weights=5).poststratify("y ~ g", shares, "T_GR", **options)
        known = ps.SurveyDesign(SMALL, fpc=50).poststratify("y ~ g", shares, "T_GR", **options)
        given = ps.SurveyDesign(SMALL).poststratify("y ~ g", shares, "T_GR", **options, total=50)
        assert_close([known.mean().estimate, given.mean().estimate], 12 * SMALL.y.sum() / SMALL.x.sum())

    def test_the_conditional_variance_takes_the_designs_population(self):
        squares, n = SMALL.groupby("g").y.var(), np.array([5, 3, 2])
        expected = ([0.09, 0.25, 0.04] * (1 / n - 1 / np.array([15, 25, 10])) * squares).sum()
        design = ps.SurveyDesign(SMALL, fpc=50)
        for table, shares in ({"a": 30, "b": 50, "c": 20}, True), ({"a": 3e3, "b": 5e3, "c": 2e3}, False):
            adjusted = design.poststratify("y ~ g", table, variance="conditional", shares=shares)
            assert_close(adjusted.mean().variance, expected)


class TestNonresponse:
    @pytest.mark.parametrize("variance", [None, "jackknife"])
    def test_a_census_has_the_variance_of_its_respondents(self, variance):
        """Over every set of 7 respondents it is (1/m - 1/N) S^2, but for the divisor m in s^2."""
        census = ps.SurveyDesign(SMALL, fpc=10)
        every = [
            census.adjust_nonresponse(np.isin(range(10), each)).mean("y", variance=variance)
            for each in combinations(range(10), 7)
        ]
        true = np.var([each.estimate.item() for each in every])
        assert_close(np.mean([each.variance.item() for each in every]) * 7 / 6, true)
        assert {each.degf for each in every} == {6}

    def test_replicates_add_it_back_as_linearization_does(self):
        responded = "row %% 3 != 0"
        with_fpc = clustered(fpc="~I(N1 + 1)").adjust_nonresponse(responded, "sex")
        assert_close(with_fpc.with_replicates().total("y").se, with_fpc.total("y", variance="jackknife").se)
        assert with_fpc.total("y", variance="jackknife").se.item() == pytest.approx(
            with_fpc.total("y").se.item(), rel=0.03
        )

    def test_a_census_that_drops_rows_says_what_its_zero_leaves_out(self):
        census = ps.SurveyDesign(SMALL.assign(gappy=SMALL.y.mask(SMALL.x > 15)), fpc=10)
        assert census.mean("y").confint().iloc[0].tolist() == [20.6, 20.6]
        with pytest.warns(ps.SurveyWarning, match="adjust_nonresponse"):
            census.mean("gappy", dropna=True)
        with pytest.warns(ps.SurveyWarning, match="adjust_nonresponse"):
            census.subset("x > 2").poststratify("g", {"a": 5, "b": 3, "c": 2}).mean("y")


class TestDegreesOfFreedom:
    FRAME = pd.DataFrame({"psu": np.repeat(range(20), 2), "area": np.repeat(list("ewr"), [6, 6, 28])}).assign(
        y=np.sin(np.arange(40.0)), w=5 + np.arange(40) % 3
    )

    def test_a_contrast_counts_among_the_domains_that_it_involves(self):
        means = pickle.loads(
            pickle.dumps(ps.SurveyDesign(self.FRAME, clusters="psu", weights="w").mean("y", by="area"))
        )
        assert means.to_frame()["degf"].to_dict() == {"e": 2, "r": 13, "w": 2}
        gaps = means.contrast({"near": "e - w", "far": "e - r"})
        assert gaps.to_frame()["degf"].tolist() == [5, 16] and gaps.contrast("near - far").degf == 16

    def test_a_stratum_taken_whole_adds_none(self):
        frame = self.FRAME.assign(N=lambda f: np.where(f.area == "r", 14, 50), M=4)
        assert ps.SurveyDesign(frame, "area", "psu", fpc="N").total("y").degf == 4
        assert ps.SurveyDesign(frame, "area", "psu", fpc="~N + M").total("y").degf == 17
        assert ps.r.degf(ps.r.svydesign("~psu", strata="~area", fpc="~N", data=frame)) == 17

    def test_certain_units_of_unequal_probabilities_add_none(self):
        assert (
            ps.SurveyDesign(SMALL.assign(p=np.minimum(SMALL.x / 14, 1)), probs="p").with_pps().total("y").degf
            == 6
        )

    @pytest.mark.parametrize(
        "make",
        [
            lambda d: d,
            lambda d: d.calibrate({"sex": SEXES, "x": 31000}),
            lambda d: d.with_replicates("bootstrap", 40, rng=1),
            lambda d: ps.ReplicateDesign(
                d.frame,
                "w",
                d.with_replicates().replicate_weights + d.frame[["w"]].to_numpy(),
                "sdr",
                multipliers=False,
            ),
        ],
    )
    def test_a_domain_in_one_psu_has_no_interval(self, make):
        with warnings.catch_warnings(action="ignore"):
            design = make(clustered()).assign(isle="row <= 3")
        for call in design.mean, design.total, design.quantile:
            with pytest.warns(ps.SurveyWarning) as heard:
                limits = call("y", by="isle").confint()
            assert any("True rests on a single row or PSU" in str(each.message) for each in heard)
            assert limits.isna().all(axis=1).tolist() == [False, True]
        with pytest.warns(ps.SurveyWarning):
            assert design.subset("isle").mean("y").confint().isna().all(axis=None)


def test_relative_weights_give_the_design_effect_with_replacement():
    frame = survey().assign(gappy=lambda f: f.y.mask(f.w < f.w.median()))
    relative = clustered(frame, weights=frame.w / frame.w.mean()).mean("gappy", by="sex", dropna=True)
    unlimited = clustered(frame, weights=frame.w * 1e9).mean("gappy", by="sex", dropna=True)
    assert_close(relative.deff, unlimited.deff, 1e-8)


class TestSaturation:
    MILLS = SMALL.assign(kind=["farm"] * 8 + ["mill"] * 2)

    @pytest.mark.parametrize("small", ["mill", "abattoir"])
    def test_two_totals_for_two_rows(self, small):
        frame = self.MILLS.replace("mill", small)
        population = pd.concat([frame] * 20 + [frame[7:]])
        with pytest.warns(ps.SurveyWarning, match=f"fit 2 rows exactly, with all of 'kind' '{small}'"):
            ps.SurveyDesign(frame, weights=20).calibrate("~kind * x", population).total("y")
        assert ps.SurveyDesign(frame, weights=20).calibrate("~kind + x", population).total("y").notes == ()

    def test_a_level_in_one_psu_is_named_by_every_adjustment(self):
        design, isle = clustered().assign(isle="row <= 3"), {True: 90, False: 3610}
        for adjusted in (
            design.rake({"isle": isle, "sex": SEXES}),
            design.calibrate({"isle": isle, "x": 31000}),
        ):
            with pytest.warns(
                ps.SurveyWarning, match="True of the margin 'isle'|1 PSU exactly, with all of 'isle' True"
            ):
                adjusted.total("y")

    def test_margins_that_single_out_a_row_together(self):
        frame = pd.DataFrame({"a": list("uuuuvvv"), "b": list("pppqqqq"), "y": range(7)})
        raked = ps.SurveyDesign(frame, weights=10).rake({"a": {"u": 42, "v": 28}, "b": {"p": 33, "q": 37}})
        with pytest.warns(ps.SurveyWarning, match="fit 1 row exactly"):
            raked.total("y")

    def test_the_regression_estimator(self):
        design = ps.SurveyDesign(SMALL.assign(z=np.arange(10) == 0), fpc=50)
        adjusted = design.poststratify("y ~ g", {"a": 25, "b": 15, "c": 10}, "T_GREG", auxiliary={"z": 6})
        with pytest.warns(ps.SurveyWarning, match="fit 1 row exactly"):
            adjusted.total()

    def test_a_level_that_was_taken_whole_is_no_fault(self):
        frame = self.MILLS.assign(N=[160] * 8 + [2] * 2)
        population = pd.concat([frame[:8]] * 21 + [frame[8:]])
        assert (
            ps.SurveyDesign(frame, "kind", fpc="N").calibrate("~kind * x", population).total("y").notes == ()
        )


@pytest.mark.parametrize("fpc", [None, "~N + M"])
def test_no_jackknife_is_advised_where_it_would_fail_or_leave_out_a_stage(fpc):
    psu = np.repeat(range(60), 4)
    frame = pd.DataFrame(
        {"psu": psu, "N": 90, "M": 9, "kind": np.where(np.arange(240) < (2 if fpc else 6), "rare", "usual")}
    )
    advised = ps.SurveyDesign(frame, clusters="psu", weights=3.375, fpc=fpc).diagnose(
        "kind", {"rare": 15, "usual": 795}
    )
    assert advised.variance == ("jackknife_linearization" if fpc else "jackknife")


@pytest.mark.parametrize("statistic", ["F", "chisq", "wald", "adjusted_wald"])
def test_a_table_whose_cells_do_not_vary_has_no_test(statistic):
    frame = pd.DataFrame(
        {"a": list("xxxyyy"), "b": list("uuuvvv"), "psu": [1, 2, 3] * 2, "w": [1.1, 2.3, 3.7] * 2}
    )
    design = ps.SurveyDesign(frame, clusters="psu", weights="w")
    if "wald" in statistic:  # The counts vary with the weights, but not if those are fixed.
        design = design.poststratify("a", {"x": 71, "y": 83})
    with pytest.warns(ps.SurveyWarning, match="no p-value"):
        assert np.isnan(design.chisq("~a + b", statistic=statistic).statistic)


def test_after_fill_empty_refusals_give_the_true_reason():
    known = {"a": 15, "b": 20, "c": 10, "d": 5}
    filled = ps.SurveyDesign(SMALL, fpc=50).fill_empty(
        "y ~ g", known, predictor={"a": 3, "b": 10, "c": 21, "d": 16}
    )
    for call in (
        filled.with_replicates,
        filled.with_pps,
        filled.allocation_variances,
        lambda: filled.with_variance("doss"),
    ):
        with pytest.raises(ps.SurveyError, match=r"predicted-means estimator \(3.20\) has no variance"):
            call()
