"""Arguments that could be misread are computed as they are meant, pointed out, or refused."""

import numpy as np
import pandas as pd
import pytest

import postsurvey as ps
from postsurvey import r
from tests.close import assert_close

pytestmark = pytest.mark.filterwarnings("error::postsurvey.SurveyWarning")
rng = np.random.default_rng(5)
FRAME = pd.DataFrame(
    {
        "h": np.repeat(list("ab"), 12),
        "psu": np.arange(24) // 3,
        "a": rng.uniform(10, 20, 24),
        "b": rng.uniform(1, 2, 24),
        "y": rng.normal(50, 9, 24),
        "gappy": np.where(np.arange(24) % 5, rng.normal(size=24), np.nan),
        "won": rng.integers(0, 5, 24),
        "lost": rng.integers(0, 4, 24),
    }
)
DESIGN = ps.SurveyDesign(FRAME, "h", "psu", "a")
WIDE = FRAME.assign(**{f"rw{k}": FRAME.a * rng.choice([0.5, 1.5], 24) for k in range(1, 13)})


@pytest.mark.parametrize("weights", ["~a*b", "a * b", "~a:b", "~a + b", "~I(a * b)", "~(a) * abs(b)"])
def test_weights_that_multiply(weights):
    assert_close(ps.SurveyDesign(FRAME, weights=weights).weights, FRAME.a * FRAME.b)
    assert_close(r.svydesign("~1", weights=weights, data=FRAME).weights, FRAME.a * FRAME.b)


@pytest.mark.parametrize("argument", ["weights", "probs", "fpc"])
@pytest.mark.parametrize(
    "text", ["a + 1", "a - 1", "1 + a", "a * a", "a + a", "(a + b) * y", "a + b * y", "(a + b)^2"]
)
def test_other_arithmetic_in_a_design_formula(argument, text):
    with pytest.raises(ps.FormulaError, match="not of arithmetic") as error:
        ps.SurveyDesign(FRAME, **{argument: f"~{text}"})
    assert f"~I({text})" in str(error.value)


def test_a_constant_beside_an_outcome():
    with pytest.warns(ps.SurveyWarning, match="the constant is an intercept"):
        DESIGN.mean("~y - 1")


@pytest.mark.parametrize("options", [{"fpc": 12}, {"fpc": 30}, {"clusters": "psu", "fpc": 4}])
def test_an_fpc_that_contradicts_the_weights(options):
    with pytest.warns(ps.SurveyWarning, match="sampling fraction of .* the weights there average"):
        ps.SurveyDesign(FRAME, "h", weights="a", **options)


def test_an_fpc_that_may_be_right():
    assert ps.SurveyDesign(FRAME, "h", weights="a", fpc=100).mean("y").se.item() > 0
    assert ps.SurveyDesign(FRAME, "h", "psu", weights="a", fpc=5).mean("y").se.item() > 0


def test_rows_that_are_left_out_are_noted():
    for condition in "gappy > 0", (FRAME.gappy.astype("Float64") > 0):
        (note,) = DESIGN.subset(condition).total("y").notes
        assert "leaves out 5 rows for which 'gappy" in note
    assert not DESIGN.subset("!is.na(gappy) & gappy > -9").total("y").notes
    assert "Each of 'y', 'gappy'" in DESIGN.mean("~y + gappy", dropna=True).notes[-1]


def test_a_test_of_two_outcomes():
    with pytest.raises(ps.SurveyError, match=r"write I\(y \+ b\)"):
        DESIGN.ttest("y + b ~ h")
    assert r.svyttest("y + b ~ h", DESIGN).estimate == pytest.approx(
        DESIGN.ttest("I(y + b) ~ h").effect.estimate.item()
    )


@pytest.mark.parametrize(
    ("frame", "pattern", "message"),
    [
        (WIDE, "rw[1-9]$", "takes 9 replicates, but leaves out 'rw10', 'rw11', 'rw12'"),
        (WIDE.assign(rw=1), "rw.*", "takes 'rw' beside"),
        (WIDE.assign(rwh1=WIDE.a, rwh2=WIDE.a), "rw.*", "takes 'rwh1', 'rwh2' beside"),
        (pd.concat([WIDE.a.rename("rw0"), WIDE], axis=1), "rw.*", "'rw0' is the full-sample weight"),
        (WIDE.assign(rw7=0), "rw.*", "'rw7' is 0 in every row"),
        (
            WIDE.assign(**WIDE.filter(like="rw").mul(WIDE.psu > 0, axis=0)),
            "rw.*",
            "3 rows with a full-sample",
        ),
    ],
)
def test_doubtful_replicates(frame, pattern, message):
    with pytest.warns(ps.SurveyWarning, match=message):
        ps.ReplicateDesign(frame, "a", pattern, "sdr")
    with pytest.warns(ps.SurveyWarning, match=message):
        r.svrepdesign(data=frame, weights="~a", repweights=pattern, type="ACS")


def test_a_series_may_start_after_the_full_sample_weight():
    design = ps.ReplicateDesign(WIDE.assign(rw0=WIDE.a), "rw0", "rw[1-9][0-9]?", "sdr")
    assert design.replicate_weights.shape == (24, 12)


def test_a_warning_in_r_names_its_own_argument():
    with pytest.warns(ps.SurveyWarning, match="leave out combined_weights=False") as caught:
        r.svrepdesign(data=WIDE, weights="~a", repweights="rw", type="ACS", combined_weights=False)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("variance", ["linearization", "jackknife", "bell_mccaffrey"])
@pytest.mark.parametrize("by", [None, "h"])
def test_counts_of_trials_equal_a_row_for_each(variance, by):
    rows = [FRAME.loc[FRAME.index.repeat(FRAME[name])].assign(win=name == "won") for name in ("won", "lost")]
    long = ps.SurveyDesign(pd.concat(rows, ignore_index=True), "h", "psu", "a")
    expected = long.glm("win ~ b", "binomial", by=by, variance=variance).to_frame()
    fit = DESIGN.glm("cbind(won, lost) ~ b", "binomial", by=by, variance=variance)
    assert_close(fit.to_frame(), expected, 1e-6)


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [("cbind(won, lost)", "gaussian", "binomial family"), ("cbind(won, lost - 1)", "binomial", "has -1")],
)
def test_bad_counts_of_trials(formula, family, message):
    with pytest.raises(ps.SurveyError, match=message):
        DESIGN.glm(f"{formula} ~ b", family)


def test_bands_in_svyglm():
    plain = pd.cut(FRAME.a, [10, 13, 16, 20])
    design = DESIGN.assign(band=plain, named=plain.cat.rename_categories(list("lmh")))
    assert_close(r.coef(r.svyglm("y ~ band", design)), DESIGN.glm("y ~ cut(a, c(10, 13, 16, 20))").params)
    assert "'named' is an ordered categorical" in r.svyglm("y ~ named", design).notes[0]
    assert_close(
        r.coef(r.svyglm("y ~ factor(named, ordered = FALSE)", design)), design.glm("y ~ band").params
    )


def test_a_reference_level_by_number():
    assert DESIGN.glm("y ~ relevel(factor(lost), 2)").params.index[1].endswith("[T.0]")
    with pytest.warns(ps.SurveyWarning, match="the reference is the level 1"):
        assert [
            name[-1] for name in r.coef(r.svyglm("y ~ relevel(factor(lost), 2)", DESIGN)).index[1:]
        ] == list("023")


def test_a_basis_after_a_subset():
    formula, kept, new = "y ~ ns(a, 3) + scale(b)", FRAME[FRAME.a < 17], pd.DataFrame({"a": [12, 30], "b": 1})
    fit, alone = (
        r.svyglm(formula, r.subset(DESIGN, "a < 17")),
        ps.SurveyDesign(kept, weights="a").glm(formula),
    )
    assert_close(fit.params, alone.params)
    assert_close(r.coef(r.predict(fit, new)), alone.predict(new).estimate)
    # The design's own methods use every row, so that a subset equals a domain.
    domains = r.subset(DESIGN, "a > 0").mean("~scale(b)", by="h").estimate
    assert r.subset(DESIGN, "h == 'a'").mean("~scale(b)").estimate.item() == pytest.approx(domains["a"])


def test_arithmetic_on_a_result_of_r():
    mean, total = r.svymean("~y + b", DESIGN), r.svytotal("~y + b", DESIGN)
    pd.testing.assert_series_equal(100 * mean, 100 * mean.estimate, check_names=False)
    assert_close(total / mean, [FRAME.a.sum()] * 2)
    assert_close([np.log(mean), 1 - mean, round(mean, 1)], [np.log(m := mean.estimate), 1 - m, m.round(1)])


@pytest.mark.parametrize("digits", [1, 2])
def test_rounded_replicates_do_not_hide_a_domain_in_one_psu(digits):
    made = ps.SurveyDesign(FRAME.assign(h=FRAME.psu // 2), "h", "psu", "a").with_replicates("fay", rho=0.3)
    design = ps.ReplicateDesign(FRAME, "a", made.replicate_weights.round(digits), "fay", rho=0.3)
    with pytest.warns(ps.SurveyWarning, match="single row or PSU"):
        assert design.subset("psu == 1").mean("y").se.isna().all()
    with pytest.warns(ps.SurveyWarning, match="single row or PSU"):
        assert design.mean("y", by="~pmin(psu, 1)").se.isna().tolist() == [True, False]


def test_replicates_that_lack_the_variance_of_nonresponse_say_so():
    design = ps.SurveyDesign(FRAME, fpc=30).adjust_nonresponse("!is.na(gappy)").with_replicates()
    with pytest.warns(ps.SurveyWarning, match="leave out part of the variance of nonresponse"):
        assert design.replicate_weights.shape[1] == 24


def test_subsampled_certain_psus():
    design = ps.SurveyDesign(FRAME.assign(N=8, M=40, one=1, id=range(24)), None, "~psu + id", fpc="~N + M")
    with pytest.warns(ps.SurveyWarning, match="first stage"):
        design.mean("y", variance="jackknife")
    with pytest.warns(ps.SurveyWarning, match="no interval"):
        ps.SurveyDesign(design.frame, "psu", "~psu + id", fpc="~one + M").mean("y", variance="bell_mccaffrey")


def test_advice_in_or_near_a_census():
    assert "No interval" not in repr(ps.SurveyDesign(FRAME, fpc=24).diagnose())
    assert "conditional" not in repr(ps.SurveyDesign(FRAME, fpc=30).diagnose("~h", {"a": 300, "b": 700}))


def test_a_ratio_estimators_mean_says_when_it_leaves_the_known_size():
    design = ps.SurveyDesign(FRAME, fpc=300).poststratify(
        "~h", {"a": 150, "b": 150}, "T_GR", auxiliary={"b": 460}
    )
    assert design.mean("b").estimate.item() == pytest.approx(460 / 300)
    assert "not the known N" in design.mean("gappy", dropna=True).notes[-1]


def test_waves_in_the_names_of_replicates():
    waves = {f"w{wave}wt{k}": WIDE[f"rw{k}"] if k else WIDE.a for wave in (1, 2) for k in range(13)}
    frame = FRAME.assign(**waves)
    assert ps.ReplicateDesign(frame, "w1wt0", "w1wt[1-9][0-9]?", "sdr").replicate_weights.shape[1] == 12
    with pytest.warns(ps.SurveyWarning, match="takes 'w2wt1'"):
        ps.ReplicateDesign(frame, "w1wt0", "w.wt[1-9][0-9]?", "sdr")


def test_replicates_that_barely_differ_are_not_one_psu():
    made = ps.SurveyDesign(FRAME.assign(h=FRAME.psu // 2), "h", "psu", "a").with_replicates("fay", rho=0.99)
    design = ps.ReplicateDesign(FRAME, "a", made.replicate_weights, "fay", rho=0.99)
    assert_close(design.subset("psu > 1").mean("y").se, made.subset("psu > 1").mean("y").se)


def test_r_calibration_to_an_ordered_categorical():
    design = DESIGN.assign(band=pd.cut(FRAME.a, 2, labels=["low", "high"]))
    with pytest.warns(ps.SurveyWarning, match="'band' is an ordered categorical"):
        r.calibrate(design, "~band", [360, 20])


def test_results_of_r_are_paired_by_position():
    mean = r.svymean("~y + b", DESIGN)
    assert (mean * pd.Series({"b": 0, "y": 1})).to_dict() == {"y": 0, "b": mean.estimate["b"]}
    assert np.mean(mean) == mean.estimate.mean()
