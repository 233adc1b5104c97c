"""A population table gives the same cells whatever its shape, and its totals are checked."""

import numpy as np
import pandas as pd
import pytest

from postsurvey import SurveyDesign, SurveyError, SurveyWarning
from postsurvey.tables import _shapes

pytestmark = pytest.mark.filterwarnings("error::postsurvey.SurveyWarning")

SAMPLE = pd.DataFrame({"area": list("NNNSSS"), "sex": list("fmmffm"), "y": [1, 2, 3, 4, 5, 6]})
DESIGN = SurveyDesign(SAMPLE)
LONG = pd.DataFrame({"area": list("NNSS"), "sex": list("fmfm"), "n": [1201, 1302, 2403, 2504]})
GRID = pd.DataFrame({"area": ["N", "S", "Total"], "f": [1201, 2403, 3604], "m": [1302, 2504, 3806]})
GRID["Total"] = GRID["f"] + GRID["m"]


def long_with(*rows):
    return pd.concat([LONG, pd.DataFrame(list(rows), columns=LONG.columns)])


def known(population, formula="area + sex", design=DESIGN, **options):
    return design.poststratify(formula, population, **options).cells["known"].tolist()


SHAPES = {
    "long": LONG,
    "other spellings": LONG.rename(columns={"area": " AREA"}).replace({"f": "F "}),
    "remarks": LONG.assign(note="rounded"),
    "thousands": LONG.assign(n=LONG["n"].map("{:,}".format)),
    "grand total": long_with(["Total", None, 7410]),
    "subtotals": long_with(["N", "Both sexes", 2503], ["S Total", None, 4907], ["All", "f", 3604]),
    "series": long_with(["Total", "Total", 7410]).set_index(["sex", "area"])["n"],
    "dict": long_with(["Total", "Total", 7410]).set_index(["area", "sex"])["n"].to_dict(),
    "grid": GRID,
    "grid with remarks": GRID.assign(note="rounded"),
    "grid by index": GRID.set_index("area"),
    "grid without names": GRID.set_index("area").rename_axis(None).T,
    "grid with a corner": GRID.rename(columns={"area": "area \\ sex"}),
    "crosstab": pd.crosstab(LONG["sex"], LONG["area"], LONG["n"], aggfunc="sum", margins=True),
    "pivot": LONG.pivot(index="area", columns="sex", values="n").reset_index(),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_cells(shape):
    before = SHAPES[shape].copy()
    assert known(SHAPES[shape]) == [1201, 1302, 2403, 2504]
    assert str(before) == str(SHAPES[shape])


@pytest.mark.parametrize(
    "table",
    [
        {"S": 70, "N": 30},
        pd.Series({"S": 70, "N": 30}),
        pd.Series({"S": 70, "N": 30, "TOTAL": 100}),
        pd.DataFrame({"S": [70], "N": [30], "All": [100]}),
        pd.DataFrame({"Unnamed: 0": ["S", "N"], "x": [70, 30]}),
    ],
)
def test_one_variable(table):
    assert known(table, "area") == [30, 70]


def test_the_tables_own_order_of_levels_is_kept():
    counts = pd.Series([30, 70], pd.CategoricalIndex(["N", "S"], ["S", "N"]))
    assert known(counts, "area") == [70, 30]


def test_a_total_is_not_counted_twice_by_an_estimator_that_allows_empty_cells():
    design = DESIGN.poststratify("area", {"N": 30, "S": 70, "Total": 100}, "T_AD")
    assert design.weights.sum() == pytest.approx(100)
    with pytest.raises(SurveyError, match="'Utopia' is the sum of those of 'N', 'S'"):
        DESIGN.poststratify("area", {"N": 301, "S": 702, "Utopia": 1003}, "T_AD")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (long_with(["Total", None, 7510]), "7,510, but the cells that it covers add to 7,410"),
        (long_with(["N", "Total", 2403]), r"\('N', 'Total'\) is 2,403"),
        (GRID.replace({2403: 2430}), "is 3,604, but"),
        (GRID.replace({2403: np.nan}), "missing, infinite or not a number"),
        (LONG.set_axis(["area", "sex", "sex"], axis=1), "duplicate columns"),
        (LONG.rename(columns={"n": "a"}).assign(b=1), "one column of figures"),
        (LONG.assign(n=["1", "2", "x", "4"], code=7).rename(columns={"n": "a"}), "one column of figures"),
    ],
)
def test_refusals(table, message):
    with pytest.raises(SurveyError, match=message):
        known(table)


def test_a_total_may_miss_by_rounding_only():
    with pytest.warns(SurveyWarning, match="Rounding"):
        assert sum(known(long_with(["Total", None, 7411]))) == 7410
    with pytest.warns(SurveyWarning, match="Rounding"):
        known({"N": 33.3, "S": 66.6, "Total": 100}, "area", shares=True)
    with pytest.raises(SurveyError, match="add to 9,000"):
        known({"N": 3000, "S": 6000, "Total": 10000}, "area")


def test_a_sampled_level_is_never_a_total():
    design = SurveyDesign(pd.DataFrame({"loss": ["Total", "Partial", "None"]}))
    table = pd.DataFrame({"loss": ["Total", "Partial", "None"], "n": [5, 2, 3]})
    assert known(table, "loss", design) == [3, 2, 5]


def test_a_column_chosen_by_its_name_is_announced():
    with pytest.warns(SurveyWarning, match="from the column 'n', not from 'percent'"):
        assert known(LONG.assign(percent=25)) == LONG["n"].tolist()


def test_a_grid_that_fits_both_ways_is_refused():
    design = SurveyDesign(pd.DataFrame({"a": [1, 1, 2, 2], "b": [1, 2, 1, 2]}))
    grid = pd.DataFrame({"": [1, 2], "1": [10, 30], "2": [20, 40]})
    with pytest.raises(SurveyError, match="either way round"):
        known(grid, "a + b", design)
    assert known(grid.rename(columns={"": "b"}), "a + b", design) == [10, 30, 20, 40]


def test_a_crossing_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(_shapes, "MAX_CELLS", 5)
    with pytest.raises(SurveyError, match="gives 9 cells, and the limit is 5"):
        known(GRID)
    with pytest.raises(SurveyError, match="gives 6 cells, and the limit is 5"):
        known(LONG, "area + y")


def test_raking_takes_the_same_shapes():
    design = SurveyDesign(SAMPLE.assign(half=[1, 2, 1, 2, 1, 2]))
    halves = {1: 3000, 2: 4410}
    expected = design.rake({"area:sex": LONG, "half": halves}).weights
    raked = design.rake({"area:sex": GRID, "half": halves | {"Total": 7410}}).weights
    assert raked.tolist() == expected.tolist()
