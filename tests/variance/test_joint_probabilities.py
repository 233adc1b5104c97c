from itertools import combinations, product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import postsurvey as ps
from postsurvey import sampling
from tests.close import assert_close, assert_no_variance

REFERENCE = Path(__file__).parent / "pps_reference"
FRAME = pd.read_csv(REFERENCE / "sample.csv")
JOINT = np.loadtxt(REFERENCE / "joint.csv", delimiter=",")
PLAIN = ps.SurveyDesign(FRAME, probs="p")
SQUARES = FRAME["squares"][0]


def variance(design, name=None):
    return design.total("y", variance=name).variance["y"]


@pytest.mark.parametrize(
    ("name", "design"),
    {
        "v_HT": PLAIN.with_joint_probabilities(JOINT).with_variance("v_HT"),
        "v_YG": PLAIN.with_joint_probabilities(JOINT),
        "brewer": PLAIN.with_pps(),
        "brewer_strata": ps.SurveyDesign(FRAME, strata="g", probs="p").with_pps(),
        "hartley_rao": PLAIN.with_pps("hartley_rao", sum_of_squares=SQUARES),
        "hartley_rao_HT": PLAIN.with_pps("hartley_rao_HT", sum_of_squares=SQUARES),
    }.items(),
)
@pytest.mark.filterwarnings("ignore:.*negative variance")
def test_matches_r_survey(name, design):
    expected = pd.read_csv(REFERENCE / "expected.csv", index_col="design").loc[name].drop("survey")
    found = [
        variance(design),
        design.total("~y + x").vcov.loc["y", "x"],
        design.mean("y").variance["y"],
        design.ratio("y", "x").variance["y/x"],
        variance(design.subset("x > 20")),
    ]
    assert_close(found, expected)


def test_without_the_population_sum_hartley_and_rao_equal_brewer():
    design = PLAIN.with_pps()
    assert variance(design, "hartley_rao") == pytest.approx(variance(design))


def test_certain_units_add_nothing_to_the_approximations():
    more = ps.SurveyDesign(pd.concat([FRAME, pd.DataFrame({"p": [1.0], "y": [1e5]})]), probs="p")
    for name in "brewer", "hartley_rao", "hartley_rao_HT":
        expected = variance(PLAIN.with_pps(name, sum_of_squares=SQUARES))
        assert variance(more.with_pps(name, sum_of_squares=SQUARES + 1)) == pytest.approx(expected)


def test_a_labelled_matrix_is_matched_by_label_and_clusters_by_first_appearance():
    expected = variance(PLAIN.with_joint_probabilities(JOINT))
    names = list("qwertyuio")
    labelled = pd.DataFrame(JOINT, names, names).iloc[::-1, ::-1]
    assert variance(
        ps.SurveyDesign(FRAME.set_axis(names), probs="p").with_joint_probabilities(labelled)
    ) == pytest.approx(expected)
    halves = pd.concat([FRAME.assign(psu=names, y=FRAME["y"] * share) for share in (0.25, 0.75)])
    clustered = ps.SurveyDesign(halves, clusters="psu", probs="p")
    for matrix in JOINT, labelled:
        assert variance(clustered.with_joint_probabilities(matrix)) == pytest.approx(expected)


def test_two_stages_are_unbiased_over_every_sample():
    scheme = sampling.Sampford([2, 3, 4], 2)
    y = np.array([[1, 5, 6], [9, 2, 14], [20, 11, 30]])
    chances, results = [], []
    for psus in combinations(range(3), 2):
        for rows in product(combinations(range(3), 2), repeat=2):
            psu = np.repeat(psus, 2)
            frame = pd.DataFrame(
                {"psu": psu, "y": y[psu, np.ravel(rows)], "p1": scheme.pi[psu], "f1": 0, "f2": 2 / 3}
            )
            design = ps.SurveyDesign(frame, clusters="psu", probs="~p1 + f2", fpc="~f1 + f2")
            result = design.with_joint_probabilities(scheme.joint[np.ix_(psus, psus)]).total("y")
            chances.append(scheme.probability(psus) / 9)
            results.append([(result.estimate["y"] - y.sum()) ** 2, result.variance["y"]])
    true, estimated = np.array(chances) @ results
    assert estimated == pytest.approx(true)


def test_after_poststratifying_the_margin_has_no_variance():
    design = PLAIN.with_joint_probabilities(JOINT).poststratify("y ~ g", {1: 17, 2: 13})
    assert variance(design) == pytest.approx(variance(design, "v_YG"))
    assert_no_variance(design.total("~factor(g)", variance="v_HT"))
    assert "v_YG" in design.total().notes[-1]


def test_poisson_sampling_is_warned_of_under_v_yg():
    p = FRAME["p"].to_numpy()
    design = PLAIN.with_joint_probabilities(np.outer(p, p) + np.diag(p - p**2))
    with pytest.warns(ps.SurveyWarning, match="Poisson"):
        variance(design)
    assert variance(design, "v_HT") == pytest.approx((1 - p) @ (FRAME["y"] / p) ** 2)


def altered(value, *places):
    matrix = JOINT.copy()
    for place in places:
        matrix[place] = value
    return matrix


@pytest.mark.parametrize(
    ("joint", "message"),
    [
        (altered(0.01, (0, 1)), r"asymmetric for the units \(0, 1\)"),
        (altered(0, (2, 5), (5, 2)), r"zero for the units \(2, 5\)"),
        (altered(np.nan, (2, 5)), "missing or outside"),
        (altered(-0.1, (2, 5), (5, 2)), "missing or outside"),
        (altered(0.9, (2, 5), (5, 2)), "at odds with the first-order ones for the units"),
        (JOINT[::-1, ::-1], "at odds.*diagonal"),
        (JOINT[1:, 1:], r"shape \(8, 8\)"),
        ("brewer", "use with_pps"),
        (pd.DataFrame(JOINT, list("abcdefghi"), list("abcdefghi")), "do not identify"),
    ],
)
def test_bad_joint_probabilities(joint, message):
    with pytest.raises(ps.SurveyError, match=message):
        PLAIN.with_joint_probabilities(joint)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ps.SurveyDesign(FRAME).with_pps(), "not the reciprocals"),
        (lambda: ps.SurveyDesign(FRAME, weights="p").with_pps(), "not the reciprocals"),
        (lambda: ps.SurveyDesign(FRAME, clusters="g", probs="p").with_pps(), "vary within the cluster 1, 2"),
        (lambda: ps.SurveyDesign(FRAME, clusters="~g + y", probs="p").with_pps(), "several stages"),
        (lambda: PLAIN.with_pps("hartley_rao", sum_of_squares=0.4), "lies between"),
        (lambda: PLAIN.with_pps("overton"), "Choose from 'brewer'"),
        (lambda: variance(PLAIN.with_pps(), "v_YG"), "It supports 'brewer'"),
        (lambda: variance(PLAIN.with_joint_probabilities(JOINT), "v_xi"), "It supports 'v_YG', 'v_HT'"),
        (
            lambda: variance(ps.SurveyDesign(FRAME[:3], strata="g", probs="p").with_pps()),
            "only one in 1 stratum",
        ),
        (
            lambda: variance(ps.SurveyDesign(FRAME[:1], probs="p").with_joint_probabilities(JOINT[:1, :1])),
            "needs two",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ps.SurveyError, match=message):
        call()
