"""What scripts do with designs and results, apart from the figures that `cases.py` takes from R."""

import copy
import pickle
import re

import numpy as np
import pandas as pd
import pytest

import postsurvey as ps
from postsurvey import r
from tests.r.cases import DESIGNS, REFERENCE, namespace

NAMES = namespace()
S, D, JKN = NAMES["s"], *(eval(DESIGNS[kind], dict(NAMES)) for kind in ("clusters", "jkn"))


def test_a_result_is_a_vector():
    x = r.svymean("~y + sex", D)
    y, f, m = r.coef(x)
    assert (len(x), x[0], x[-1], x["sexf"], list(x)) == (3, y, m, f, [y, f, m])
    assert x[1:].to_dict() == x[["sexf", "sexm"]].to_dict() == x[x < 1].to_dict() == {"sexf": f, "sexm": m}
    assert r.svyvar("~x + y", D)[0, 1] == r.coef(r.svyvar("~x + y", D)).loc["x", "y"]
    assert r.attr(x, "var").equals(r.vcov(x))
    with pytest.raises(KeyError, match="'sexf', 'sexm'"):
        x["sex"]


def test_pandas_on_the_left_is_paired_by_position():
    x = r.svymean("~y + x", D)
    a, b = x
    for other in pd.Series({"x": 1, "y": 2}), pd.Series({"f": 1, "m": 2}):
        for product in other * x, np.multiply(other, x):
            assert product.to_dict() == dict(zip(other.index, [a, 2 * b], strict=True))
    margins = r.confint(x) - x
    assert list(margins) == ["2.5 %", "97.5 %"] and (r.confint(x) > x).sum().tolist() == [0, 2]
    assert margins.to_numpy() == pytest.approx(np.outer(r.SE(x), [-1.959963985, 1.959963985]), rel=1e-9)


def test_one_estimate_is_a_number():
    total = r.svytotal("~rooms", D)
    assert f"{total:.1f}" == f"{S['w'] @ S['rooms']:.1f}" and int(total) == int(total[0])
    assert f"{total}" == str(total)
    share = r.svyciprop("~owns", D)
    assert r.attr(share, "ci")[1] == r.confint(share).iloc[0, 1]


def test_a_quantiles_variable_gives_rs_table():
    both = pickle.loads(pickle.dumps(r.svyquantile("~y + x", D, [0.25, 0.5], alpha=0.1)))
    alone = r.svyquantile("~x", D, [0.25, 0.5], alpha=0.1)
    assert list(both.x) == ["quantile", "ci.5", "ci.95", "se"] and list(both.x.index) == ["0.25", "0.5"]
    assert both.x.to_numpy() == pytest.approx(np.c_[r.coef(alone), r.confint(alone), r.SE(alone)], rel=1e-12)
    assert not hasattr(both, "z") and not hasattr(both, "replicates")
    assert list(r.svyby("~y", "~sex", D, r.oldsvyquantile, quantiles=0.5, ci=True)) == ["sex", "y", "se"]


def test_a_table_of_replicates_is_scaled_over_missing_values():
    counts, total = S.groupby("vote")["w"].sum(), S["w"].sum()
    with pytest.warns(ps.SurveyWarning, match="raise each count"):
        assert r.svytable("~vote", JKN).tolist() == pytest.approx(counts * total / counts.sum(), rel=1e-12)
    for design in D, r.subset(JKN, "!is.na(vote)"):
        assert r.svytable("~vote", design).tolist() == pytest.approx(counts, rel=1e-12)


def test_a_table_can_count_missing_values():
    counts = S.groupby("vote", dropna=False)["w"].sum().tolist()
    for keywords in {"addNA": True}, {"exclude": None, "na_action": "na.pass"}:
        table = r.svytable("~vote + sex", JKN, **keywords)
        assert table.sum(axis=1).tolist() == pytest.approx(counts, rel=1e-12) and list(table) == ["f", "m"]
    for table in (
        r.svytable("~factor(vote)", D, exclude=None),
        r.svytable("~vote", D, addNA=True, na_action="na.omit"),
    ):
        assert table.tolist() == pytest.approx(counts[:-1], rel=1e-12)


@pytest.mark.parametrize("copied", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_designs_and_tables_survive_copying(copied):
    for design in D, JKN:
        twin, by = copied(design), r.svyby("~y", "~sex", design, r.svymean)
        assert type(twin) is type(design) and repr(twin) == repr(design)
        assert twin.mean("y").se.equals(design.mean("y").se) and r.SE(copied(by)).equals(r.SE(by))


def test_new_data_can_be_single_values():
    fit = r.svyglm("y ~ x + sex", D)
    assert r.predict(fit, {"x": 10, "sex": "m"})[0] == pytest.approx(r.coef(fit) @ [1, 10, 1], rel=1e-12)


def test_glance_says_why_an_aic_is_missing():
    with pytest.warns(ps.SurveyWarning, match="intercept"):
        assert r.glance(r.svyglm("owns ~ x - 1", D, family="binomial"))["AIC"].isna().all()


def test_frames_have_rs_columns():
    assert list(r.as_data_frame(r.svytotal("~y", D, deff=True))) == ["total", "SE", "deff"]
    assert list(r.as_data_frame(r.predict(r.svyglm("y ~ x", D), S, type="response"))) == ["response", "SE"]
    by = r.as_data_frame(r.svyby("~y", "~sex", D, r.svymean, vartype="ci"))
    assert type(by) is pd.DataFrame and list(by) == ["sex", "y", "ci_l", "ci_u"]
    cells = r.as_data_frame(r.prop_table(r.svytable("~sex + owns", D), "sex"))
    assert cells["sex"].tolist() == list("fmfm") and cells["Freq"].sum() == pytest.approx(2)


def test_a_mask_makes_a_subset_and_a_design_stays_one_object():
    part = D[D.variables["x"] > 9, :]
    assert r.SE(r.svytotal("~y", part)).equals(r.SE(r.svytotal("~y", r.subset(D, "x > 9"))))
    assert np.array([D, part], dtype=object)[1] is part and repr(D).startswith("SurveyDesign of")


@pytest.mark.parametrize(
    "call",
    [
        'svymean("~I(y > {})", d{})',
        'svyratio("~I(y - {})", "~x", d{})',
        'svyquantile("~I(y - {})", d, 0.5{})',
        'svyciprop("~I(y > {})", d{})',
        'svyby("~x", "~I(y > {})", d, svyquantile, quantiles=0.5{})',
        'svytable("~I(y > {})", d{})',
        'svychisq("~sex + I(y > {})", d{})',
        'svyranktest("x ~ I(y > {})", d{})',
        'svyttest("x ~ I(y > {})", d{})',
        'predict(update(svyglm("x ~ I(y > {0})", d, "y < 2 * {0}"{1}), ". ~ . + sex"), s)',
        'svytotal("~k", update(d, k="{}"{}))',
        'withReplicates(d, "sum(.weights * (y > {}))"{})',
    ],
)
def test_env_gives_outside_values(call):
    written, named = (
        np.asarray(r.tidy(each)["p.value"] if hasattr(each, "p_value") else r.as_data_frame(each).iloc[:, -1])
        for each in (
            eval(call.format(*parts), NAMES | {"d": JKN})
            for parts in (("45", ""), ("cutoff", ", env={'cutoff': np.int64(45), 'y': 0}"))
        )
    )
    assert written.tolist() == named.tolist()


def test_replicates_serve_any_function_of_a_result():
    means = pickle.loads(pickle.dumps(r.svymean("~y + x", JKN, return_replicates=True)))
    errors = [
        r.SE(each).item()
        for each in (
            r.svyratio("~y", "~x", JKN),
            r.svycontrast(means, "y / x"),
            r.withReplicates(means, lambda t: t[0] / t[1]),
            r.withReplicates(JKN, "weighted.mean(y, .weights) / weighted.mean(x, .weights)"),
        )
    ]
    assert errors == pytest.approx([errors[0]] * 4, rel=1e-10)


def test_a_linear_models_aic_is_mallows_cp():
    # One slope: the trace is its variance times the weighted sum of squares of x.
    fit, w = r.svyglm("y ~ x", D), S["w"] / S["w"].mean()
    trace = r.vcov(fit).loc["x", "x"] * (w * (S["x"] - np.average(S["x"], weights=w)) ** 2).sum()
    with pytest.warns(ps.SurveyWarning, match="another scale"):
        assert r.AIC(fit)["AIC"] == pytest.approx((w * fit.resid_response**2).sum() + 2 * trace, rel=1e-10)


def test_each_of_svybys_is_a_svyby():
    tables = r.svybys("~y", "~sex + factor(rooms)", D, r.svytotal, se=True)
    assert tables[1].equals(r.svyby("~y", "~factor(rooms)", D, r.svytotal)) and len(tables) == 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ('prop_table(svytable("~sex + owns", d), 0)', "rows are 1"),
        ('addmargins(addmargins(svytable("~sex", d)))', "counted twice"),
        ('ftable(svyby("~y", "~sex", d, svymean))', "pivot"),
        ('tidy(svymean("~y", d))', "as_data_frame"),
        ('withReplicates(svymean("~y", d), np.log)', "return_replicates=True"),
        ('svyglm("z ~ x", d, na_action="na.fail")', "missing"),
        ('AIC(svyglm("owns ~ x - 1", d, family="binomial"))', "intercept"),
        ('subset(d, "y > k", env={"k": s})', "'k' must be a number"),
        ('d["y"]', "variables"),
        ('predict(svyglm("y ~ x + w", d), {"x": [1, 2], "w": [1, 2, 3]})', "one length"),
        ('svymean("~y + x", d) * np.ones(3)', "by position"),
        ('float(svymean("~y + x", d))', "Select one"),
        ('SE(svyby("~y", "~sex", d, svymean).sort_values("y"))', "plain frame"),
        ('svytable("~sex", d, exclude="f")', "subset"),
        ('update(d, k="cut(y, 1:3 * 1:2)")', "cannot be paired"),
        ('update(d, k="recode(sex, 1, 2)")', "old = 'new'"),
        ('update(d, k="ntile(y, 0)")', "whole number"),
        ('d.subset("ntile(y, 2) == 1")', "ignore the weights"),
        ('d.subset("y > mean(y)")', "ignore the weights"),
    ],
)
def test_mistakes_are_errors(call, message):
    with pytest.raises(ps.SurveyError, match=message):
        eval(call, NAMES | {"d": D})


def test_every_function_of_survey_is_here_or_has_a_remedy():
    # From getNamespaceExports("survey") in 4.5, less the assignment `degf<-`.
    for name in (REFERENCE / "exports.txt").read_text().replace(".", "_").split():
        if name not in r.__all__:
            assert not hasattr(r, name) and name not in dir(r)
            for statement, kind in (
                (f"r.{name}", AttributeError),
                (f"from postsurvey.r import {name}", ImportError),
            ):
                with pytest.raises(kind, match=f"has no {name}\\. (?!Did you|Choose)") as caught:
                    exec(statement, {"r": r})
            for called in re.findall(r"(\w+)\(\)", str(caught.value)):
                assert hasattr(r, called) or hasattr(ps.SurveyDesign, called)


def test_a_verb_that_is_absent_has_a_remedy():
    for design, name, remedy in (D, "group_by", "as_survey"), (r.as_survey(D), "summarise_at", "across"):
        with pytest.raises(AttributeError, match=remedy):
            getattr(design, name)
