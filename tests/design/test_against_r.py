import pandas as pd
import pytest

import postsurvey as ps
from tests.close import assert_close
from tests.samples import AGES, REFERENCE, clustered, survey

ANSWERS = pd.read_csv(REFERENCE / "answers.csv").groupby(["design", "statistic", "figure"])["value"]
CELLS = pd.DataFrame(
    {"sex": list("fffmmm"), "age": ["mid", "old", "young"] * 2, "n": [700, 500, 720, 600, 400, 780]}
)


def three_stages():
    return ps.SurveyDesign(survey(), "~stratum", "~psu + ssu + row", fpc="~N1 + N2 + N3")


DESIGNS = {
    "rows": lambda: ps.SurveyDesign(survey(), weights="w"),
    "stratified": lambda: ps.SurveyDesign(survey(), strata="stratum", fpc="~I(N1 * 50)"),
    "clustered": clustered,
    "corrected": lambda: clustered(fpc="N1"),
    "three_stages": three_stages,
    "zero_weights": lambda: clustered(weights="w0"),
    "lonely_remove": lambda: clustered(strata="lone", lonely_psu="remove"),
    "lonely_certainty": lambda: clustered(strata="lone", lonely_psu="certainty"),
    "lonely_average": lambda: clustered(strata="lone", lonely_psu="average"),
    "poststratified": lambda: clustered(fpc="N1").poststratify("~age", AGES),
    "crossed": lambda: three_stages().poststratify("~age + sex", CELLS),
    "poststratified_zeros": lambda: clustered(weights="w0").poststratify("~age", AGES),
    "poststratified_subset": lambda: clustered().subset("x > 5").poststratify("~age", AGES),
    "jackknife": lambda: clustered(fpc="~I(N1 + 3)"),
    "poststratified_jackknife": lambda: clustered(fpc="~I(N1 + 3)").poststratify("~age", AGES),
    "T_GREG": lambda: clustered().poststratify("~age", AGES, "T_GREG", auxiliary={"x": 31000}),
    "T_GR": lambda: clustered().poststratify("~age", AGES, "T_GR", auxiliary={"x": 31000}),
}
STATISTICS = {
    "total": lambda d, v: d.total("~y + x", variance=v),
    "shares": lambda d, v: d.mean("~sex", variance=v),
    "ratio": lambda d, v: d.ratio("~y", "~x", variance=v),
    "dropna": lambda d, v: d.mean("~gappy", dropna=True, variance=v),
    "subset": lambda d, v: d.subset("sex == 'f' & x > 6").total("~y", variance=v),
    "mean_by": lambda d, v: d.mean("~y", by="~area", variance=v),
    "total_by": lambda d, v: d.total("~y", by="~area", variance=v),
    "ratio_by": lambda d, v: d.ratio("~y", "~x", by="~area", variance=v),
}


def compute(design, statistic):
    return STATISTICS[statistic](DESIGNS[design](), "jackknife" if "jackknife" in design else None)


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("design", DESIGNS)
def test_estimates_and_standard_errors(design, statistic):
    result = compute(design, statistic)
    for figure in "estimate", "se":
        expected = ANSWERS.get_group((design, statistic, figure))
        assert_close(getattr(result, figure), expected, 1e-10, scale=result.estimate / 100)


@pytest.mark.parametrize("design", [name for name in DESIGNS if name != "poststratified_zeros"])
def test_covariance_design_effect_and_degrees_of_freedom(design):
    result = compute(design, "total")
    expected = {name: ANSWERS.get_group((design, "total", name)) for name in ("vcov", "deff", "degf")}
    assert_close(result.vcov.to_numpy().ravel(), expected["vcov"], 1e-10)
    assert_close(result.deff, expected["deff"], 1e-10)
    # R also counts the 4 PSUs, less their stratum, that were taken whole and add no variance.
    assert result.degf == expected["degf"].item() - 3 * (design in ("corrected", "poststratified"))
