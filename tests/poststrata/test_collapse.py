import pickle
import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import postsurvey as ps
from postsurvey.poststrata.collapsing._rule import Collapse


def sample_of(counts, names=("g",), **columns):
    rows = [key if isinstance(key, tuple) else (key,) for key, n in counts.items() for _ in range(n)]
    return pd.DataFrame(rows, columns=list(names)).assign(**columns)


def collapsed(frame, population, rule, names="~g", weights=None):
    """Return the design and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        design = ps.SurveyDesign(frame, weights=weights)
        design = design.poststratify(names, population, "T_pst", collapse=rule)
    return design, " ".join(str(each.message) for each in caught)


NAMES = ["age", "region", "sex"]


@st.composite
def cases(draw):
    """A sparse three-way table with some cells absent, weights that tie but for rounding, and a rule."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    keys = list(product(range(draw(st.integers(1, 6))), "ENSW"[: draw(st.integers(1, 4))], "fm"))
    keys = keys[:1] + [key for key in keys[1:] if rng.random() < 0.9]
    counts = dict(zip(keys, rng.poisson(draw(st.sampled_from([0.5, 3, 9])), len(keys)), strict=True))
    counts[keys[0]] += 1
    frame = sample_of(counts, NAMES)
    frame["w"] = rng.choice([0.1, 0.2, 0.7], len(frame))
    rule = Collapse(
        draw(st.integers(1, 12)),
        draw(st.sampled_from([None, 1.2, 2, 3])),
        draw(st.sampled_from([None, 0.5, 0.8])),
        draw(st.none() | st.lists(st.sampled_from(NAMES), unique=True)),
    )
    return frame, {key: 100 * int(rng.integers(1, 4)) for key in keys}, rule


def breaks(cells, rule):
    factor = (cells["factor"] * cells["estimated"].sum() / cells["known"].sum()).fillna(np.inf)
    low, high = rule.min_factor or 0, rule.max_factor or np.inf
    return (cells["sample"] < rule.min_count) | (factor > high + 1e-8) | (factor < low - 1e-8)


@settings(max_examples=25)
@given(cases())
def test_keeps_the_population_total_and_every_margin_that_may_not_merge(case):
    frame, population, rule = case
    design, _ = collapsed(frame, population, rule, NAMES, "w")
    cells, known = design.cells, pd.Series(population).rename_axis(NAMES)
    assert cells.index.is_unique
    assert (cells["known"].sum(), cells["sample"].sum()) == (known.sum(), len(frame))
    assert design.weights.sum() == pytest.approx(cells["known"][cells["sample"] > 0].sum())
    for name in set(NAMES) - set(NAMES if rule.variables is None else rule.variables):
        assert cells["known"].groupby(name).sum().to_dict() == known.groupby(name).sum().to_dict()


@settings(max_examples=25)
@given(cases())
def test_meets_the_rule_or_says_why_no_merging_could(case):
    frame, population, rule = case
    design, said = collapsed(frame, population, rule, NAMES, "w")
    broken = breaks(design.cells, rule)
    assert broken.any() == ("cannot be met" in said)
    kept = [name for name in NAMES if rule.variables is not None and name not in rule.variables]
    by = [design.cells.index.get_level_values(name) for name in kept] or np.zeros(len(broken))
    whole = design.cells.groupby(by).sum().eval("factor = known / estimated")
    assert broken.groupby(by).any().tolist() == breaks(whole, rule).tolist()


@settings(max_examples=25)
@given(cases())
def test_row_order_changes_nothing(case):
    frame, population, rule = case
    design, _ = collapsed(frame, population, rule, NAMES, "w")
    shuffled = frame.sample(frac=1, random_state=1)
    again, _ = collapsed(shuffled, dict(reversed(population.items())), rule, NAMES, "w")
    pd.testing.assert_frame_equal(again.merges, design.merges)
    pd.testing.assert_series_equal(again.weights.sort_index(), design.weights)


@settings(max_examples=25)
@given(cases())
def test_every_merge_is_listed_and_has_a_reason(case):
    frame, population, rule = case
    design, _ = collapsed(frame, population, rule, NAMES, "w")
    merges = design.merges
    assert len(design.cells) == len(population) - len(merges) + merges["into"].nunique()
    assert (merges["reason"] != "partner").groupby(merges["into"]).any().all()
    plain, _ = collapsed(frame, population, None, NAMES, "w")
    assert (merges["reason"] != "partner").tolist() == breaks(plain.cells, rule)[merges.index].tolist()


@settings(max_examples=25)
@given(cases())
def test_a_table_that_just_meets_the_rule_is_left_alone(case):
    frame, population, _ = case
    population = {key: population[key] for key in frame[NAMES].itertuples(index=False, name=None)}
    plain, _ = collapsed(frame, population, None, NAMES, "w")
    factor = plain.cells["factor"] * frame["w"].sum() / sum(population.values())
    rule = Collapse(plain.cells["sample"].min(), factor.max() + 1e-8, factor.min() - 1e-8)
    design, _ = collapsed(frame, population, rule, NAMES, "w")
    pd.testing.assert_frame_equal(design.cells, plain.cells)
    pd.testing.assert_frame_equal(design.merges, plain.merges)
    assert design.merges.empty and design.weights.equals(plain.weights)


@given(st.lists(st.integers(0, 9), min_size=2, max_size=15).filter(any), st.integers(1, 12))
def test_ordered_levels_merge_only_with_neighbours(counts, least):
    frame = sample_of(dict(enumerate(counts)))
    design, _ = collapsed(frame, dict.fromkeys(range(len(counts)), 50), Collapse(least, 2, 0.5))
    for _, merged in design.merges.groupby("into"):
        assert (np.diff(merged.index) == 1).all()


def test_equals_merging_by_hand_with_auxiliary_totals():
    rng = np.random.default_rng(0)
    frame = sample_of({1: 2, 2: 6, 3: 7}, x=rng.uniform(1, 2, 15), y=rng.normal(size=15), w=9)
    design = ps.SurveyDesign(frame, weights="w")
    ours = design.poststratify(
        "y ~ g",
        {1: 20, 2: 50, 3: 60, 4: 5},
        "T_GRs",
        auxiliary={"x": {1: 31, 2: 70, 3: 95, 4: 8}},
        collapse=5,
    )
    by_hand = design.assign(g="g > 2").poststratify(
        "y ~ g", {False: 70, True: 65}, "T_GRs", auxiliary={"x": {False: 101, True: 103}}
    )
    pd.testing.assert_frame_equal(ours.estimators(), by_hand.estimators())
    assert ours.merges["reason"].tolist() == ["fewer than 5 rows", "partner", "partner", "empty"]
    assert pickle.loads(pickle.dumps(ours)).poststrata.unique().tolist() == ["1 + 2", "3 + 4"]
    assert "were merged into 2" in repr(ours)


def test_an_ordered_categorical_places_a_level_that_was_not_sampled():
    levels = ["poor", "fair", "good", "excellent"]
    frame = sample_of({"fair": 3, "good": 9, "excellent": 9}).astype(pd.CategoricalDtype(levels, True))
    design, _ = collapsed(frame, dict.fromkeys(levels, 100), 1)
    assert design.cells.index.tolist() == ["poor + fair", "good", "excellent"]


def test_cut_is_ordered_whatever_its_labels():
    frame = sample_of({15: 3, 25: 9, 35: 9})
    formula = "~cut(g, c(0, 10, 20, 30, 40), labels = c('child', 'teen', 'adult', 'elder'))"
    design, _ = collapsed(frame, dict.fromkeys(["child", "teen", "adult", "elder"], 100), 1, formula)
    assert design.cells.index.tolist() == ["child + teen", "adult", "elder"]


def test_thin_unordered_levels_are_pooled():
    counts = {"a": 2, "b": 9, "c": 0, "d": 9, "e": 3, "f": 1}
    design, _ = collapsed(sample_of(counts), dict.fromkeys(counts, 100), 5)
    assert design.cells["sample"].to_dict() == {"a + c + 2 more": 6, "b": 9, "d": 9}


def test_order_none_takes_numbers_as_names():
    counts = {1: 3, 2: 9, 3: 3}
    design, _ = collapsed(sample_of(counts), dict.fromkeys(counts, 100), Collapse(5, order={"g": None}))
    assert design.cells.index.tolist() == ["1 + 3", "2"]


def test_an_extreme_factor_joins_the_nearest_one():
    population = {"a": 100, "b": 900, "c": 300, "d": 500}
    design, _ = collapsed(sample_of(dict.fromkeys("abcd", 10)), population, {"max_factor": 1.8})
    assert design.merges["reason"].to_dict() == {"b": "factor above 1.8", "d": "partner"}


@pytest.mark.parametrize(
    ("variables", "into"), [(None, "1 + 2, f"), ("~sex + age", "1, f + m"), (["sex"], "1, f + m")]
)
def test_variables_merge_in_the_order_given(variables, into):
    counts = dict.fromkeys(product([1, 2, 3], "fm"), 8) | {(1, "f"): 1}
    frame, rule = sample_of(counts, ["age", "sex"]), Collapse(5, variables=variables)
    design, _ = collapsed(frame, dict.fromkeys(counts, 100), rule, "~age + sex")
    assert design.merges["into"].tolist() == [into] * 2


def test_a_subset_and_shares_are_judged_on_their_own_rows():
    frame = sample_of({1: 12, 2: 12, 3: 12}, keep=[True] * 26 + [False] * 10)
    design = ps.SurveyDesign(frame).subset("keep")
    design = design.poststratify("g", {1: 0.4, 2: 0.4, 3: 0.2}, shares=True, collapse=True)
    assert design.cells["sample"].to_dict() == {"1": 12, "2 + 3": 14}
    assert design.weights.sum() == pytest.approx(26)


def test_merging_everything_warns():
    _, said = collapsed(sample_of({"a": 11, "b": 2}), {"a": 110, "b": 20}, True)
    assert "merged every cell of 'g' into one" in said


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (0, "min_count=0 must be a whole number"),
        (2.5, "min_count=2.5"),
        ("yes", "collapse='yes' is not a rule"),
        ({"min_cout": 3}, "Did you mean 'min_count'"),
        ({"max_factor": 0.5}, "above 1"),
        ({"min_factor": 2}, "below 1"),
        ({"variables": ["y"]}, "names 'y', which is not one of the poststratum variables"),
        ({"order": ["a", "b"]}, "maps a variable to its levels"),
        ({"order": {"g": "ab"}}, "must be a list"),
        ({"order": {"g": ["a"]}}, "lacks 'b'"),
    ],
)
def test_a_bad_rule_is_refused(rule, message):
    with pytest.raises(ps.SurveyError, match=message):
        collapsed(sample_of({"a": 3, "b": 2}), {"a": 30, "b": 20}, rule)


def test_given_occupancy_cannot_be_merged():
    design = ps.SurveyDesign(sample_of({"a": 3, "b": 2}))
    with pytest.raises(ps.SurveyError, match="before collapse= merged them"):
        design.poststratify("g", {"a": 30, "b": 20}, "T_D", occupancy={"a": 1, "b": 0.9}, collapse=3)
