"""Rao's estimators: figures worked from his formulas, and his theorems on every sample."""

import pickle
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import postsurvey as ps

pytestmark = pytest.mark.filterwarnings("ignore::postsurvey.SurveyWarning")

SAMPLE = pd.DataFrame(
    {
        "y": [3, 7, 8, 12, 5, 20, 31, 24, 55, 41],
        "x": [2, 3, 5, 6, 2, 9, 14, 10, 22, 19],
        "g": list("aaaaabbbcc"),
    }
)
SIZES = {"a": 15, "b": 25, "c": 10}
TINY = pd.DataFrame({"y": [1.0, 4, 2, 9, 14, 11, 30], "g": list("aaabbbb")})
TINY_SIZES = {"a": 3, "b": 4}


def srs(frame=SAMPLE, size=50):
    return ps.SurveyDesign(frame, fpc=size)


def every_sample(n):
    return [srs(TINY.iloc[list(rows)], len(TINY)) for rows in combinations(range(len(TINY)), n)]


def one(series):
    return series.item()


def assert_unbiased(results, truth, at=0):
    estimates = np.array([each.estimate.iloc[at] for each in results])
    assert estimates.mean() == approx(truth)
    assert np.mean([each.variance.iloc[at] for each in results]) == approx(estimates.var())


def assert_no_variance(result):
    assert result.method == "none"
    assert result.se.isna().all() and result.confint().isna().all(axis=None)
    assert any("no variance estimator" in note for note in result.notes)
    assert pickle.loads(pickle.dumps(result)).estimate.equals(result.estimate)


class TestDistinctUnits:
    DRAWS = pd.DataFrame({"id": [3, 7, 3, 1, 9, 7, 4], "y": [12, 20, 12, 5, 31, 20, 9]})

    def test_figures(self):
        design = ps.SurveyDesign(self.DRAWS)
        distinct = design.distinct_units("id", 10)
        assert one(distinct.mean("y").estimate) == approx(15.4)
        assert one(distinct.mean("y").variance) == approx(10.63)
        assert one(distinct.mean("y", variance="averaged").variance) == approx(10.40044515)
        total = design.distinct_units("id", 10, "T_HT").total("y")
        assert one(total.estimate) == approx(147.59352589624257)
        assert_no_variance(total)

    def test_unbiased_given_the_number_of_distinct_units(self):
        y = np.array([1.0, 4, 9, 20])
        draws = [list(each) for each in product(range(4), repeat=3) if len(set(each)) == 2]
        designs = [ps.SurveyDesign(pd.DataFrame({"id": each, "y": y[each]})) for each in draws]
        assert_unbiased([each.distinct_units("id", 4).total("y") for each in designs], y.sum())

    @pytest.mark.parametrize("size", [4, 10.5, "N", np.inf])
    def test_bad_size(self, size):
        with pytest.raises(ps.SurveyError, match="at least the 5 that were drawn"):
            ps.SurveyDesign(self.DRAWS).distinct_units("id", size)

    def test_needs_equal_weights(self):
        with pytest.raises(ps.SurveyError, match="whole simple random sample"):
            ps.SurveyDesign(self.DRAWS, weights="y").distinct_units("id", 10)


class TestAllocationVariances:
    def test_figures(self):
        design = srs().poststratify("y ~ g", SIZES)
        means = design.allocation_variances(statistic="mean")["variance"]
        assert means.iloc[:3].tolist() == approx([3.979333333333334, 3.641259600462971, 3.084])
        assert design.allocation_variances()["variance"].iloc[3:].tolist() == approx([6930, 11875.83333333])
        assert design.allocation_variances("~y + x").loc[("averaged", "y"), "variance"] == approx(9103.149001)

    def test_refuses_other_designs(self):
        with pytest.raises(ps.SurveyError, match="needs a simple random sample"):
            ps.SurveyDesign(SAMPLE, weights="x").poststratify("y ~ g", SIZES).allocation_variances()


class TestEmptyPoststrata:
    def test_fuller_is_unbiased_given_that_one_is_empty(self):
        lopsided = [each for each in every_sample(3) if each.frame["g"].nunique() == 1]
        totals = [each.fill_empty("y ~ g", TINY_SIZES, "fuller").total() for each in lopsided]
        assert np.mean([one(each.estimate) for each in totals]) == approx(TINY["y"].sum())
        assert_no_variance(totals[0])

    def test_fuller_warns_where_it_cannot_make_up_for_the_gap(self):
        with pytest.warns(ps.SurveyWarning, match="too small to hold the sample"):
            srs(TINY.iloc[3:], 7).fill_empty("y ~ g", TINY_SIZES, "fuller")

    def test_predicted_means_follow_the_least_squares_line(self):
        sizes, x = SIZES | {"d": 6, "e": 4}, {"a": 3, "b": 10, "c": 21, "d": 16, "e": 1}
        means = SAMPLE.groupby("g")["y"].mean()
        filled = np.polyval(np.polyfit([3, 10, 21], means, 1), [16, 1])
        result = srs(size=60).fill_empty("y ~ g", sizes, "regression", predictor=x).mean()
        assert one(result.estimate) == approx(np.average([*means, *filled], weights=list(sizes.values())))
        assert_no_variance(result)

    def test_without_an_empty_one_the_variance_is_conditional(self):
        result = srs().fill_empty("y ~ g", SIZES, "regression", predictor=SIZES).mean()
        assert (result.method, one(result.variance)) == ("conditional", approx(3.979333333333334))

    @pytest.mark.parametrize(
        ("method", "predictor", "message"),
        [
            ("fuller", None, "exactly two poststrata"),
            ("regression", None, "needs predictor="),
            ("regression", {"a": 1, "b": 1, "c": 1, "d": 2}, "No line can be fitted"),
            ("regression", {"a": 1, "b": 2, "c": 3}, "no predictor value for 'g' 'd'"),
        ],
    )
    def test_errors(self, method, predictor, message):
        with pytest.raises(ps.SurveyError, match=message):
            srs().fill_empty("y ~ g", SIZES | {"d": 5}, method, predictor=predictor)


class TestBoundsAndOutliers:
    TWO = pd.DataFrame({"y": [3, 7, 8, 12, 5, 9, 40, 52], "g": [1] * 6 + [2] * 2})

    @pytest.mark.parametrize(("bounds", "share"), [((0.5, 0.6), 0.6), ((0.7, 0.8), 0.75), ((0.9, 1), 0.9)])
    def test_the_sample_share_is_clipped(self, bounds, share):
        result = ps.SurveyDesign(self.TWO).poststratify_bounded("y ~ g", {1: bounds}, shares=True).mean()
        assert one(result.estimate) == approx(share * 44 / 6 + (1 - share) * 46)
        assert_no_variance(result)

    def test_the_unbounded_share_what_is_left(self):
        bounds = pd.DataFrame({"g": ["a", "c"], "lower": [0, 5], "upper": [15, np.inf]})
        weights = srs().poststratify_bounded("g", bounds).weights
        assert weights.groupby(SAMPLE["g"]).sum().tolist() == approx([15, 21, 14])

    def test_ratio_form(self):
        plain = srs().poststratify_bounded("g", {"a": (0, 15)})
        ratio = srs().poststratify_bounded("g", {"a": (0, 15)}, auxiliary={"x": 525})
        assert one(ratio.total("y").estimate) == approx(525 * one(plain.ratio("y", "x").estimate))

    @pytest.mark.parametrize(
        ("bounds", "message"),
        [
            ({"a": (9, 3)}, "0 <= lower <= upper"),
            ({"a": (0.2, 0.4)}, "look like shares"),
            ({"a": (30, 40), "b": (30, 40)}, "No sizes within the bounds"),
            ({"z": (3, 4)}, "'z' of 'g' has bounds but no sampled row"),
            ({"a": 3}, "least and greatest"),
        ],
    )
    def test_bad_bounds(self, bounds, message):
        with pytest.raises(ps.SurveyError, match=message):
            srs().poststratify_bounded("g", bounds)

    def test_outliers_stand_for_themselves(self):
        design = srs(pd.DataFrame({"y": [3, 7, 8, 12, 5, 9, 400, 950]}), 200)
        result = design.downweight_outliers("y > 100").mean("y")
        assert one(result.estimate) == approx(14.01)
        assert_no_variance(result)
        assert design.downweight_outliers("y > 1000").weights.tolist() == approx([25] * 8)

    def test_strata_keep_their_sizes(self):
        design = ps.SurveyDesign(SAMPLE, strata="g", fpc=SAMPLE["g"].map(SIZES))
        weights = design.downweight_outliers(SAMPLE["y"].isin([12, 55])).weights
        assert weights.groupby(SAMPLE["g"]).sum().to_dict() == approx(SIZES)
        assert weights[[3, 8]].tolist() == approx([1, 1])
        with pytest.raises(ps.SurveyError, match="Every row of stratum 'c' is an outlier"):
            design.downweight_outliers("y > 40")

    def test_outliers_need_the_population_size(self):
        with pytest.raises(ps.SurveyError, match="population's scale"):
            ps.SurveyDesign(SAMPLE).downweight_outliers("y > 50")

    def test_on_replicate_weights(self):
        result = srs().with_replicates().downweight_outliers("y > 50").total("y")
        assert result.estimate.equals(srs().downweight_outliers("y > 50").total("y").estimate)
        assert_no_variance(result)

    def test_no_later_step_brings_a_variance_back(self):
        design = srs().downweight_outliers("y > 50")
        assert_no_variance(design.poststratify("y ~ g", SIZES).subset("x > 2").mean(by="g"))
        with pytest.raises(ps.SurveyError, match="has no variance estimator"):
            design.total("y", variance="linearization")


class TestTwoWay:
    FRAME = pd.DataFrame(
        {
            "y": [3, 5, 9, 14, 17, 21, 8, 30, 12, 15],
            "a": [0, 0, 0, 0, 1, 1, 1, 2, 2, 2],
            "b": [0, 0, 1, 2, 1, 2, 0, 2, 1, 1],
        }
    )
    COUNTS = pd.DataFrame([[200, 100, 120], [50, 200, 60], [80, 90, 100]]).rename_axis(index="a", columns="b")

    @pytest.mark.parametrize(
        ("estimator", "total"),
        [("unbiased", 13331.944444444446), ("ratio", 12747.675962815405), ("raked", 13483.168097325827)],
    )
    def test_figures(self, estimator, total):
        result = ps.SurveyDesign(self.FRAME).two_way("y ~ a + b", self.COUNTS, estimator).total()
        assert one(result.estimate) == approx(total, rel=1e-9)
        assert_no_variance(result)

    def test_unbiased_over_the_random_allocations(self):
        means, totals = np.array([[1.0, 5, 2], [7, 3, 9], [4, 8, 6]]), []
        rows = [0, 0, 1, 2]
        for columns in set(product(range(3), repeat=4)):
            if sorted(columns) == [0, 1, 1, 2]:
                frame = pd.DataFrame({"a": rows, "b": columns, "y": means[rows, columns]})
                design = ps.SurveyDesign(frame).two_way("y ~ a + b", self.COUNTS, "unbiased")
                totals.append(one(design.total().estimate))
        assert np.mean(totals) == approx((means * self.COUNTS).to_numpy().sum())

    def test_empty_cells_that_defeat_raking_are_an_error(self):
        diagonal = pd.DataFrame({"a": [0, 1, 2], "b": [0, 1, 2]})
        with pytest.raises(ps.SurveyError, match="estimator='ratio'"):
            ps.SurveyDesign(diagonal).two_way("~a + b", self.COUNTS)

    def test_every_margin_must_be_sampled(self):
        with pytest.raises(ps.SurveyError, match="'a' has no sampled row for 2"):
            ps.SurveyDesign(self.FRAME[:7]).two_way("~a + b", self.COUNTS)


class TestNonresponse:
    def test_unbiased_given_the_number_of_respondents(self):
        patterns = [np.array(each) for each in [(1, 1, 0), (1, 0, 1), (0, 1, 1)]]
        results = [design.respondents(r).total("y") for design in every_sample(3) for r in patterns]
        assert {each.method for each in results} == {"conditional"}
        assert_unbiased(results, TINY["y"].sum())

    def test_within_poststrata_or_strata(self):
        frame = SAMPLE.assign(r=[1, 0, 1, 0, 1, 1, 0, 1, 1, 1])
        frame["y"] = frame["y"].where(frame["r"] == 1)
        stratified = ps.SurveyDesign(frame, strata="g", fpc=frame["g"].map(SIZES))
        for design in srs(frame).respondents("r").poststratify("g", SIZES), stratified.respondents("r"):
            result = design.mean("y")
            assert (one(result.estimate), one(result.variance)) == approx((22.2, 2.64))
            assert (result.method, len(design)) == ("conditional", 7)

    def test_known_probabilities(self):
        frame = pd.DataFrame(
            {"y": [3, 7, 20, 31, None], "pi": [0.1, 0.2, 0.25, 0.4, 0.3], "p": [0.5, 0.8, 0.6, 0.9, None]}
        )
        result = ps.SurveyDesign(frame, probs="pi").respondents("!is.na(y)", probability="p").mean("y")
        assert one(result.estimate) == approx(9.054474708171208)
        assert_no_variance(result)

    @pytest.mark.parametrize(
        ("design", "arguments", "message"),
        [
            (srs(), {"responded": "x"}, "true or false, or 1 or 0"),
            (srs(), {"responded": "y > 99"}, "No weighted row responded"),
            (srs(), {"responded": [1.0] * 9 + [np.nan]}, "missing in 1 row"),
            (srs(), {"responded": "y > 9", "probability": 1.5}, "response probabilities of 1.5"),
            (ps.SurveyDesign(SAMPLE, clusters="g"), {"responded": "y > 9"}, "adjust_nonresponse"),
            (ps.SurveyDesign(SAMPLE, strata="g"), {"responded": "y > 15"}, "Nobody responded in stratum 'a'"),
        ],
    )
    def test_errors(self, design, arguments, message):
        with pytest.raises(ps.SurveyError, match=message):
            design.respondents(**arguments)


class TestSmallDomains:
    COUNTS = pd.Series({"a": 15, "b": 25, "c": 6, "d": 4})

    @pytest.mark.parametrize(
        ("estimator", "expected"),
        [
            ("unbiased", [7.127375769738687, 25.00795782696629, 0]),
            ("synthetic", [20.6, 20.6, 20.6]),
            ("sarndal", [-2.06666666666667, 23.24, 20.6]),
            ("hidiroglou_sarndal", [7, 22.184, 20.6]),
            ("drew", [7, 23.24, 20.6]),
            ("ratio", [7.777777777777778, 26.13636363636364, np.nan]),
            ("regression", [7.895652173913043, 26.119565217391305, np.nan]),
            ("expansion", [175 / 15, 375 / 25, 0]),
        ],
    )
    def test_figures(self, estimator, expected):
        auxiliary = {"x": self.COUNTS * [4, 11.5, 20, 8]}
        means = srs().small_domains("y ~ g", self.COUNTS, estimator, auxiliary=auxiliary)
        assert means.estimate[["a", "b", "d"]].tolist() == approx(expected, nan_ok=True)
        assert means.estimator == estimator
        assert_no_variance(means)
        totals = srs().small_domains("y ~ g", self.COUNTS, estimator, auxiliary=auxiliary, statistic="total")
        assert totals.estimate.tolist() == approx((means.estimate * self.COUNTS).tolist(), nan_ok=True)

    def test_direct_is_unbiased_given_the_domain_sample_size(self):
        designs = [each for each in every_sample(4) if (each.frame["g"] == "b").sum() == 2]
        results = [each.small_domains("y ~ g", TINY_SIZES, statistic="total") for each in designs]
        assert_unbiased(results, 64, at=1)

    def test_unbiased_over_all_samples(self):
        results = [each.small_domains("y ~ g", TINY_SIZES, "unbiased").estimate for each in every_sample(2)]
        assert np.mean(results, axis=0) == approx([7 / 3, 16])

    def test_domains_of_one_row_or_none(self):
        with pytest.warns(ps.SurveyWarning) as caught:
            result = srs(SAMPLE[:9]).small_domains("y + x ~ g", self.COUNTS)
        assert "'c' has one sampled row" in str(caught[0].message)
        y = result.to_frame(details=True).xs("y", level="variable")
        assert y["estimate"].tolist() == approx([7, 25, 55, np.nan], nan_ok=True)
        assert (y["se"] ** 2).tolist() == approx([23 / 15, 9.0933333333, np.nan, np.nan], nan_ok=True)
        assert y["n"].tolist() == [5, 3, 1, 0]
        assert y.loc["b", "upper"] == approx(25 + 4.302652730 * y.loc["b", "se"])  # t on 2 df
        assert np.diag(result.vcov) == approx(result.variance.to_numpy(), nan_ok=True)

    def test_bounded_totals(self):
        bounds = {"a": (10, 20), "b": (20, 30), "d": (2, 6)}
        result = srs().small_domains("y ~ g", bounds=bounds, statistic="total")
        assert result.estimate.tolist() == approx([140, 500, 480, np.nan], nan_ok=True)
        assert_no_variance(result)

    def test_missing_outcomes(self):
        gaps = srs(SAMPLE.assign(y=SAMPLE["y"].where(SAMPLE["y"] != 12)))
        result = gaps.small_domains("y ~ g", SIZES, dropna=True).to_frame()
        expected = srs(SAMPLE.drop(3)).small_domains("y ~ g", SIZES).to_frame()
        assert result.to_numpy() == approx(expected.to_numpy())

    def test_no_conditional_variance_under_unequal_weights(self):
        design = ps.SurveyDesign(SAMPLE, weights="x")
        result = design.small_domains("y ~ g", SIZES)
        assert result.estimate.tolist() == approx(design.mean("y", by="g").estimate.tolist())
        assert_no_variance(result)

    @pytest.mark.parametrize(
        ("arguments", "message"),
        [
            ({}, "Give the population's counts"),
            ({"bounds": {"a": (1, 20)}}, "statistic='total'"),
            ({"population": SIZES, "estimator": "ratio"}, "needs one auxiliary variable"),
            ({"population": SIZES | {"a": 3}}, "below the sample size for 'a'"),
        ],
    )
    def test_errors(self, arguments, message):
        with pytest.raises(ps.SurveyError, match=message):
            srs().small_domains("y ~ g", **arguments)
