"""A lazy table reads its columns as memory does, and leaves its engine as it found it."""

import duckdb
import numpy as np
import pandas as pd
import pytest

import postsurvey as ps
from postsurvey import r
from tests.core.test_doubtful_input import WIDE
from tests.lazy.test_engines import agree, collected
from tests.samples import AGES, clustered, survey

ID = 202400000000000000
FRAME = pd.DataFrame(
    {
        "id": ID + np.array([11, 12, 21, 22, 31, 99]),
        "x": np.array([0.82, 0.1, 0.5, 0.82, np.nan, 0.3], "float32"),
        "sex": ["female", "male"] * 3,
        "y": [3.0, 8, 4, 10, 5, 7],
    }
)


@pytest.mark.parametrize(
    "condition",
    [
        "x >= 0.82",
        "x * 100 >= 82",
        "x %in% c(0.1, 0.3)",
        f"id > {ID + 11}",
        f"id %in% c({ID + 12}, {ID + 21})",
        "sex != 'femle'",
        "x == '0.82'",
        "floor(log(y %/% 2.5 + 1)) > 0",
        "sex %in% c('male', 'Female')",
    ],
)
def test_conditions(lazy, condition):
    agree(lazy, lambda table: ps.SurveyDesign(table, weights=9).subset(condition).total("y"), FRAME)


@pytest.mark.parametrize("by", ["x", "~factor(x * 10)", "~cut(x, c(0, 0.1, 0.3, 1))"])
def test_single_precision_labels(lazy, by):
    agree(lazy, lambda table: ps.SurveyDesign(table, weights=9).total("y", by=by, dropna=True), FRAME)


@pytest.mark.parametrize("text", ["id %/% 10", "id %% 100", "floor(id)", "id - 1"])
def test_arithmetic_on_long_identifiers_is_refused(lazy, text):
    with pytest.raises(ps.SurveyError, match="'id' has numbers too long"):
        ps.SurveyDesign(lazy(FRAME), clusters=f"~I({text})")


def test_other_arithmetic_on_long_identifiers_warns(lazy):
    with pytest.warns(ps.SurveyWarning, match="'id' has numbers too long"):
        ps.SurveyDesign(lazy(FRAME)).assign(z="id + 1")


def test_a_new_column_meets_its_thresholds(lazy):
    assert len(ps.SurveyDesign(lazy(FRAME)).assign(z="pmin(x, 5)").subset("z >= 0.82")) == 2


def test_division_by_fractions(lazy):
    a, b = np.meshgrid(np.arange(-60, 61) / 10, [0.1, 0.2, 0.3, -0.7, 0.05, 2.5, 3, 0])
    frame = pd.DataFrame({"a": a.ravel(), "b": b.ravel()})
    result = collected(ps.SurveyDesign(lazy(frame)).assign(q="a %/% b", m="a %% b").frame)
    np.testing.assert_array_equal(result.q, (result.a // result.b).astype(float))
    np.testing.assert_allclose(result.m, result.a % result.b, atol=1e-15)


@pytest.mark.parametrize(
    "options", [{"weights": "~a*b"}, {"weights": "a", "fpc": 12}, {"weights": "a", "fpc": 30}]
)
def test_design_formulas(lazy, options):
    agree(lazy, lambda table: ps.SurveyDesign(table, "h", **options).total("y"), WIDE, deff=False)


@pytest.mark.parametrize(
    "frame", [WIDE.assign(rw7=0.0), WIDE.assign(**WIDE.filter(like="rw").mul(WIDE.psu > 0, axis=0))]
)
def test_replicates_of_zero(lazy, frame):
    agree(lazy, lambda table: ps.ReplicateDesign(table, "a", "rw[1-9]", "sdr").total("y"), frame)


def test_r_refuses_a_lazy_table(lazy):
    table = lazy(survey())
    design = clustered(table)
    for call in (
        lambda: r.svydesign("~1", weights="~w", data=table),
        lambda: r.svrepdesign(data=table, weights="~w", repweights="x", type="BRR"),
        *(lambda f=f: f("~y", design) for f in (r.svymean, r.svytable, r.svyglm, r.svyttest, r.svyciprop)),
        *(
            lambda f=f: f(design)
            for f in (r.degf, r.weights, r.nrow, r.update, r.as_svrepdesign, r.trimWeights)
        ),
        lambda: r.subset(design, "y > 0"),
        lambda: r.svyglm("y ~ x", design, "y > 0"),
        lambda: r.postStratify(design, "~age", AGES),
    ):
        with pytest.raises(ps.SurveyError, match="cannot run on a lazy table"):
            call()


@pytest.mark.parametrize("change", ["DELETE FROM s WHERE x > 15", "UPDATE s SET w = w * 2 WHERE x > 15"])
def test_a_connection_is_left_alone_and_changed_rows_are_noticed(change):
    connection = duckdb.connect()
    connection.from_df(survey()).create("s")
    catalogue = "SELECT table_name FROM information_schema.tables"
    design = clustered(connection.table("s")).poststratify("~age", AGES)
    assert design.total("y").estimate.item() == pytest.approx(
        collected(design.to_frame()).eval("y * final_weight").sum()
    )
    assert connection.sql(catalogue).fetchall() == [("s",)]
    connection.execute(change)
    with pytest.raises(ps.SurveyError, match="rows have changed"):
        design.total("y")


def test_a_package_prefix_changes_nothing(lazy):
    design = ps.SurveyDesign(lazy(pd.DataFrame({"x": [-1.0, 2.0, 4.0, 5.0]})))
    assert design.total("~base::abs(x)", by="~base::cut(x, c(-5, 3, 5))").estimate.tolist() == [3, 9]
