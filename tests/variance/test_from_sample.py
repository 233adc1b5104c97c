import numpy as np
import pandas as pd
import pytest

import postsurvey as ps
from postsurvey import sampling
from tests.close import assert_close
from tests.every_design import every_design, moments

pytestmark = pytest.mark.filterwarnings("ignore:.*negative variance:postsurvey.SurveyWarning")

TOWNS = pd.DataFrame(
    {"x": [9, 7, 10, 8, 11, 12, 9, 13], "y": [5, 11, 9, 19, 20, 33, 27, 16], "g": list("abababab")},
    index=list("stuvwxyz"),
)
SCHEMES = [
    sampling.SRS(8, 4),
    sampling.Sampford(TOWNS["x"], 4),
    sampling.Tille(TOWNS["x"], 4),
    sampling.Midzuno(TOWNS["x"], 4),
    sampling.Stratified(list("LLLLRRRR"), {"L": sampling.SRS(4, 2), "R": sampling.SRS(4, 2)}),
]


def towns(scheme=SCHEMES[1], sample=(5, 0, 1, 2), population=TOWNS):
    return ps.SurveyDesign.from_sample(population, scheme, sample)


def test_the_sample_keeps_its_order_and_index_and_the_population_is_copied():
    population = TOWNS.copy()
    design = towns(population=population)
    population["g"] = "c"
    assert design.frame.equals(TOWNS.loc[list("xstu")])
    assert design.weights.tolist() == pytest.approx(1 / SCHEMES[1].pi[[5, 0, 1, 2]])
    assert design.poststratify("~g").cells["known"].to_dict() == {"a": 4, "b": 4}
    assert "drawn from 8 (Sampford's scheme)" in design.summary()


@pytest.mark.parametrize("estimator", ["T_pst", "T_GR", "T_GRs", "T_Rc", "T_GREG"])
def test_counts_and_totals_come_from_the_frame(estimator):
    totals = {"x": TOWNS.groupby("g")["x"].sum()}
    told = towns().poststratify("y ~ g", TOWNS["g"].value_counts(), estimator, auxiliary=totals)
    for auxiliary in "x", "~x", ["x"], {"x": None}:
        found = towns().poststratify("y ~ g", estimator=estimator, auxiliary=auxiliary)
        assert found.weights.tolist() == pytest.approx(told.weights.tolist())


def test_crossed_and_computed_poststrata_are_counted_with_the_empty_ones():
    with pytest.raises(ps.SurveyError, match=r"is empty.*collapse=True"):
        towns(sample=[0, 1, 2, 3]).poststratify("y ~ g + I(x > 9)")
    cells = towns(sample=[0, 1, 2, 3]).poststratify("y ~ g + I(x > 9)", estimator="T_U").cells
    assert cells["known"].tolist() == [2, 2, 2, 2] and cells["sample"].tolist() == [1, 1, 2, 0]


def test_an_estimator_can_be_applied_without_poststrata():
    plain = ps.SurveyDesign(TOWNS[:4], weights=2)
    ratio = plain.poststratify("y ~ 1", 8, "T_R", auxiliary={"x": 79})
    assert ratio.total().estimate["y"] == pytest.approx(79 * 44 / 34)


@pytest.mark.parametrize("scheme", SCHEMES, ids=repr)
def test_conditional_weights_and_variances_are_unbiased_given_the_allocation(scheme):
    p, designs = every_design(TOWNS, scheme)
    even = np.array([(each.frame["g"] == "a").sum() == 2 for each in designs])
    chosen = [each for each, keep in zip(designs, even, strict=True) if keep]
    given = [
        ps.poststratify(each, "y ~ g", estimator="T_HT", probs="conditional", variance="conditional")
        for each in chosen
    ]
    for name in None, "v_HT":
        mean, true, estimated = moments(p[even], [each.total("~y + x", variance=name) for each in given])
        assert mean == pytest.approx([140, 79])
        assert_close(estimated, true)


def test_design_weights_have_an_unbiased_conditional_variance_and_a_warning_of_their_bias():
    p, designs = every_design(TOWNS, SCHEMES[2])
    even = np.array([(each.frame["g"] == "a").sum() == 2 for each in designs])
    with pytest.warns(ps.SurveyWarning, match="Pass probs='conditional'"):
        results = [
            d.poststratify("y ~ g", None, "T_HT", "conditional").total()
            for d in np.array(designs, object)[even]
        ]
    _, true, estimated = moments(p[even], results)
    assert estimated == pytest.approx(true)


@pytest.mark.parametrize("scheme", SCHEMES[:3], ids=repr)
def test_nonempty_weights_and_variance_are_unbiased_given_no_empty_poststratum(scheme):
    population = TOWNS.assign(g=list("abbbbabb"))
    p, designs = every_design(population, scheme)
    full = np.array([each.frame["g"].nunique() == 2 for each in designs])
    chosen = [each for each, keep in zip(designs, full, strict=True) if keep]
    results = [each.poststratify("y ~ g", estimator="T_HT", probs="nonempty").total() for each in chosen]
    mean, true, estimated = moments(p[full], results)
    assert mean == pytest.approx([140]) and estimated == pytest.approx(true)


def test_under_simple_random_sampling_conditioning_gives_raos_variance():
    design = towns(SCHEMES[0])
    rao = ps.SurveyDesign(design.frame, fpc=8).poststratify("y ~ g", {"a": 4, "b": 4}, variance="conditional")
    for options in {}, {"probs": "conditional"}, {"probs": "conditional", "estimator": "T_HT"}:
        result = design.poststratify("y ~ g", variance="conditional", **options).total()
        assert result.to_frame().to_numpy() == pytest.approx(rao.total().to_frame().to_numpy())


@pytest.mark.parametrize(
    "scheme", [*SCHEMES, sampling.Chao(TOWNS["x"], 3), sampling.Systematic(TOWNS["x"], 3)], ids=repr
)
def test_the_chance_of_reaching_a_poststratum_is_exact_and_says_so(scheme):
    population = TOWNS.assign(g=list("abcccacc"))
    p, designs = every_design(population, scheme)
    reached = p @ [[label in set(each.frame["g"]) for label in "abc"] for each in designs]
    adjusted = designs[0].poststratify("~g", estimator="T_U")
    assert adjusted.cells["occupancy"].tolist() == pytest.approx(reached)
    assert "P(n_h > 0) is exact" in repr(adjusted)


def test_without_the_poststrata_in_the_frame_the_chance_is_approximate_and_says_so():
    adjusted = towns().assign(k=list("ppqq")).poststratify("~k", {"p": 2, "q": 6}, "T_D")
    assert adjusted.cells["occupancy"]["p"] == pytest.approx(1 - 0.75**4)
    assert "approximated by (6.9)" in repr(adjusted)


@pytest.mark.parametrize("scheme", SCHEMES[:2], ids=repr)
def test_what_conditioning_cannot_see_is_warned_of(scheme):
    single = towns(scheme, [0, 1, 3, 5]).poststratify("y ~ g", estimator="T_HT", probs="conditional")
    with pytest.warns(ps.SurveyWarning, match="too small|is biased"):
        single.total()
    with pytest.raises(ps.SurveyError, match="needs two units in each poststratum"):
        single.total(variance="conditional")
    three = TOWNS.assign(g=list("aabbbacc"))
    with pytest.warns(ps.SurveyWarning, match="2 of the population's units cannot be drawn"):
        towns(scheme, range(4), three).poststratify("y ~ g", estimator="T_HT", probs="conditional").total()


def test_the_table_of_estimators_has_each_variance_once():
    table = towns().poststratify("y ~ g", auxiliary="x").estimators().set_index("estimator")
    assert table.loc["T_HT", "variance"].tolist() == ["v_YG", "v_HT", "jackknife", "conditional"]
    assert "conditional" in table.loc["T_pst", "variance"].tolist() and "T_R" not in table.index


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: towns().poststratify("~g", probs="equal"), "Choose from 'design'"),
        (
            lambda: ps.SurveyDesign(TOWNS).poststratify("~g", {"a": 9, "b": 9}, probs="nonempty"),
            "from_sample",
        ),
        (
            lambda: ps.SurveyDesign(TOWNS).poststratify("~g", {"a": 9, "b": 9}, auxiliary={"x": None}),
            "from_sample",
        ),
        (lambda: towns().poststratify("~g").poststratify("~g", probs="conditional"), "must come before"),
        (
            lambda: towns(sample=[0, 2, 4, 6]).poststratify("~g", None, "T_HT", probs="nonempty"),
            "no row with 'g' 'b'",
        ),
        (lambda: towns().subset("x > 8").poststratify("~g"), "within the subset"),
        (lambda: towns().assign(g=list("aabb")).poststratify("~g"), "differ from the population frame's"),
        (
            lambda: towns().assign(x="x * 2").poststratify("~g", auxiliary="x"),
            "differ from the population frame's",
        ),
        (lambda: towns().assign(k=1).poststratify("~k"), "population frame cannot be counted"),
        (lambda: towns().assign(k=1).poststratify("~k", {1: 8}, probs="conditional"), "every unit's 'k'"),
        (
            lambda: towns(population=TOWNS.assign(x=[1] * 7 + [np.nan])).poststratify("~g", auxiliary="x"),
            "1 row of the population",
        ),
        (
            lambda: towns(population=TOWNS.assign(g=[*"abababa", None])).poststratify("~g"),
            "1 missing poststratum label",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ps.SurveyError, match=message):
        call()
