import numpy as np
import pandas as pd
import patsy
import pytest

from postsurvey import SurveyError
from postsurvey.formula._matrix import model_matrix
from postsurvey.formula._terms import read_formula
from postsurvey.tables._columns import Columns
from tests.close import assert_close

rng = np.random.default_rng(3)
FRAME = pd.DataFrame(
    {
        "a": rng.choice(list("pqr"), 60),
        "b": rng.choice(list("uv"), 60),
        "t": rng.random(60) < 0.5,
        "x": rng.normal(size=60),
        "z": rng.normal(size=60),
    }
)


def build(formula, frame=FRAME, keep=None, **options):
    columns = Columns(frame)
    return model_matrix(read_formula(formula, columns), columns, keep, **options)


@pytest.mark.parametrize(
    "right", ["1", "x + a + t", "0 + x + a + b", "a * x", "a * b * t", "a:b", "a:x", "a / b", "0 + x + x:a"]
)
def test_columns_and_names_are_those_of_statsmodels(right):
    ours = build("~" + right)
    theirs = patsy.dmatrix(right, FRAME.astype({"a": object, "b": object}), return_type="dataframe")
    assert sorted(ours.names) == sorted(theirs.columns)
    np.testing.assert_array_equal(ours.values, theirs[ours.names])


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("~x + a * t", "(Intercept) x aq ar tTRUE aq:tTRUE ar:tTRUE"),
        ("~a:b", "(Intercept) ap:bu aq:bu ar:bu ap:bv aq:bv ar:bv"),
        ("~0 + x + x:b", "x x:bu x:bv"),
        ("~factor(a, ordered = TRUE)", "(Intercept) factor(a,ordered=TRUE).L factor(a,ordered=TRUE).Q"),
    ],
)
def test_r_coding_has_the_columns_of_r(formula, names):
    assert [name.replace(" ", "") for name in build(formula, r_coding=True).r_names] == names.split()


def test_rows_left_out_are_zero_and_lend_no_level():
    frame = FRAME.assign(x=FRAME.x.where(FRAME.index != 1), a=FRAME.a.where(FRAME.index > 1, "o"))
    matrix = build("~a + x + offset(z)", frame, keep=np.arange(60) > 0)
    assert matrix.r_names == ["(Intercept)", "aq", "ar", "x"]
    assert np.flatnonzero(matrix.missing).tolist() == [1]
    assert matrix.missing_counts == {"x": 1}
    assert not matrix.values[:2].any()
    np.testing.assert_array_equal(matrix.offset, np.r_[0, 0, FRAME.z[2:]])
    assert list(matrix.terms.values()) == [slice(0, 1), slice(1, 3), slice(3, 4)]


@pytest.mark.parametrize(
    "formula",
    [
        "~a * x + t",
        "~relevel(a, ref = 'r') + cut(x, 3)",
        "~as.numeric(factor(a))",
        "~poly(x, 3) * a + scale(z)",
        "~ns(x, df = 4) + bs(log(z + 9), df = 5):b + cbind(x, t)",
    ],
)
def test_one_new_row_gets_the_columns_that_it_had_among_the_old(formula):
    matrix = build(formula)
    row = FRAME.index[FRAME.a == "q"][:1]
    assert_close(matrix.for_new_data(Columns(FRAME.loc[row])).values, matrix.values[row])


@pytest.mark.parametrize("term", ["poly(x, 2)", "ns(x, 3)", "scale(x)", "cut(x, 3)", "I(scale(x)^2)"])
def test_other_new_rows_do_not_move_a_basis(term):
    matrix = build(f"~{term}")
    new = pd.DataFrame({"x": [*FRAME.x[:3], 50, -70]})
    assert_close(matrix.for_new_data(Columns(new)).values[:3], matrix.values[:3])


def test_a_new_level_cannot_shift_the_numbers_of_the_old():
    with pytest.raises(SurveyError, match="'o', which the model has not seen"):
        build("~as.numeric(factor(a))").for_new_data(Columns(pd.DataFrame({"a": ["p", "o"]})))


def test_a_basis_names_its_columns():
    matrix = build("~poly(x, 2):b + poly(z, 1) + cbind(x, log(z + 9))")
    assert matrix.r_names[1:5] == [
        "poly(z, 1)",
        "cbind(x, log(z + 9))x",
        "cbind(x, log(z + 9))2",
        "poly(x, 2)1:bu",
    ]
    assert matrix.names[4] == "poly(x, 2)[0]:b[u]"


def test_new_data_must_have_known_levels_and_every_column():
    with pytest.raises(SurveyError, match=r"'a' has 's', which the model has not seen"):
        build("~a").for_new_data(Columns(pd.DataFrame({"a": ["p", "s"]})))
    with pytest.raises(SurveyError, match="no column 'x'"):
        build("~a + x").for_new_data(Columns(pd.DataFrame({"a": ["p"]})))


def test_infinite_values_are_refused():
    with pytest.raises(SurveyError, match=r"'log\(0 \* x\)' has 60 infinite values"):
        build("~log(0 * x)")
