from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import postsurvey as ps
from postsurvey.formula._functions import FUNCTIONS
from postsurvey.formula._terms import read_formula, term_name
from postsurvey.tables._labels import label_text

FRAME = pd.DataFrame(
    {
        "x": [1, 2.5, None, -4, 10, 0],
        "k": [1, 2, 3, None, 2, 1],
        "a.b": [3, 3, 1, 2, None, 8],
        "g": ["b", "a", None, "c", "a", "b"],
        "t": [True, None, False, True, None, False],
    }
)
LINES = (Path(__file__).parent / "expression_reference" / "answers.tsv").read_text().splitlines()


@pytest.mark.filterwarnings("ignore:.*pasted as the text NA")
@pytest.mark.parametrize("frame", [FRAME, FRAME.convert_dtypes()], ids=["numpy", "nullable"])
@pytest.mark.parametrize("line", LINES, ids=lambda line: line.partition("\t")[0])
def test_expressions_are_worth_what_they_are_in_r(line, frame):
    text, *expected = line.split("\t")
    values = ps.SurveyDesign(frame).assign(value=text).frame["value"]
    if values.dtype == float:  # R wrote 15 digits.
        np.testing.assert_allclose(values, pd.to_numeric(expected, errors="coerce"), rtol=1e-14)
    else:
        assert ["NA" if pd.isna(value) else label_text(value) for value in values] == expected


@pytest.mark.parametrize(
    ("text", "terms", "intercept"),
    [
        ("~a + b + a", ["a", "b"], True),
        ("y ~ a * b - 1", ["a", "b", "a:b"], False),
        ("~0 + b:a + c", ["c", "b:a"], False),
        ("~(a + b + c)^2 - a:c", ["a", "b", "c", "a:b", "b:c"], True),
        ("~a/b", ["a", "a:b"], True),
        ("~log(`my x`) + I(a>1)", ["log(`my x`)", "I(a > 1)"], True),
        ("~1", [], True),
    ],
)
def test_term_algebra(text, terms, intercept):
    formula = read_formula(text, ())
    assert ([term_name(term) for term in formula.terms], formula.intercept) == (terms, intercept)


def test_a_column_name_is_never_parsed():
    design = ps.SurveyDesign(pd.DataFrame({"a + b": [1, 3], "a": 0, "b": 0, "cost ($)": [2, 4]}))
    assert design.mean("a + b").estimate.to_dict() == {"a + b": 2}
    assert design.mean(["cost ($)"]).estimate.item() == design.mean("~`cost ($)`").estimate.item() == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("~a.c", "no column 'a.c'. Did you mean 'a.b'"),
        ("~FRAME", "no column 'FRAME'"),
        ("~I(__import__('os'))", "not a function that formulas know"),
        ("~I(x.__class__)", "no column"),
        ("~I(x[0])", "out of place"),
        ("~x^2", r"Write I\(x\^2\)"),
        ("~x - k", r"I\(a - b\)"),
        ("~x/k", "use ratio"),
        ("~I(g = 'a')", "check each function's arguments"),
        ("~I(x > 1 and k > 1)", "Write &"),
        ("~I(0 < x < 2)", "cannot be chained"),
        ("~I(g > 1)", "cannot be put in order"),
        ("~as.numeric(g)", "'a', 'b', 'c' is not numbers"),
        ("~I(g == 'C:\\data')", r"escape \\d"),
        ("~I(g == '\\xe9')", r"escape \\xe9"),
        ("~poly(x, 2)", "only be whole terms of a model"),
        ("~poly(k, 3)", "less than the number of distinct values, 3"),
        ("~ns(k, df = 6)", "strictly between 1, 3"),
        ("~bs(x, df = 2)", "df must be a whole number from 3"),
        ("~scale(0 * x)", "all the same"),
        ("~log(g)", "Expected numbers"),
        ("~I(k == c(1, 2))", "%in%"),
        ("~I(k %in% 1:1e12)", "100,000 steps"),
        pytest.param("~" + "x + " * 6000 + "x", "limit is 20,000", id="long"),
        pytest.param("~" + "(" * 2000 + "x" + ")" * 2000, "depth of 50", id="deep"),
        pytest.param("~" + "*".join(f"v{i}" for i in range(40)), "2,000 terms", id="wide"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(ps.FormulaError, match=message):
        ps.SurveyDesign(FRAME).mean(text, dropna=True)


ATOMS = st.sampled_from(
    [*FRAME, "1", "0", "2.5", "-1", "1e308", "'a'", "NA", "TRUE", "Inf", "c()", "c(1, 2)"]
)
OPERATORS = st.sampled_from(["+", "-", "*", "/", "^", ":", "==", "<", "&", "|", "%in%", "%%", "~", "="])
TREES = st.recursive(
    ATOMS,
    lambda inner: (
        st.builds("{} {} {}".format, inner, OPERATORS, inner)
        | st.builds(
            "{}({})".format,
            st.sampled_from([*FUNCTIONS, "cbind", "", "!", "-"]),
            st.lists(inner, max_size=3).map(", ".join),
        )
    ),
    max_leaves=6,
)


@pytest.mark.filterwarnings("ignore::postsurvey.SurveyWarning")
@settings(max_examples=400)
@given(TREES | st.text("xkg ~+-*:^()`'\"\\,.1e%!&|<=\n\0é", max_size=12))
def test_any_text_gives_a_result_or_our_own_error(text):
    design = ps.SurveyDesign(FRAME)
    for call in design.subset, lambda t: design.assign(z=t), lambda t: design.total(f"~{t}", dropna=True):
        try:
            result = call(text)
        except ps.SurveyError as error:
            assert str(error)
        else:
            assert repr(result)


def test_a_package_prefix_changes_nothing():
    frame = pd.DataFrame({"p": np.float32([0.15, 0.35, 2.675, 1]), "k": [1, 0, 2, 1], "n": [2, 3, 2, 4]})
    design = ps.SurveyDesign(frame)
    for call in (
        lambda at: design.total(f"~{at}round(p, 2)"),
        lambda at: design.glm(f"{at}cbind(k, n - k) ~ 1", family="binomial"),
        lambda at: design.glm(f"k ~ {at}offset(n)"),
        lambda at: design.total("~k").contrast(f"{at}log(k)"),
    ):
        assert call("base::").estimate.tolist() == call("").estimate.tolist()
