import pickle
import warnings
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import postsurvey as ps
from postsurvey import sampling, theory
from postsurvey.design._survey import ReplicateDesign
from tests.close import assert_close, assert_no_variance
from tests.every_design import every_design, moments

pytestmark = pytest.mark.filterwarnings("ignore:.*(negative variance|single row):postsurvey.SurveyWarning")

FARMS = pd.DataFrame({"x": [2, 3, 4, 5, 7, 9, 10], "y": [5, 11, 9, 19, 20, 33, 27], "g": list("abababb")})
EIGHT = ["v_HT", "v_YG", "v_A", "v_F", "v_R", "v_0", "v_xi", "v_pxi"]
SCHEMES = {
    "sampford": sampling.Sampford(FARMS["x"], 3),
    "certain unit": sampling.ConditionalPoisson([2, 3, 4, 5, 7, 9, 60], 4),
    "midzuno": sampling.Midzuno(FARMS["x"], 2),
    "srs": sampling.SRS(7, 5),
    "stratified": sampling.Stratified(
        FARMS["g"], {"a": sampling.SRS(3, 2), "b": sampling.Sampford([3, 5, 9, 10], 2)}
    ),
}


def farms(scheme=SCHEMES["sampford"], sample=(1, 4, 5), population=FARMS, **options):
    return ps.SurveyDesign.from_sample(population, scheme, sample, **options)


def value(design, name):
    return design.total("y", variance=name).variance.iloc[0]


def true_variance(scheme, z):
    return z @ (scheme.joint - np.outer(scheme.pi, scheme.pi)) @ z


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("name", ["v_HT", "v_YG", "v_A"])
def test_design_unbiased_for_variances_and_covariances(scheme, name):
    p, designs = every_design(FARMS.astype({"g": "category"}), SCHEMES[scheme])
    mean, true, estimated = moments(p, [each.total("~y + I(g == 'a')", variance=name) for each in designs])
    assert mean == pytest.approx([124, 3])
    assert_close(estimated, true)


def test_the_eight_values_of_one_sample():
    table = farms().variances("y")
    expected = [-298.48930454956, 71.865189977486, 75.023286860165, 56.444190005602, 58.732096171385]
    expected += [38.903591042477, 56.298344979701, 56.569655183150]
    assert table["value"][EIGHT].tolist() == pytest.approx(expected, rel=1e-10)
    assert table["least_possible"].tolist() == pytest.approx([21.270723370118] * len(table))
    assert table["flag"][lambda flag: flag != ""].to_dict() == {"v_HT": "negative"}
    at_four = farms().with_variance("v_0", kurtosis=4)
    expected = [32.008114349780, 57.869397673804, 58.338162868878]
    assert [value(at_four, name) for name in EIGHT[5:]] == pytest.approx(expected, rel=1e-10)
    assert at_four.total("y").method == "v_0"


@pytest.mark.parametrize("seed", range(3))
def test_theorem_3_2_the_model_based_estimators_are_always_possible(seed):
    rng = np.random.default_rng(seed)
    samples = np.unique(sampling.SRS(6, 3).draw(rng, 300), axis=0)
    scheme = sampling.Listed(samples, rng.dirichlet(np.full(len(samples), 0.4)), 6)
    _, designs = every_design(pd.DataFrame({"y": rng.normal(5, 3, 6)}), scheme)
    tables = [design.variances("y") for design in designs]
    for table in tables:
        v, least = table["value"], table["least_possible"].iloc[0]
        assert 0 <= least <= v["v_0"] <= min(v["v_xi"], v["v_pxi"])
        assert (table["flag"] != "").equals(v < least)
    assert any(table["flag"]["v_YG"] for table in tables)


def test_the_least_possible_variance_is_the_minimum_over_the_unsampled_values():
    scheme, sample = SCHEMES["certain unit"], [5, 0, 6, 2]
    z = FARMS["y"].to_numpy() / scheme.pi

    def variance(rest):
        z[[1, 3, 4]] = rest
        return true_variance(scheme, z)

    least = farms(scheme, sample).variances("y")["least_possible"].iloc[0]
    assert least == pytest.approx(minimize(variance, np.zeros(3)).fun, rel=1e-7)


def test_model_unbiased_over_permutations_of_z():
    scheme = sampling.Sampford([2, 3, 4, 7, 8], 3)
    z = np.array(list(permutations([1.0, 4.0, 5.0, 11.0, 30.0])))
    population = pd.DataFrame((z * scheme.pi).T).add_prefix("y")
    target = np.mean([true_variance(scheme, each) for each in z])
    p, designs = every_design(population, scheme)
    for name in "v_F", "v_R", "v_xi":
        assert designs[3].total(list(population), variance=name).variance.mean() == pytest.approx(target)
    means = [
        each.with_variance("v_pxi", kurtosis=2).total(list(population)).variance.mean() for each in designs
    ]
    assert p @ means == pytest.approx(target)


def test_under_simple_random_sampling_all_but_v_0_are_the_usual_variance():
    design = farms(sampling.SRS(7, 4), [6, 0, 2, 3])
    usual = value(ps.SurveyDesign(design.frame, fpc=7), None)
    for name in {*EIGHT, "brewer", "hartley_rao", "linearization", "jackknife"} - {"v_0"}:
        assert value(design, name) == pytest.approx(usual), name
    squares = theory.mean_squares(design.frame["y"], N=7)
    assert value(design, "v_0") == pytest.approx(usual * squares["optimal"] / squares["s2"])


@pytest.mark.parametrize("name", [*EIGHT, "brewer", "hartley_rao", "jackknife"])
def test_strata_add_and_certain_units_count_for_nothing(name):
    both = pd.concat([FARMS, FARMS.assign(y=FARMS["y"] * 10), FARMS[:1].assign(y=1e6)])
    schemes = {0: SCHEMES["sampford"], 1: sampling.Sampford([*FARMS["x"], 500], 4)}
    design = farms(sampling.Stratified([0] * 7 + [1] * 8, schemes), [14, 12, 1, 8, 4, 11, 5], both)
    assert value(design, name) == pytest.approx(101 * value(farms(), name))


@pytest.mark.parametrize("name", EIGHT)
def test_domains_means_and_poststrata_use_the_same_form_on_their_residuals(name):
    design = farms(sampling.Sampford(FARMS["x"] + 3, 4), [0, 1, 4, 5])
    by = design.mean("y", by="g", variance=name)
    for label in "ab":
        alone = design.subset(f"g == '{label}'").mean("y", variance=name)
        assert by.variance[label] == pytest.approx(alone.variance["y"])
    adjusted, frame = design.poststratify("y ~ g"), design.frame
    residual = (frame["y"] - frame["g"].map(by.estimate)) * adjusted.weights / design.weights
    assert value(adjusted, name) == pytest.approx(value(design.assign(y=residual), name))


def test_a_negative_estimate_is_shown_with_a_warning_and_no_standard_error():
    with pytest.warns(ps.SurveyWarning, match="negative variance"):
        result = farms().total("y", variance="v_HT")
    assert result.variance["y"] < 0 and np.isnan(result.se["y"]) and "-298.49" in repr(result)


def test_an_outcome_proportional_to_size_has_no_variance():
    assert_no_variance(farms().total("x"))
    assert farms().total("x").variance["x"] >= 0


@pytest.mark.parametrize("scheme", [sampling.Systematic, sampling.Tille, sampling.Chao])
@pytest.mark.parametrize("size", [[1, 1, 9, 9, 10, 10, 11], [7, 8, 8, 9, 9, 10, 10]])
def test_a_warning_says_exactly_when_the_scheme_biases_an_unbiased_estimator(scheme, size):
    scheme = scheme(size, 3)
    _, designs = every_design(FARMS, scheme)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        value(designs[0], "v_YG"), value(designs[0], "v_A")
    text = " ".join(str(each.message) for each in caught)
    assert ("never draws some pairs" in text) == (scheme.joint.min() < 1e-14)
    assert ("only if every sample" in text) == (len(designs) < 35)


def test_designs_and_results_pickle():
    design = (
        farms().poststratify("y ~ g", estimator="T_HT", probs="nonempty").with_variance("v_xi", kurtosis=2)
    )
    result = design.total("~y + x")
    for copy in pickle.loads(pickle.dumps(result)), pickle.loads(pickle.dumps(design)).total("~y + x"):
        assert copy.vcov.to_numpy() == pytest.approx(result.vcov.to_numpy())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: farms(population=FARMS[:6]), "6 rows, but the scheme is for 7"),
        (lambda: ReplicateDesign.from_sample(FARMS, SCHEMES["sampford"], [1, 4, 5]), "with_replicates"),
        (lambda: farms(scheme="Sampford"), "must come from postsurvey.sampling"),
        (lambda: farms(sample=[1, 4]), "2 units, but this scheme draws 3"),
        (lambda: farms(sample=[1, 4, 7]), "positions run from 0 to 6"),
        (lambda: farms(sample=[1, 4, 4]), "repeats position 4"),
        (lambda: farms(SCHEMES["certain unit"], [0, 1, 2, 3]), "probability is zero"),
        (lambda: farms(sampling.Sampford(FARMS["x"], 1), [2]).total("y"), "needs two units"),
        (lambda: farms().total("y", variance="v_RV"), "not available.*'v_YG', 'v_HT', 'v_A'"),
        (lambda: ps.SurveyDesign(FARMS).total("y", variance="v_YG"), "not available.*'linearization'"),
        (lambda: farms().with_variance("v_YG", kurtosis=3), "a setting of 'v_0', 'v_xi', 'v_pxi'"),
        (lambda: farms().with_variance("v_0", kurtosis=0), "at least 1"),
        (lambda: farms().with_variance("v_0", kurtosis=np.nan), "finite"),
        (lambda: farms().with_variance("v_0", kurtosis=9).total("y"), "at most 5.167"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ps.SurveyError, match=message):
        call()


def test_a_lonely_stratum_can_be_left_out():
    schemes = {"a": sampling.Sampford([2, 4, 7], 1), "b": sampling.Sampford([3, 5, 9, 10], 2)}
    design = farms(sampling.Stratified(FARMS["g"], schemes), [0, 1, 6], lonely_psu="remove")
    alone = farms(schemes["b"], [0, 3], FARMS[FARMS["g"] == "b"])
    for name in "v_YG", "hartley_rao":
        assert value(design, name) == pytest.approx(value(alone, name))
