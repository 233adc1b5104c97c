import numpy as np
import pandas as pd
import pytest

import postsurvey as ps
from postsurvey import plots, r
from tests.close import assert_close
from tests.plots.test_plots import ODD, entries, marks, rows

ROW = np.arange(120)
FRAME = pd.DataFrame(
    {
        "g": np.array(ODD)[ROW % 3],
        "sex": ROW // 7 % 2 + 1,
        "y": np.exp(2 * np.sin(ROW)),
        "ill": ROW**2 % 7 < 2,
        "w": 1 + ROW % 5,
    }
)
FRAME.attrs = {"variable_labels": {"y": r"Pay in $\bad$"}, "value_labels": {"sex": {1: "Men", 2: "Women"}}}
DESIGN = ps.SurveyDesign(FRAME, weights="w")


def segments(collection, axis=0):
    return np.array(collection.get_segments())[:, :, axis]


def test_forest_draws_odds_ratios_and_reference_levels():
    fit = DESIGN.glm("ill ~ factor(sex) + y", "binomial")
    ax = plots.forest(fit, exponentiate=True, level=0.9)
    assert rows(ax) == ["sex", "Men", "Women", r"Pay in $\bad$"] and ax.get_xscale() == "log"
    assert_close(marks(ax)[0], np.exp(fit.params[1:]))
    assert_close(segments(ax.collections[0]), np.exp(fit.confint(0.9)[1:]))
    assert marks(ax)[1].tolist() == [1] and "Odds ratio" in ax.get_xlabel()
    ax.figure.canvas.draw()


def test_forest_lines_up_several_fits():
    fits = {"_a $": DESIGN.glm("y ~ sex"), "b": DESIGN.glm("y ~ g + sex")}
    ax = plots.forest(fits)
    assert entries(ax) == [*fits, "reference level"] and rows(ax) == ["sex", "g", *sorted(ODD)]
    assert np.rint(segments(ax.collections[1], 1)[:, 0]).tolist() == [0, 3, 4]
    assert_close(marks(ax)[1], fits["b"].params.iloc[[3, 1, 2]])
    ax.figure.canvas.draw()


def test_histogram_has_weighted_heights_and_the_designs_intervals():
    edges = [0, 1, 2, 8]
    ax = plots.histogram(DESIGN, "y", bins=edges, level=0.95)
    density = np.histogram(FRAME["y"], edges, weights=FRAME["w"], density=True)[0]
    assert_close([bar.get_height() for bar in ax.patches], density)
    limits = DESIGN.mean("~cut(y, c(0, 1, 2, 8), right = FALSE)").confint()
    assert_close(segments(ax.collections[0], 1), limits / np.diff(edges)[:, None])
    ax.figure.canvas.draw()
    ax = plots.histogram(DESIGN, "y", by="sex")
    assert entries(ax) == ["Men", "Women"]
    assert_close([each.get_data().values.sum() for each in ax.patches], [100, 100])
    with pytest.warns(ps.SurveyWarning, match="leave out"):
        plots.histogram(DESIGN, "y", bins=[0, 1])


@pytest.mark.parametrize("right", [False, True])
def test_bins_hold_equally_many_whole_numbers(right):
    ax = plots.histogram(
        ps.SurveyDesign(pd.DataFrame({"y": range(101)})), "y", bins=12, right=right, scale="count"
    )
    assert sorted(bar.get_height() for bar in ax.patches) == [1] + [10] * 10


def test_box_is_that_of_the_rows_repeated():
    ax = plots.box(DESIGN, "y", by="sex", level=0.95)
    for k, (_, own) in enumerate(FRAME.groupby("sex")):
        values = np.repeat(own["y"], own["w"])
        low, middle, high = np.quantile(values, [0.25, 0.5, 0.75], method="inverted_cdf")
        assert_close(ax.patches[k].get_bbox().intervalx, [low, high])
        assert_close(segments(ax.collections[1])[k], [middle] * 2)
        assert_close(
            segments(ax.collections[0])[k], [min(values), max(values[values <= 2.5 * high - 1.5 * low])]
        )
    assert_close(segments(ax.collections[2]), DESIGN.quantile("y", by="sex").confint())
    assert rows(r.svyboxplot("log(y) ~ factor(sex)", DESIGN)) == ["Men", "Women"]


def test_bars_are_percents_or_means():
    ax = plots.bars(DESIGN, "g", by="sex")
    expected = 100 * DESIGN.proportion("g", by="sex", interval="korn_graubard").to_frame().loc[2]
    assert rows(ax) == sorted(ODD) and entries(ax) == ["Men", "Women"]
    assert_close(ax.containers[1].datavalues, expected["estimate"])
    assert_close(segments(ax.collections[1]), expected[["lower", "upper"]])
    ax.figure.canvas.draw()
    ax = plots.bars(DESIGN, "y", by="g")
    assert_close(ax.containers[0].datavalues, DESIGN.mean("y", by="g").estimate)
    ax.figure.canvas.draw()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: plots.forest(DESIGN.glm("y ~ 1")), "only an intercept"),
        (lambda: plots.forest(DESIGN), r"forest\(\) takes a fit"),
        (lambda: plots.histogram(DESIGN, "g"), "needs numbers"),
        (lambda: plots.histogram(DESIGN, "y", bins=10**9), "bins="),
        (lambda: plots.histogram(DESIGN, "y", by="~g + w"), "15 colours"),
        (lambda: plots.box(DESIGN, "~y + w"), "one variable"),
        (lambda: plots.bars(DESIGN, "~y + g"), "mix percents and means"),
        (lambda: plots.bars(DESIGN.mean("y")), "use estimates"),
        (lambda: r.svyhist("~y", DESIGN, col="grey80"), "no colour"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(ps.SurveyError, match=cause):
        call()


def test_bars_of_labelled_codes_are_percents_and_not_their_mean():
    question = "Which of these two words would you say describes you better?"
    ax = plots.bars(DESIGN, "sex", labels={"sex": question})
    assert rows(ax) == ["Men", "Women"] and question in ax.get_xlabel().replace("\n", " ")
    assert_close(ax.containers[0].datavalues, 100 * FRAME.groupby("sex").w.sum() / FRAME.w.sum())
    with pytest.warns(ps.SurveyWarning, match="some are codes with labels"):
        plots.bars(DESIGN, "w", value_labels={"w": {5: "Refused"}})


@pytest.mark.parametrize("plot", [plots.bars, plots.box, plots.histogram])
def test_a_plot_says_if_its_figures_are_standardized(plot):
    design = DESIGN.standardize("ill", {False: 1, True: 1}, over="sex")
    assert plot(design, "y", by="sex").get_xlabel().endswith("Standardized by ill")
    with pytest.warns(ps.SurveyWarning, match="not standardized"):
        assert "Standardized" not in plot(design, "y", by="g").get_xlabel()
