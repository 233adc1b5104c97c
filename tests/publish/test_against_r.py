"""The tables' figures, and the rank tests, against frozen answers of R's survey package."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from postsurvey import SurveyDesign, publish, r
from tests.close import assert_close
from tests.samples import clustered, survey

LINES = (Path(__file__).parent / "reference" / "answers.tsv").read_text().splitlines()[1:]
ANSWERS = {
    tuple(parts[:2]): np.array(parts[2].split(), float) for parts in (line.split("\t") for line in LINES)
}


@cache
def design(name):
    frame = survey()
    frame = frame.assign(band=pd.cut(frame.y, [0, 22, 31, 100]), untied=frame.gappy + (frame.index + 1) / 1e6)
    whole = clustered(frame)
    return {
        "rows": lambda: SurveyDesign(frame, weights="w"),
        "clustered": lambda: whole,
        "subset": lambda: whole.subset("stratum != 2"),
        "calibrated": lambda: whole.calibrate("~sex + x", {"Intercept": 3700, "sex[T.m]": 1780, "x": 30000}),
        "jackknife": lambda: whole.with_replicates("jackknife"),
    }[name]()


each_design = pytest.mark.parametrize("name", sorted({name for name, _ in ANSWERS}))


@each_design
def test_percents_and_their_errors(name):
    found = publish.crosstab(design(name), "band", by="age").to_frame()
    assert_close(found["percent"], ANSWERS[name, "percents"])
    assert_close(found["se"], ANSWERS[name, "errors"])


@each_design
def test_a_letter_appears_just_where_the_level_passes_the_contrasts_p_value(name):
    def lettered(alpha):
        table = publish.crosstab(design(name), "band", by="age", level=1 - alpha, adjust="none", min_base=0)
        marks = table.to_frame()["higher_than"].to_numpy().reshape(3, 4)[:, 1:]
        return [
            "ABC"[b] in row[a] or "ABC"[a] in row[b] for row in marks for a, b in [(0, 1), (0, 2), (1, 2)]
        ]

    pvalues = ANSWERS[name, "pairs"]
    for alpha in np.outer(np.sort(pvalues)[2::3], [1 - 1e-6, 1 + 1e-6]).ravel():
        assert lettered(alpha) == list(pvalues < alpha)


@each_design
def test_table_one(name):
    table = publish.describe(
        design(name), "~gappy + band + untied + x", "age", medians="~untied + x", overall=False
    )
    found = table.to_frame().set_index("variable")
    assert_close(found.loc["gappy", ["mean", "se"]].T.to_numpy().ravel(), ANSWERS[name, "means"])
    assert_close(found.loc["gappy", "sd"], ANSWERS[name, "deviations"])
    assert_close(found.loc["x", ["q1", "median", "q3"]].to_numpy().ravel(), ANSWERS[name, "quartiles"])
    assert_close(found.groupby("variable", sort=False)["pvalue"].first()[:3], ANSWERS[name, "tests"], 1e-8)


@each_design
@pytest.mark.parametrize("test", ["wilcoxon", "vanderWaerden", "median"])
def test_rank_tests(name, test):
    found = r.svyranktest("untied ~ sex", design(name), test)
    assert_close([found.estimate, found.statistic, found.p_value], ANSWERS[name, test])


@each_design
def test_odds_ratios(name):
    fit = design(name).glm("I(y > 30) ~ age + x", family="binomial", tol=1e-12)
    found = publish.models(fit, exponentiate=True).to_frame().query("not reference")
    # R's errors use the working weights of its last iteration but one.
    assert_close(
        found[["estimate", "lower", "upper"]].T.to_numpy().ravel(), ANSWERS[name, "odds_ratios"], 1e-6
    )
