import pickle
from math import comb

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import postsurvey as ps
from postsurvey.simulation import Plan, simulate
from postsurvey.simulation._measures import MEASURES, measure

POPULATION = pd.DataFrame(
    {"y": np.r_[np.arange(16.0), 40, 45, 52, 70], "g": ["a"] * 16 + ["b"] * 4, "d": list("uv") * 10}
)
PLAN, TOTAL = Plan(POPULATION, 6), POPULATION["y"].sum()


def strict(design):
    return design.poststratify("~g")


@pytest.fixture(scope="module")
def study():
    estimators = {"T_HT": "T_HT", "T_pst": "T_pst", "strict": strict}
    return simulate(PLAN, "y ~ g", estimators, ["linearization", "conditional"], draws=200)


def test_agrees_with_theory(study):
    row = study.to_frame().loc[("T_HT", "linearization")]
    expected = {"bias": 0, "mse": 20**2 * (1 / 6 - 1 / 20) * POPULATION["y"].var(), "variance_bias": 0}
    for name, value in expected.items():
        assert abs(row[name] - value) < 3.5 * row[f"{name}_mcse"]
    row = study.to_frame().loc[("T_pst", "linearization")]
    assert abs(row["bias"] + 207 * comb(16, 6) / comb(20, 6)) < 3.5 * row["bias_mcse"]


@pytest.mark.parametrize("statistic", ["total", "mean"])
def test_a_draw_holds_what_the_design_gives(statistic):
    seen = []
    study = simulate(PLAN, "y", lambda d: seen.append(d) or d, "jackknife", 1, statistic=statistic, level=0.8)
    result = getattr(seen[0], statistic)("y", variance="jackknife")
    expected = [result.estimate.item(), result.variance.item(), *result.confint(0.8).iloc[0]]
    assert study.draws.iloc[0].tolist() == expected


def test_measures_follow_from_the_draws(study):
    draws = study.draws.xs(("T_pst", "conditional"), level=["estimator", "method"])
    kept, row = draws.dropna(), study.to_frame().loc[("T_pst", "conditional")]
    mse = ((kept["estimate"] - TOTAL) ** 2).mean()
    assert row["bias"] == approx(draws["estimate"].mean() - TOTAL)
    assert row["bias_mcse"] == approx(draws["estimate"].sem())
    assert row["variance_bias"] == approx(kept["variance"].mean() / mse - 1)
    assert row["variance_mse"] == approx(((kept["variance"] - mse) ** 2).mean())
    assert row["coverage"] == approx(((kept["lower"] <= TOTAL) & (kept["upper"] >= TOTAL)).mean())
    assert row["length"] == approx((kept["upper"] - kept["lower"]).mean())


def test_counts_the_draws_in_which_a_method_is_undefined(study):
    table, b = study.to_frame(), study.allocations["b"]
    assert ("T_HT", "conditional") not in table.index
    assert table.loc[("strict", "linearization"), "undefined"] == (b == 0).sum() > 0
    assert table.loc[("strict", "conditional"), "variance_undefined"] == (b <= 1).sum()
    assert table.loc[("T_pst", "conditional"), ["undefined", "variance_undefined"]].tolist() == [
        0,
        sum(b == 1),
    ]
    assert any("'strict' is undefined in some draws" in note for note in study.notes)


def test_by_allocation(study):
    table = study.by_allocation()
    missed = table.loc["6, 0"]
    assert missed["draws"].iloc[0] == (study.allocations["b"] == 0).sum()
    row = missed.loc[("T_pst", "linearization")]
    assert abs(row["bias"] + 207) < 3.5 * row["bias_mcse"]
    assert table["draws"].sum() / 5 + table.attrs["left_out"] == 200
    assert study.by_allocation("b").loc[0].equals(missed)
    assert study.by_allocation(lambda n: np.where(n["b"], "hit", "miss")).loc["miss"].equals(missed)
    with pytest.raises(ps.SurveyError, match="no poststratum 'c'"):
        study.by_allocation("c")
    with pytest.raises(ps.SurveyError, match="No allocation occurred in 400 draws"):
        study.by_allocation(min_draws=400)


def test_relative(study):
    mse = study.to_frame()["mse"]
    assert study.relative("mse", to="T_HT")["ratio"].tolist() == approx((mse / mse.iloc[0]).tolist())
    with pytest.raises(ps.SurveyError, match="has no method 'T_D'"):
        study.relative("mse", to="T_D")


def test_prints_and_pickles(study):
    assert "200 draws: the total of y (true value 327)" in repr(study)
    assert "<table" in study._repr_html_()
    assert pickle.loads(pickle.dumps(study)).to_frame().equals(study.to_frame())


def test_monte_carlo_errors_match_the_spread_between_studies():
    rng, shape = np.random.default_rng(1), (400, 1500)
    estimate, variance = rng.normal(0.3, 1, shape), rng.normal(2, 1, shape)
    variance[rng.random(shape) < 0.2] = np.nan
    half = 1.96 * np.sqrt(np.where(variance < 0, np.nan, variance))
    measures = measure(np.stack([estimate, variance, estimate - half, estimate + half], axis=-1), np.zeros(1))
    for name in MEASURES:  # 1,500 studies know a standard deviation to within 2%.
        assert np.sqrt(np.mean(measures[name].error ** 2)) == approx(measures[name].value.std(), rel=0.07)


def test_a_negative_variance_is_a_miss():
    values = np.array([[[5.0, 1, 3, 7]], [[5, -1, np.nan, np.nan]], [[5, np.nan, np.nan, np.nan]]])
    measures = measure(values, np.array([5.0]))
    assert [measures[name].value.item() for name in ("negative", "coverage", "length")] == [0.5, 0.5, 4]


def test_the_seed_decides_and_the_processes_do_not():
    one, two = (simulate(PLAN, "y ~ g", [strict], draws=70, rng=4, processes=k) for k in (1, 2))
    assert one.draws.equals(two.draws) and one.allocations.equals(two.allocations) and one.notes == two.notes
    assert not one.draws.equals(simulate(PLAN, "y ~ g", [strict], draws=70, rng=5).draws)


def test_domains_and_estimators_that_return_estimates():
    estimators = {"T_HT": "T_HT", "drew": lambda d: d.small_domains("y ~ g", estimator="drew")}
    means = simulate(PLAN, "y ~ g", estimators, draws=40, statistic="mean", by="g")
    table, missed = means.to_frame(), (means.allocations["b"] == 0).sum()
    assert means.truth.tolist() == [7.5, 51.75]
    assert table["undefined"].tolist() == [0, missed, 0, 0]
    assert table.index[-1] == ("drew", "none", "b")
    totals = simulate(PLAN, "y", draws=40, by="g").draws["estimate"].xs("b", level="g")
    assert (totals == 0).sum() == missed > 0


def test_an_estimate_without_any_variance_still_counts():
    table = simulate(Plan(POPULATION, 1, strata="g"), "y", draws=5).to_frame()
    assert table[["undefined", "variance_undefined"]].to_numpy().tolist() == [[0, 5]]


def test_an_estimator_without_a_variance_keeps_its_row():
    estimators = {"T_HT": "T_HT", "outliers": lambda d: d.downweight_outliers("y > 60")}
    table = simulate(PLAN, "y", estimators, "jackknife", draws=5).to_frame()
    assert table.index.tolist() == [("T_HT", "jackknife"), ("outliers", "none")]
    assert table["mse"].notna().all()


def test_progress(capsys):
    pytest.importorskip("tqdm")
    simulate(PLAN, "y", draws=3, progress=True)
    assert "3/3" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"formula": "g ~ d"}, "one numeric or boolean outcome"),
        ({"formula": "yy ~ d"}, "no column 'yy'"),
        ({"formula": "y", "estimators": "T_X"}, "'T_X' is not known"),
        ({"formula": "y", "variances": "jacknife"}, "It supports"),
        ({"formula": "y ~ d", "estimators": "T_GR"}, "needs an auxiliary variable"),
        ({"formula": "y", "estimators": lambda d: d.total("y", by="d")}, "the same domains in by="),
        ({"formula": "y", "estimators": lambda d: d.mean("y")}, "returned a mean"),
        ({"formula": "y", "draws": 0}, "draws must be at least 1"),
        ({"formula": "y", "level": 95}, "between 0 and 1"),
    ],
)
def test_mistakes_stop_the_run(arguments, message):
    with pytest.raises(ps.SurveyError, match=message):
        simulate(PLAN, **{"draws": 3, **arguments})
