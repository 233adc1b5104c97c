"""Columns of every type mean in an expression what the analyst sees in the frame."""

from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import postsurvey as ps
from postsurvey import r
from postsurvey.tables._codes import as_entered

pytestmark = pytest.mark.filterwarnings("error::postsurvey.SurveyWarning")
ID = 202400000000000000


def value(text, x, as_r=False):
    design = ps.SurveyDesign(pd.DataFrame({"x": x}))
    return (r.update(design, v=text) if as_r else design.assign(v=text)).frame["v"].tolist()


@pytest.mark.parametrize("as_r", [False, True])
def test_every_category_counts(as_r):
    x = pd.Categorical(["poor", "great"], ["awful", "poor", "fair", "great"], ordered=True)
    assert value("as.numeric(x)", x, as_r) == value("as.integer(as.factor(x))", x, as_r) == [2, 4]
    assert value("as.numeric(relevel(x, 'great'))", x, as_r) == [3, 1]
    assert value("as.numeric(factor(x))", x, as_r) == [1, 2]
    assert value("x >= 'fair'", x, as_r) == [False, True]
    assert value("x == 'fair'", x, as_r) == [False, False]


def test_categories_that_look_like_numbers():
    x = pd.Categorical([50, 0, 10])
    assert value("as.numeric(x)", x) == value("as.numeric(as.character(x))", x, True) == [50, 0, 10]
    with pytest.warns(ps.SurveyWarning, match=r"In as.numeric\(x\): As in R, the categories 0, 10, 50"):
        assert value("as.numeric(x)", x, True) == [3, 1, 2]
    design = r.update(ps.SurveyDesign(pd.DataFrame({"x": x})), s="as.character(x)", n="as.numeric(s)")
    assert design.frame["n"].tolist() == [50, 0, 10]
    assert design.assign(n="as.numeric(x)").frame["n"].tolist() == [50, 0, 10]


def test_text_that_is_partly_numbers():
    np.testing.assert_array_equal(value("as.numeric(x)", [" 12", "", "1e3"]), [12, np.nan, 1000])
    with pytest.warns(ps.SurveyWarning, match="'1,200' is not a number"):
        np.testing.assert_array_equal(value("as.numeric(x)", ["900", "1,200"]), [900, np.nan])


DAYS = pd.to_datetime(["1970-01-02", "2024-03-01"])


@pytest.mark.parametrize("x", [DAYS, DAYS.date, DAYS.tz_localize("UTC"), DAYS.as_unit("s")])
def test_dates(x):
    assert value("as.numeric(x)", x) == [1, 19783]
    assert value("x %in% c('2024-03-01')", x) == value("x > '2000-01-01'", x) == [False, True]
    assert value("as.character(x)", x) == ["1970-01-02", "2024-03-01"]
    for labels in ["2024-03-01", "1970-01-02T00:00:00"], [date(2024, 3, 1), date(1970, 1, 2)], DAYS[::-1]:
        design = ps.SurveyDesign(pd.DataFrame({"x": x})).poststratify("~x", pd.Series([7, 3], labels))
        assert design.weights.tolist() == [3, 7]


def test_a_prediction_at_a_new_date():
    frame = pd.DataFrame({"x": pd.to_datetime([0, 1, 5, 5], unit="D"), "y": [0, 2, 9, 11]})
    fit = ps.SurveyDesign(frame).glm("y ~ as.numeric(x)")
    for new in "1970-01-11", pd.Timestamp("1970-01-11"):
        assert fit.predict(pd.DataFrame({"x": [new]})).estimate.item() == pytest.approx(20)


@pytest.mark.parametrize("labels", [["(0,1e+03]", "(1e+03,Inf]"], ["(0.0, 1000.0]", "(1000.0, inf]"]])
def test_intervals(labels):
    x = pd.cut([5, 2000], [0, 1000, np.inf])
    assert value(f"x == '{labels[1]}'", x) == value(f"x %in% '{labels[1]}'", x) == [False, True]
    assert (
        ps.SurveyDesign(pd.DataFrame({"x": x})).poststratify("~x", pd.Series([3, 7], labels)).weights[0] == 3
    )


@pytest.mark.parametrize("kind", [np.array, pd.array, lambda ids: list(map(Decimal, ids))])
def test_long_identifiers_are_exact(kind):
    x = kind([ID + 11, ID + 12, ID + 99])
    assert value("x %% 100", x) == value(f"x - {ID}", x) == [11, 12, 99]
    assert value("x %/% 10", x) == [ID // 10 + 1, ID // 10 + 1, ID // 10 + 9]
    assert value(f"x == {ID + 12}", x) == value(f"x %in% c(1, {ID + 12})", x) == [False, True, False]
    assert value(f"x > {ID + 11}", x) == [False, True, True]
    with pytest.warns(ps.SurveyWarning, match="too long for this arithmetic"):
        value("floor(x / 100)", x)


@pytest.mark.parametrize("ids", [np.array([ID, ID + 500.0]), np.array([2e7, 3e7], "float32")])
def test_labels_that_floats_may_have_merged(ids):
    with pytest.warns(ps.SurveyWarning, match="'home' holds labels as floats"):
        ps.SurveyDesign(pd.DataFrame({"home": ids}), clusters="home")


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float32[pyarrow]"])
def test_single_precision_meets_its_thresholds(dtype):
    x = pd.Series([0.82, 0.1, 0.5]).astype(dtype)
    held = float(np.float32(0.82))
    for text in (
        "x >= 0.82",
        "x == 0.82",
        f"x >= {held}",
        "x %in% 0.82",
        "x * 100 >= 82",
        "floor(x * 100) == 82",
    ):
        assert value(text, x) == [True, False, False], text
    assert value(f"x <= {held}", x) == [True] * 3
    assert value("cut(x, c(0, 0.1, 1), labels = FALSE)", x) == [2, 1, 2]
    assert ps.SurveyDesign(pd.DataFrame({"x": x})).total("~I(x * 2 * (x > 0.8))").estimate.item() == 2 * held
    design = ps.SurveyDesign(pd.DataFrame({"x": x})).poststratify("~x", {0.1: 1, 0.5: 5, 0.82: 8})
    assert design.weights.tolist() == [8, 1, 5]


def test_a_single_is_read_as_its_shortest_decimal():
    rng = np.random.default_rng(0)
    singles = np.r_[rng.normal(size=2000) * 10.0 ** rng.integers(-8, 6, 2000), rng.random(2000).round(4)]
    singles = singles.astype("float32")
    np.testing.assert_array_equal(as_entered(singles.astype(float)), singles.astype(str).astype(float))


@pytest.mark.parametrize(
    ("text", "x", "message"),
    [
        ("x != 'femle'", ["female", "male"], "'femle' never occurs.*Did you mean 'female'"),
        ("x %in% c('male', 'Female')", ["female", "male"], "label 'Female' never"),
        ("'male' == x", [1, 2], "'male' never"),
        ("x == 1", ["01", "02"], "label 1 never"),
    ],
)
def test_a_label_that_never_occurs(text, x, message):
    with pytest.warns(ps.SurveyWarning, match=message) as caught:
        value(text, x)
    assert caught[0].filename == __file__


def test_an_absent_number_or_blank_is_no_doubt():
    assert value("x %in% c(98, 99) | x == 97", [1, 2]) == value("x == ''", ["a", "b"]) == [False, False]


def test_paste_points_out_what_it_merges():
    with pytest.warns(ps.SurveyWarning, match="the same text, '111'"):
        ps.SurveyDesign(pd.DataFrame({"h": [1, 11, 2], "p": [11, 1, 1]}), clusters="~paste0(h, p)")


def test_a_date_is_no_number():
    with pytest.raises(ps.FormulaError, match="Put a date in quotes"):
        value("x >= 2024-02-01", DAYS)
    assert value("x == '2024-3-1'", DAYS) == [False, True]


def test_ordered_numbers_compare_in_their_own_order():
    assert value("x > 5", pd.Categorical([9, 5, 2], [9, 5, 2], ordered=True)) == [False, False, True]


def test_a_long_constant_among_ordinary_numbers():
    with pytest.warns(ps.SurveyWarning, match="too long"):
        assert value("ifelse(x < 9, x, 99999999999999999)", [1, 9]) == [1, 1e17]


def test_thresholds_hold_in_new_columns_and_new_rows():
    single = pd.DataFrame({"x": np.float32([0.3, 0.82, 0.82, 1.3]), "id": ID + np.array([1, 2, 3, 5])})
    assert len(ps.SurveyDesign(single).assign(z="ifelse(x > 5, NA, x)").subset("z >= 0.82")) == 3
    design = ps.SurveyDesign(pd.DataFrame({"x": [0.3, 0.82], "id": [ID, ID + 1]}))
    for formula in "~I(x >= 0.82)", "~I(id %% 2)":
        assert design.calibrate(formula, single).weights.tolist() == pytest.approx([1, 3])


def test_half_precision_labels():
    design = ps.SurveyDesign(pd.DataFrame({"x": np.float16([0.1, 0.1, 2, 2]), "y": range(4)}))
    assert design.total("y", by="x").estimate.to_dict() == {0.1: 1, 2: 5}
