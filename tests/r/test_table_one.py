"""R's Table 1 functions give the figures of the survey functions that R's packages call."""

import numpy as np
import pytest

import postsurvey as ps
from postsurvey import r
from tests.close import assert_close
from tests.samples import AGES, clustered, survey

FRAME = survey().assign(code=lambda f: 1 + (f.x > 7) + (f.x > 10), flag=lambda f: (f.y > 30) * 1)
FRAME["partly"] = FRAME.age.where(FRAME.gappy.notna())
PLAIN = clustered(FRAME)
DESIGNS = {
    "plain": PLAIN,
    "adjusted subset": r.subset(r.postStratify(PLAIN, "~age", AGES), "x > 5"),
    "replicates": r.as_svrepdesign(PLAIN),
}


@pytest.mark.parametrize("d", DESIGNS.values(), ids=DESIGNS)
def test_tableone(d):
    tab = r.svyCreateTableOne(
        ["gappy", "x", "partly", "code"], "sex", d, "code", addOverall=True, nonnormal="x"
    )
    assert_close(tab.stat("gappy", "mean")[1:], r.coef(r.svyby("~gappy", "~sex", d, r.svymean, na_rm=True)))
    assert_close(tab.stat("gappy", "n")[1:], r.svytable("~sex", d))
    assert_close(tab.stat("code", "freq").iloc[:, 1:], r.svytable("~code + sex", d))
    assert_close(tab.stat("x", "p25")["Overall"], np.ravel(r.oldsvyquantile("~x", d, 0.25))[0])
    tests = [r.regTermTest(r.svyglm("gappy ~ sex", d), "~sex").p, r.svyranktest("x ~ sex", d).p_value]
    assert_close(
        tab.p_value, tests + [r.svychisq(f"~{each} + sex", d).p_value for each in ("partly", "code")]
    )


def test_tableone_crosses_strata_with_the_first_fastest_and_prints_as_asked():
    tab = r.svyCreateTableOne(["partly", "y", "area"], ["sex", "flag"], PLAIN, includeNA=True)
    assert list(tab.stat("y", "n").index) == ["f, 0", "m, 0", "f, 1", "m, 1"]
    assert list(tab.stat("partly", "percent").index) == [*sorted(AGES), "NA"]
    shown = tab.print(nonnormal="y", test=False)
    assert "y, median" in repr(shown) and "p-value" not in repr(shown) and "y, mean" in repr(tab)


def test_gtsummary_chooses_types_and_takes_settings():
    tab = r.tbl_svysummary(
        PLAIN,
        by="sex",
        include=["y", "code", "flag", "stratum"],
        type=["stratum ~ 'continuous'"],
        label={"y": "Income"},
        digits="y ~ 3",
        statistic=["c(y, stratum) ~ '{mean} ({mean.std.error})'", "all_dichotomous() ~ '{n}/{N} ({p}%)'"],
    )
    assert tab.stat("code", "p").shape == (3, 2) and tab.stat("flag", "p").shape == (1, 2)
    assert "Income, mean (SE)" in repr(tab) and f"{tab.stat('y', 'mean')['f']:.3f}" in repr(tab)
    tests = tab.add_p(["all_continuous() ~ 'svy.t.test'", "code ~ 'svy.wald.test'"]).p_value
    assert_close(
        tests[:2], [r.svyttest("y ~ sex", PLAIN).p_value, r.svychisq("~code + sex", PLAIN, "Wald").p_value]
    )


def test_gtsummary_percents_of_rows_and_cells():
    def shares(percent):
        tab = r.tbl_svysummary(PLAIN, by="sex", include="age", percent=percent)
        return np.column_stack([tab.stat("age", name).to_numpy().ravel() for name in ("p", "p.std.error")])

    assert_close(shares("row"), PLAIN.mean("sex", by="age").to_frame()[["estimate", "se"]])
    assert_close(shares("cell"), PLAIN.table("~age + sex", shares=True).to_frame()[["estimate", "se"]])


def test_gtsummary_leaves_out_rows_without_a_group():
    with pytest.warns(ps.SurveyWarning, match="23 rows with a missing 'partly'"):
        tab = r.tbl_svysummary(PLAIN, by="partly", include="sex").add_overall()
    assert tab.stat("sex", "n_unweighted")["Overall"].sum() == len(FRAME) - 23


def test_tied_rows_share_a_rank_whatever_their_order():
    tests = [r.svyranktest("code ~ sex", clustered(each)) for each in (FRAME, FRAME[::-1])]
    assert_close(tests[0].statistic, tests[1].statistic)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: r.tbl_svysummary(PLAIN, include="y", statistic="y ~ '{p}'"), "'p' is not known.*'mean'"),
        (lambda: r.tbl_svysummary(PLAIN, include="y", type="starts_with('y') ~ 'a'"), "selects no columns"),
        (lambda: r.tbl_svysummary(PLAIN, include="age", type="age ~ 'dichotomous'"), "Give value="),
        (lambda: r.tbl_svysummary(PLAIN, include="y").add_p(), "needs groups"),
        (lambda: r.svyCreateTableOne("y", data=PLAIN).stat("x", "mean"), "no variable 'x'"),
        (lambda: r.svyranktest("y ~ sex + age", PLAIN), "one outcome and one group"),
        (lambda: r.svyranktest("y ~ sex", r.subset(PLAIN, "sex == 'f'")), "has 1 level"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(ps.SurveyError, match=message):
        call()
