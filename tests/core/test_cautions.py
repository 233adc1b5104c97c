"""A number that should not be trusted says so."""

import numpy as np
import pandas as pd
import pytest

import postsurvey as ps
from tests.samples import AGES, SIX, clustered, survey

pytestmark = pytest.mark.filterwarnings("error::postsurvey.SurveyWarning")


@pytest.mark.parametrize("name", SIX)
def test_an_ordinary_analysis_is_quiet(name):
    assert clustered().poststratify("y ~ age", AGES).mean(by="area", variance=name).notes == ()


@pytest.mark.parametrize("name", ["second_order", "second_order_adjusted"])
def test_a_factor_below_a_half(name):
    design = clustered().poststratify("y ~ age", {**AGES, "old": 400})
    with pytest.warns(ps.SurveyWarning, match="at or below 1/2 in the poststratum 'old' of 'age'") as caught:
        result = design.total(variance=name)
    assert result.notes == (str(caught[0].message),)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("name", ["linearization", "second_order", "second_order_adjusted"])
def test_weights_off_the_population_scale(name):
    design = clustered(weights="~I(w / 25)").poststratify("y ~ age", AGES)
    assert design.total().se.item() == pytest.approx(
        clustered().poststratify("y ~ age", AGES).total().se.item()
    )
    with pytest.warns(ps.SurveyWarning, match="population's scale"):
        design.total(variance=name)


def test_a_replicate_that_empties_a_poststratum():
    frame = survey().assign(age=lambda f: f.age.mask(f.row <= 3, "teen"))
    counts = {**AGES, "teen": 80}
    design = clustered(frame).poststratify("y ~ age", counts)
    with pytest.raises(ps.SurveyError, match="replicate empties the poststratum 'teen'"):
        design.total(variance="jackknife")
    for each, name in (design, SIX[5]), (clustered(frame).poststratify("y ~ age", counts, "T_AD"), SIX[4]):
        with pytest.warns(ps.SurveyWarning) as caught:
            assert np.isfinite(each.total(variance=name).se.item())
        assert "replicate empties the poststratum 'teen'" in str(caught[0].message)


@pytest.mark.parametrize("rows", [1, 3])
def test_a_poststratum_of_one_row_or_psu(rows):
    frame = survey().assign(age=lambda f: f.age.mask(f.row <= rows, "teen"))
    with pytest.warns(ps.SurveyWarning, match="'teen' of 'age' has only one unit"):
        clustered(frame).poststratify("y ~ age", {**AGES, "teen": 80}).total()


@pytest.mark.parametrize("estimator", ["T_pst", "T_AD", "T_D"])
def test_an_empty_poststratum(estimator):
    with pytest.warns(ps.SurveyWarning, match="'teen' of 'age' is empty.* 7.50% .* bias"):
        design = clustered().poststratify("y ~ age", {**AGES, "teen": 300}, estimator)
    assert "is empty" in design.total().notes[-1]
    assert design.cells.loc["teen", "sample"] == 0


def test_estimators_that_ignore_weights_warn_only_if_the_weights_matter():
    with pytest.warns(ps.SurveyWarning, match="T_st ignores the design weights"):
        clustered().poststratify("~age", AGES, "T_st")
    clustered(weights=25).poststratify("~age", AGES, "T_0")
    clustered(weights="~I(20 + 9 * (age == 'old'))").poststratify("~age", AGES, "T_st")


def test_the_result_says_when_occupancy_is_approximate():
    assert "(6.9)" in clustered().poststratify("y ~ age", AGES, "T_U").total().notes[0]


def test_rows_without_a_domain():
    design = clustered(survey().assign(area=lambda f: f.area.mask(f.row <= 2)))
    with pytest.warns(ps.SurveyWarning, match="2 rows with a missing 'area'"):
        result = design.total("y", by="area")
    assert result.estimate.sum() == pytest.approx(design.subset("row > 2").total("y").estimate.item())


def test_a_domain_within_one_psu():
    with pytest.warns(ps.SurveyWarning, match="for True rests on a single row or PSU"):
        clustered().mean("y", by="~I(row <= 3)")
    with pytest.warns(ps.SurveyWarning, match="no standard error for 1 estimate|rests on a single row"):
        result = clustered().mean("y", by="~I(row <= 3)", variance="jackknife")
    assert result.se.isna().tolist() == [False, True]


def test_an_empty_subset():
    with pytest.warns(ps.SurveyWarning, match="No row meets"):
        nobody = clustered().subset("y < -1000")
    assert nobody.total("y").estimate.item() == 0
    with pytest.warns(ps.SurveyWarning, match="undefined"):
        assert nobody.mean("y").to_frame().isna().all(axis=None)


def test_the_table_of_estimators():
    design = clustered().poststratify("y ~ age", AGES, auxiliary={"x": 31000})
    table = design.estimators()
    assert list(table) == ["estimator", "variance", "estimate", "se", "lower", "upper"]
    assert set(table.estimator) == {"T_pst", "T_HT", "T_HB", "T_AD", "T_U", "T_D", "T_GR", "T_Rc", "T_GREG"}
    assert table.variance[table.estimator == "T_pst"].tolist() == [*SIX, "bell_mccaffrey"]
    for row in table.itertuples():
        alone = clustered().poststratify("y ~ age", AGES, row.estimator, row.variance, auxiliary={"x": 31000})
        assert list(row[3:]) == alone.total().to_frame().iloc[0, :4].tolist()
    assert "T_GREG" in repr(design) and "T_GREG" in design._repr_html_()
    assert "T_HT" not in repr(clustered().poststratify("~age", AGES))


def test_results_are_labelled_in_order_and_escaped():
    frame = survey().assign(area=lambda f: pd.Categorical(f.area.replace("a", "<a&>"), ["c", "<a&>", "b"]))
    result = clustered(frame).mean("~y + I(x > 7)", by="area")
    assert result.estimate.index[:3].tolist() == [("c", "y"), ("c", "I(x > 7)"), ("<a&>", "y")]
    assert "&lt;a&amp;&gt;" in result._repr_html_() and "<a&" not in result._repr_html_()
    alone = clustered(frame).subset("area == 'b'").mean("~y + I(x > 7)")
    np.testing.assert_allclose(result.vcov.iloc[4:, 4:], alone.vcov)
    np.testing.assert_allclose(result.deff["b"], alone.deff)
