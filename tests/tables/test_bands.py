"""Bands are matched by what they mean, and never split."""

import math
import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import postsurvey as ps
from postsurvey import SurveyError, SurveyWarning
from postsurvey.tables._bands import read_band, spans_of

pytestmark = pytest.mark.filterwarnings("error::postsurvey.SurveyWarning")
INF = math.inf
BANDS = {"18 to 24 years": 1200, "25 to 44 years": 3300, "45 to 64 years": 2800, "65 years and over": 1900}
YEARS = {age: 300 - 2 * age for age in range(18, 90)} | {"90+": 401}


def weigh(values, counts, name="age", **options):
    return ps.SurveyDesign(pd.DataFrame({name: values})).poststratify(name, counts, **options)


@pytest.mark.parametrize(
    ("span", "labels"),
    [
        (
            (18, 25),
            ["18-24", "18 \u2013 24", "18 to 24 years", "Aged 18 to 24", "Age 18 - 24", "Y18-24", "18_24"],
        ),
        (
            (18, 25),
            ["18 bis unter 25 Jahre", "18 à 24 ans", "From 18 to 24 years", "18 through 24", "18-24 yrs"],
        ),
        ((18, 25), ["(17,24]", "[18, 25)", "(17.999, 24.0]", pd.Interval(17, 24), pd.Interval(17.5, 24.5)]),
        ((18, 25), ["18 to under 25", "18-<25", "between 18 and 24", "18-24 years old"]),
        ((18, 20), ["18 and 19 years", "18 or 19", "2. 18-19"]),
        ((0, 5), ["Under 5 years", "<5", "Y_LT5", "unter 5 Jahre", "Aged 4 years and under", "0 to 4", "≤4"]),
        ((0, 5), ["Less than 5 years", "Moins de 5 ans", "4 or younger", "(-Inf,4]", "up to 4"]),
        ((85, INF), ["85+", "85 years and over", "Y_GE85", "85 Jahre und mehr", "85 ans et plus", ">=85"]),
        (
            (85, INF),
            ["85 or older", "85 Jahre und älter", "Aged 85+", "over 84", "85 plus", "85 +", "85 & over"],
        ),
        ((7, 8), [7, 7.0, "7", "Y7", "Age 7", "7 years", "7-Jährige", "Aged 7 years"]),
        ((10_000, 15_000), ["$10,000 to $14,999", "10.000 bis unter 15.000 €", "10k to under 15k"]),
    ],
)
def test_spellings_of_one_band(span, labels):
    for label in labels:
        (found,) = spans_of([read_band(label)])
        assert (found.start, found.stop) == span, label


@pytest.mark.parametrize(
    "label",
    [
        "Total",
        "24-18",
        "2021-07-01",
        "1-2-3",
        "Median age (years)",
        "5 and 9",
        "9th to 12th grade, no diploma",
        True,
    ],
)
def test_other_labels_are_no_bands(label):
    assert read_band(label) is None


def test_numbers_fall_into_bands_with_both_ends():
    design = weigh([18, 24, 24.9, 25, 44, 45, 65, 91], BANDS)
    assert design.weights.tolist() == [400, 400, 400, 1650, 1650, 2800, 950, 950]
    assert design.cells["age in sample"].tolist() == ["18 + 24 + 24.9", "25 + 44", "45", "65 + 91"]


def test_an_interval_places_a_fraction_by_its_own_ends():
    counts = pd.Series([10.0, 30.0], pd.IntervalIndex.from_breaks([0, 2, 4]))
    assert weigh([1, 2, 2.5, 4], counts, "x").weights.tolist() == [5, 5, 15, 15]


@pytest.mark.parametrize(
    "cut",
    [
        {"bins": [17, 34, 64, 120]},
        {"bins": [0, 34, 64, np.inf]},
        {"bins": [18, 35, 65, 100], "right": False},
        {"bins": [18, 34, 64, 99], "include_lowest": True},
        {"bins": [17, 34, 64, 120], "labels": ["Under 35", "35-64", "Over 65"]},
    ],
)
def test_single_years_add_into_the_bands_of_cut(cut):
    design = weigh(pd.cut([20, 30, 40, 60, 70, 80], **cut), YEARS)
    sums = [sum(300 - 2 * age for age in ages) for ages in (range(18, 35), range(35, 65), range(65, 90))]
    assert design.cells["known"].tolist() == [sums[0], sums[1], sums[2] + 401]
    assert design.cells["age in population"].iloc[0] == "18 ... 34 (17 labels)"


def test_matched_bands_give_the_estimates_of_bands_made_by_hand():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"age": rng.integers(18, 95, 300), "sex": rng.choice(["m", "f"], 300)})
    frame["y"] = rng.normal(frame["age"], 9)
    table = {
        (age, sex): count + k for age, count in BANDS.items() for k, sex in enumerate(["Male", "Female"])
    }
    by_hand = frame.assign(
        age=pd.cut(frame["age"], [17, 24, 44, 64, 200], labels=list(BANDS)),
        sex=frame["sex"].map({"m": "Male", "f": "Female"}),
    )
    margins = {"age": BANDS, "sex": {"Male": 4500, "Female": 4700}}
    for adjust in (
        lambda design: design.poststratify("age + sex", table),
        lambda design: design.rake(margins),
        lambda design: design.calibrate(margins),
        lambda design: design.with_replicates("jackknife").poststratify("age + sex", table),
        lambda design: design.subset("y > 0").poststratify("age + sex", table),
    ):
        ours, theirs = (adjust(ps.SurveyDesign(each)).mean("y").to_frame() for each in (frame, by_hand))
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-9)


def test_a_raking_report_shows_the_matching():
    design = ps.SurveyDesign(pd.DataFrame({"age": ["18-44", "45+"] * 2})).rake({"age": BANDS})
    assert "18 to 24 years + 25 to 44 years" in repr(design.report)


def test_the_samples_finer_bands_fall_into_the_tables():
    design = weigh(["18-24", "18-24", "25-34", "35-44", "45+", "45+"], BANDS)
    assert design.cells["known"].to_dict() == {"18-24": 1200, "25 to 44 years": 3300, "45+": 4700}


def test_overlapping_bands_count_once():
    counts = BANDS | {"18 to 44 years": 4500, "18 years and over": 9200}
    assert weigh(list(BANDS) * 2, counts).weights.sum() == 9200
    offered = {"15-19": 50, "20-24": 60, "15-17": 30, "18-24": 80}
    assert weigh(["15 to 17", "18 to 24"] * 2, offered).weights.tolist() == [15, 40] * 2


def test_auxiliary_totals_add_up_with_their_bands():
    frame = pd.DataFrame({"age": ["18-44", "45+"] * 2, "x": [1.0, 2, 3, 5]})
    totals = dict(zip(BANDS, [2000, 7000, 9000, 8000], strict=True))
    design = ps.SurveyDesign(frame).poststratify("age", BANDS, "T_GRs", auxiliary={"x": totals})
    assert design.total("x", by="age").estimate.tolist() == pytest.approx([9000, 17000])


@pytest.mark.parametrize(
    ("values", "counts", "message"),
    [
        (["18-29", "30-44", "45+"], BANDS, "'25 to 44 years' of 'age' straddles .* '18-29', '30-44'"),
        (["21-24", "25+"], BANDS, "'18 to 24 years' of 'age' straddles"),
        (["18-64", "65-74"], BANDS, "'65 years and over' of 'age' straddles"),
        (["16-24", "25+"], BANDS, "no count for 'age' '16-17'"),
        (["18-34", "35+"], {"18-24": 5, "30-34": 7, "35+": 9}, "no count for 'age' '25-29'"),
        (["18-44", "25+"], BANDS, "sample's bands .* overlap"),
        ([20, 40], {"18-34": 5, "30-50": 7}, "'18-34', '30-50' of 'age' overlap"),
        ([17, 20, 30, 50, 70], BANDS, "'age' 17, for which the population count is absent"),
        ([20, 30, 50, 70, 999], BANDS, "999, which look like codes"),
        (["Under £50", "£50+"], {"Less than $50": 5, "$50 or more": 7}, "count is absent"),
        (["0-5 months", "6-11 months"], {"0-5 years": 5, "6-11 years": 7}, "count is absent"),
        (["25-44", "45+"], BANDS, "'18 to 24 years' of 'age' is empty.*where="),
    ],
)
def test_what_cannot_be_matched_is_refused_by_name(values, counts, message):
    with pytest.raises(SurveyError, match=message):
        weigh(values * 2, counts)


@pytest.mark.parametrize(
    ("values", "counts", "message"),
    [
        ([20, 30, 35, 25], {"20-30": 50, "30-40": 70}, "share their ends, 30"),
        (["18-24", "35-64"], {"18-64": 50}, "No row has 'age' '25-34'"),
        ([18, 24, 30], {"0-24": 50, "25+": 70}, "stand for younger people too"),
        (["18-44", "45+"], {"18 to 44": 50, "45 to 64": 70}, "ends at 64"),
        ([20, 30, 50, 70, 99, 99, 99], BANDS, "more rows at 99"),
        (
            [18, 19] * 7 + [22],
            {"15-19": 50, "20-24": 70},
            "starts at 18, inside the population's band '15-19'",
        ),
    ],
)
def test_doubtful_ages_are_warned_of(values, counts, message):
    with pytest.warns(SurveyWarning, match=message):
        weigh(values, counts)


def test_collapsing_warns_when_it_takes_in_ages_that_the_survey_left_out():
    with pytest.warns(SurveyWarning, match="No row stands for 'age' 'Under 18', 21%"):
        design = weigh(pd.cut([20, 50] * 60, [17, 44, 120]), {"Under 18": 2500} | BANDS, collapse=True)
    assert design.cells["age in population"].iloc[0] == "Under 18 + 18 to 24 years + 25 to 44 years"


@given(st.sets(st.integers(1, 79), min_size=1, max_size=12), st.data())
def test_any_coarser_bands_get_the_sums_of_the_finer(edges, data):
    fine = [0, *sorted(edges), 80]
    coarse = [0, *sorted(data.draw(st.sets(st.sampled_from(sorted(edges))))), 80]
    counts = {f"{a} bis unter {b} Jahre": sum(range(a + 9, b + 9)) for a, b in pairwise(fine)}
    bands = pd.IntervalIndex.from_breaks(coarse, closed="left")
    known = weigh(bands.repeat(2), counts).cells["known"]
    assert known.tolist() == [sum(range(each.left + 9, each.right + 9)) for each in bands]


PIECES = [
    *"0159 -+<>=.,([])$k#_",
    "18",
    "000",
    "to",
    "under",
    "and over",
    "years",
    "Y",
    "inf",
    "e9",
    "٣",
    "²",
]
LABELS = st.one_of(
    st.lists(st.sampled_from(PIECES), max_size=6).map("".join), st.integers(-5, 130), st.floats()
)


@settings(max_examples=300)
@given(st.lists(LABELS, min_size=1, max_size=4), st.lists(LABELS, min_size=1, max_size=5))
def test_any_labels_end_in_weights_that_add_up_or_in_a_survey_error(sampled, listed):
    counts = dict.fromkeys(listed, 100)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SurveyWarning)
        try:
            design = weigh(pd.Series(sampled, dtype=object), counts, collapse=True)
        except SurveyError:
            return
    assert 100 <= round(design.weights.sum()) <= 100 * len(counts)


AREAS = {"Land": 9700, "East": 4300, "Aby": 1400, "Bury": 2900, "West": 5400, "Cole": 2100, "Dale": 3300}


@pytest.mark.parametrize("order", [list, reversed, sorted])
@pytest.mark.parametrize(
    "sampled", [["Aby", "Bury", "Cole", "Dale"], ["East", "West"], ["Aby", "Bury", "Cole"]]
)
def test_nested_areas_are_refused_even_under_collapse(order, sampled):
    with pytest.raises(SurveyError, match=r"'Land' is the sum of .* counted twice"):
        weigh(sampled * 20, {area: AREAS[area] for area in order(AREAS)}, "area", collapse=True)


def test_small_figures_that_add_up_by_chance_are_levels():
    design = weigh(list("abab"), {"a": 10, "b": 20, "c": 30}, "area", collapse=1)
    assert design.weights.sum() == pytest.approx(60)
