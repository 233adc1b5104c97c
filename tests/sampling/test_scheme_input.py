"""What schemes accept, and what they say when they refuse."""

import numpy as np
import pandas as pd
import pytest

from postsurvey import SurveyError, SurveyWarning
from postsurvey.sampling import SRS, Chao, Listed, Sampford, Stratified, Tille
from postsurvey.sampling._listing import listed
from postsurvey.sampling._scheme import law_of

SCHEME, LABELS = Tille([6, 6, 4, 4, 4], 3), list("aabbb")
BIG, TENTHS = Tille(np.arange(1, 1001), 100), np.arange(1000) % 10

REFUSALS = [
    (
        lambda: Tille(pd.Series([1, None, 2], dtype="Int64", name="x"), 1),
        r"column 'x'\) is missing for 1 unit",
    ),
    (lambda: Chao([1, 0, -2, 3], 1), "zero or negative for 2 units, at position 1, 2"),
    (lambda: Chao([1, np.inf], 1), "infinite"),
    (lambda: Chao(["a", "b"], 1), "must hold numbers"),
    (lambda: Chao(5, 1), "flat sequence"),
    (lambda: Chao([], 1), "size is empty"),
    (lambda: Sampford([1e-20, 1, 1], 2), "so small at position 0"),
    (lambda: Sampford([1, 2], 3), "Choose n from 1 to 2"),
    (lambda: SRS(5, 0), "at least 1"),
    (lambda: SRS(5, 2.5), "whole number"),
    (lambda: SRS(np.nan, 2), "whole number"),
    (lambda: SCHEME.probability([0, 1]), "has 2 units, but this scheme draws 3"),
    (lambda: SCHEME.probability([1, 2, 5]), "holds 5, but positions run from 0 to 4"),
    (lambda: SCHEME.probability([1, 1, 2]), "repeats position 1"),
    (lambda: SCHEME.probability([True, True, True, False, False]), "flatnonzero"),
    (lambda: SCHEME.draw(rng="a"), "rng must be"),
    (lambda: SCHEME.draw(size=-1), "at least 0"),
    (lambda: SCHEME.given(list("aab"), "nonempty"), "3 values, but the population has 5 units"),
    (lambda: SCHEME.given("region", "nonempty"), "a label for each unit"),
    (lambda: SCHEME.given(["a", None, "b", "b", "b"], "nonempty"), "missing for 1 unit, at position 1"),
    (lambda: SCHEME.given(LABELS, "non-empty"), "must be 'nonempty' or a dict"),
    (lambda: SCHEME.given(LABELS, {"a": 1, "b": 1}), "sums to 2"),
    (lambda: SCHEME.given(LABELS, {"a": 1, "c": 2}), "No unit has the label 'c'"),
    (lambda: SCHEME.given(LABELS, {"a": 4, "b": -1}), "count of 'b' must be at least 0"),
    (lambda: SCHEME.given(LABELS, {"a": 3}), "more units than there are in 'a'"),
    (lambda: SCHEME.given(LABELS, {"b": 3}), "probability zero"),
    (lambda: SCHEME.given(range(5), "nonempty"), "5 poststrata and n = 3"),
    (lambda: SCHEME.induced(LABELS, "c"), "No unit has the label 'c'"),
    (lambda: SCHEME.restrict(lambda sample: False), "False for every sample"),
    (lambda: SCHEME.restrict(lambda sample: sample > 0), "one True or False for each sample"),
    (lambda: Stratified(LABELS, {"a": SRS(2, 1)}), "no scheme for 'b'"),
    (lambda: Stratified(LABELS, {"a": SRS(2, 1), "b": 2}), r"such as SRS\(3, n\)"),
    (lambda: Stratified(LABELS, {"a": SRS(2, 1), "b": SRS(4, 1)}), "has 3 units, but its scheme is for 4"),
    (lambda: Listed([[0, 1], [2]], [0.5, 0.5], 3), "all of one length"),
    (lambda: Listed([[0], [1]], [0.5, 0.4], 3), "sums to 0.9"),
    (lambda: Listed([[0], [1]], [1.5, -0.5], 3), "negative or missing"),
    (lambda: Listed([[0], [1]], [1], 3), "1 value for 2 samples"),
    (lambda: listed(law_of(BIG)), "6.4e139 samples, and the limit is 200,000,000"),
    (lambda: BIG.restrict(bool), "6.4e139 samples"),
    (lambda: BIG.given(TENTHS, dict.fromkeys(range(10), 10)), "25,937,424,601 states.*Merge some"),
    (lambda: SRS(1000, 100).allocations(TENTHS), "4,263,421,511,271 allocations"),
    (lambda: SRS(1000, 100).induced(TENTHS, 0), "1.3e30 subsets"),
    (lambda: SRS(100_000, 5).joint, "100,000 units"),
]


@pytest.mark.parametrize(("call", "message"), REFUSALS, ids=[message for _, message in REFUSALS])
def test_bad_input_is_refused(call, message):
    with pytest.raises(SurveyError, match=message):
        call()


def test_labels_and_allocations_come_in_many_forms():
    expected = SCHEME.given(LABELS, {"a": 1, "b": 2}).pi
    categorical = pd.Series(pd.Categorical(LABELS, ["c", "b", "a"]), index=[9, 7, 5, 3, 1])
    crossed = pd.DataFrame({"g": LABELS, "k": 1})
    for labels, allocation in [
        (categorical, categorical.iloc[[0, 2, 3]].value_counts()),
        (crossed, crossed.iloc[[0, 2, 3]].value_counts()),
        (list(zip(LABELS, [1] * 5, strict=True)), {("a", 1): 1, ("b", 1): 2}),
        (np.array([1.0, 1, 2, 2, 2]), {"2": 2.0, 1: 1}),
    ]:
        np.testing.assert_allclose(SCHEME.given(labels, allocation).pi, expected, rtol=1e-14)
        assert SCHEME.allocations(labels).sum() == pytest.approx(1)


def test_later_changes_to_the_input_do_not_reach_the_scheme():
    size, labels = np.array([1.0, 2, 3, 4]), np.array([0, 0, 1, 1])
    scheme = Sampford(size, 2)
    given = scheme.given(labels, "nonempty")
    size[:], labels[:] = 1, 0
    assert scheme.size.tolist() == [1, 2, 3, 4]
    assert given.pi[:2].sum() == pytest.approx(1)


def test_a_sample_listed_twice_gets_both_probabilities():
    scheme = Listed([{0, 1}, (1, 0), [1, 2], [0, 2]], [0.25, 0.25, 0.5, 0], 3)
    assert [scheme.probability(sample) for sample in ({0, 1}, [2, 0])] == pytest.approx([0.5, 0])


def test_a_probability_too_small_for_a_float_is_not_silently_zero():
    with pytest.warns(SurveyWarning, match="log=True"):
        SRS(10_000, 500).probability(range(500))
