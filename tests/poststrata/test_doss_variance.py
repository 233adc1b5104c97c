import numpy as np
import pandas as pd
import pytest

import postsurvey as ps
from postsurvey import sampling, theory
from tests.close import assert_close
from tests.every_design import every_design, moments

pytestmark = pytest.mark.filterwarnings("ignore::postsurvey.SurveyWarning")

UNITS = pd.DataFrame(
    {"g": list("abbcccdd"), "y": [3, 10, 21, 30, 41, 52, 7, 15], "d": [0, 1, 0, 1, 1, 0, 0, 1]}
)
COUNTS = {"a": 2, "b": 4, "c": 6}


def sample(y=(10, 21, 30, 41, 52), g="bbccc", counts=COUNTS, estimator="T_D", **options):
    return ps.SurveyDesign(pd.DataFrame({"y": y, "g": list(g)})).poststratify(
        "y ~ g", counts, estimator, **options
    )


@pytest.mark.parametrize("n", [2, 3, 6, 8])
def test_unbiased_over_every_sample_and_equal_to_the_exact_variance(n):
    p, designs = every_design(UNITS, sampling.SRS(8, n))
    results = [
        each.poststratify("~g", estimator="T_D", variance="doss").total("~y + I(y * d)") for each in designs
    ]
    mean, true, estimated = moments(p, results)
    assert_close(estimated, true, 1e-10)
    y = UNITS.groupby("g")["y"]
    exact = theory.doss_variance(y.size(), y.mean(), y.var(), n, statistic="total")
    assert_close([exact.bias, exact.variance], [mean[0] - UNITS["y"].sum(), true[0, 0]], scale=mean)


def test_domain_totals_are_those_of_the_masked_outcome():
    design = sample(variance="doss").assign(d=[0, 1, 1, 0, 1])
    masked = design.total("~I(y * (1 - d)) + I(y * d)")
    assert design.total(by="d").vcov.to_numpy() == pytest.approx(masked.vcov.to_numpy())
    assert design.subset("d == 1").total().variance["y"] == pytest.approx(masked.variance.iloc[1])


def test_a_subset_that_is_poststratified_is_a_sample_of_its_own():
    frame = pd.DataFrame({"y": [99, 10, 21, 30, 41, 52], "g": list("cbbccc")})
    narrowed = ps.SurveyDesign(frame).subset("y < 90").poststratify("y ~ g", COUNTS, "T_D", "doss")
    assert narrowed.total().variance["y"] == pytest.approx(sample(variance="doss").total().variance["y"])


def test_the_three_versions():
    found = [
        sample().with_variance("doss", version=each).mean().variance["y"]
        for each in ("printed", "corrected", "unbiased")
    ]
    assert found == pytest.approx([11.680699669239882, 11.813659633229468, 17.458073680837717], rel=1e-10)
    single = sample([7, 14, 15, 34, 45], "abbcc")
    assert single.mean(variance="doss").variance["y"] == pytest.approx(16.99222161458213, rel=1e-10)
    assert not any("too small" in note for note in single.mean(variance="doss").notes)


def test_where_no_poststratum_is_ever_thin_it_is_the_conditional_variance():
    rng = np.random.default_rng(0)
    design = sample(rng.normal(size=900), rng.choice(list("abc"), 900), dict.fromkeys("abc", 10**6))
    assert design.total(variance="doss").se["y"] == pytest.approx(
        design.total(variance="conditional").se["y"]
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: sample(estimator="T_pst", variance="doss"),
            "needs a simple random sample poststratified with",
        ),
        (lambda: sample(counts={"b": 0.4, "c": 0.6}, shares=True, variance="doss"), "not available"),
        (lambda: sample(counts={"b": 4.5, "c": 6}, variance="doss").total(), "4.5 for 'b'"),
        (
            lambda: sample(occupancy=dict.fromkeys("abc", 0.9), variance="doss").total(),
            "Leave out occupancy=",
        ),
        (lambda: sample([1], "a", variance="doss").total(), "two or more"),
        (lambda: sample(g="abbcc").with_variance("doss", version="printed").total(), "has one in 'a'"),
        (lambda: sample().with_variance("doss", version="fpc"), "Choose from 'unbiased'"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ps.SurveyError, match=message):
        call()
