import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import postsurvey as ps
from postsurvey import r
from postsurvey.inequality import atkinson, entropy, gini, poverty, quantile_share
from tests.close import assert_close
from tests.derivatives import assert_variance_is_of_derivatives
from tests.samples import AGES, SEXES, clustered, survey

SMOOTH = {
    "gini": gini,
    **{f"atkinson {each}": partial(atkinson, epsilon=each) for each in (0.5, 1, 3)},
    **{f"entropy {each}": partial(entropy, alpha=each) for each in (-1, 0, 1, 2)},
    "fixed rate": partial(poverty, line=20),
    "gap below the mean": partial(poverty, of="mean", fraction=0.9, power=1),
    "severity below the mean": partial(poverty, of="mean", fraction=0.9, power=2),
}
MEASURES = {
    **{name: SMOOTH[name] for name in ("gini", "atkinson 1", "entropy 1", "fixed rate")},
    "rate": partial(poverty, fraction=0.9),
    "shares": partial(quantile_share, bottom=0.45),
}
DESIGNS = {
    "plain": clustered,
    "raked": lambda: clustered().rake({"age": AGES, "sex": SEXES}),
    "replicates": lambda: clustered().with_replicates("bootstrap", 20, rng=1).poststratify("age", AGES),
}


def incomes(*values):
    return ps.SurveyDesign(pd.DataFrame({"y": values}))


def test_the_measures_meet_their_definitions_on_the_rows_written_out():
    frame = survey().assign(w=lambda f: f.row % 3 + 1, y=lambda f: f.y.round())
    y, design = np.repeat(frame.y.to_numpy(), frame.w), clustered(frame)
    v, (low, median, high) = y / y.mean(), np.quantile(y, [0.4, 0.5, 0.7], method="inverted_cdf")
    for result, expected in (
        (gini(design, "y"), np.abs(v[:, None] - v).mean() / 2),
        (atkinson(design, "y"), 1 - stats.gmean(v)),
        (atkinson(design, "y", epsilon=1 + 1e-12), 1 - stats.gmean(v)),
        (atkinson(design, "y", epsilon=2), 1 - stats.hmean(v)),
        (entropy(design, "y", alpha=0), -np.log(v).mean()),
        (entropy(design, "y"), (v * np.log(v)).mean()),
        (entropy(design, "y", alpha=2), v.var() / 2),
        (poverty(design, "y"), (y <= 0.6 * median).mean()),
        (poverty(design, "y", of=0.7, power=2), (np.maximum(1 - y / (0.6 * high), 0) ** 2).mean()),
        (
            poverty(design, "y", line="10 + 5 * (w > 1)"),
            np.average(frame.y <= 10 + 5 * (frame.w > 1), None, frame.w),
        ),
        (quantile_share(design, "y", bottom=0.4, top=0.3), y[y > high].sum() / y[y <= low].sum()),
    ):
        assert_close(result.estimate, [expected])


@pytest.mark.parametrize("poststratified", [False, True])
@pytest.mark.parametrize("name", SMOOTH)
def test_influence_values_are_derivatives_by_the_weights(name, poststratified):
    def statistic(design):
        return SMOOTH[name](design.subset("x > 4"), "~y + x" if name == "gini" else "y", by="sex")

    assert_variance_is_of_derivatives(statistic, poststratified)


def test_the_influence_of_conveys_gini_is_its_derivative():
    assert_variance_is_of_derivatives(lambda design: r.svygini("~round(y)", design), False)


@pytest.mark.parametrize("measure", [poverty, partial(poverty, power=1), quantile_share, r.svyarpr, r.svyqsr])
def test_the_error_of_a_quantile_counts_as_in_the_bootstrap_of_a_dense_sample(measure):
    # Few, large PSUs on a grid of incomes: a replicate moves the quantiles smoothly.
    grid, shifts = stats.norm.ppf(np.arange(0.5, 3000) / 3000), np.linspace(-0.1, 0.1, 8)
    frame = pd.DataFrame({"y": np.exp(shifts[:, None] + (0.6 + shifts[:, None] ** 2) * grid).ravel()})
    design = ps.SurveyDesign(frame.assign(psu=frame.index // 3000, h=frame.index // 3000 % 4), "h", "psu")
    design = design if measure in (quantile_share, r.svyqsr) else design.subset("psu > 2 | y > 0.5")
    linear, brr = (
        measure("~y", each) if measure in (r.svyarpr, r.svyqsr) else measure(each, "y")
        for each in (design, design.with_replicates("brr"))
    )
    assert_close(linear.se, brr.se, rtol=0.15)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("name", MEASURES)
def test_a_domain_is_a_subset(name, design):
    design = DESIGNS[design]()
    together = pickle.loads(pickle.dumps(MEASURES[name](design, "y", by="sex")))
    alone = MEASURES[name](design.subset("sex == 'm'"), "y").to_frame(details=True)
    assert_close(together.to_frame(details=True).loc[["m"], alone.columns], alone)
    assert_close(np.diag(together.vcov), together.variance)
    assert together.n.to_dict() == survey().sex.value_counts().to_dict()


@pytest.mark.parametrize("name", MEASURES)
def test_the_scale_of_the_weights_does_not_matter(name):
    one, other = (MEASURES[name](clustered(weights=each), "y") for each in ("w", "~I(w * 1000)"))
    assert_close(one.to_frame(), other.to_frame())


def test_a_relative_line_is_the_whole_populations():
    design = clustered()
    line = 0.9 * design.quantile("y", 0.5).estimate.iloc[0]
    relative, fixed = poverty(design, "y", by="age", fraction=0.9), poverty(design, "y", by="age", line=line)
    assert_close(relative.estimate, fixed.estimate)
    assert f"The line is {line:.7g}: 90% of the median 'y' in the whole population (154 rows)" in repr(
        relative
    )
    unlabelled = design.assign(age="ifelse(age == 'old', NA, age)")
    assert_close(poverty(unlabelled, "y", "age", dropna=True, fraction=0.9).se, relative.se[["mid", "young"]])


def test_the_population_can_be_narrowed():
    design, frame = clustered(), survey()
    alone = poverty(clustered(frame[frame.stratum > 2]), "y", by="sex", fraction=0.9)
    part = design.subset("stratum > 2")
    assert_close(
        poverty(part, "y", by="sex", fraction=0.9, population="stratum > 2").to_frame(), alone.to_frame()
    )
    table = r.svyby("~y", "~sex", r.convey_prep(part), r.svyarpr, percent=0.9)
    assert_close(r.coef(table), alone.estimate)


def test_odd_incomes_outside_the_subset_are_warned_of():
    with pytest.warns(ps.SurveyWarning, match="The line leaves out .* rows with a missing 'gappy'"):
        poverty(clustered().subset("!is.na(gappy)"), "gappy")
    with pytest.warns(ps.SurveyWarning, match=r"outside the subset, where 'y' has 1 negative value \(-9"):
        poverty(incomes(-9, 1, 5, 6, 7).subset("y > 0"), "y")


def test_zeros_are_kept_where_an_index_has_a_limit():
    design = incomes(0, 0, 4, 4)
    found = [gini(design, "y"), entropy(design, "y"), atkinson(design, "y", epsilon=0.5)]
    assert_close([each.estimate.iloc[0] for each in found], [0.5, np.log(2), 0.5])
    assert all(each.se.iloc[0] > 0 for each in found)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gini(incomes(-9, 5, 20), "y"), r"1 negative value \(-9"),
        (lambda: gini(incomes(0, 0, 0), "y"), "total income is not above zero"),
        (lambda: quantile_share(incomes(0, 0, 1, 2, 3), "y"), "bottom's total is not above zero"),
        (lambda: quantile_share(incomes(1, 2, 3, 3, 3), "y"), "no row lies above"),
        (lambda: quantile_share(incomes(1, 1, 2, 3, 4), "y"), "up to 100% off its size"),
        (lambda: poverty(clustered(), "y", variance="jackknife"), "jackknife"),
        (lambda: poverty(clustered().with_replicates("jackknife"), "y"), "jackknife"),
    ],
)
def test_doubts(call, message):
    with pytest.warns(ps.SurveyWarning, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: atkinson(incomes(0, 1), "y"), "needs incomes above 0.*With epsilon below 1"),
        (lambda: entropy(incomes(-1, 1), "y"), "needs incomes of 0 or more, but 'y' has 1 other value: -1"),
        (lambda: entropy(incomes(1, 2), "y", alpha="1"), "alpha='1' must be a number"),
        (lambda: gini(clustered(), "gappy"), "missing values"),
        (lambda: gini(clustered(), "sex"), "needs numbers"),
        (lambda: gini(survey(), "y"), "design"),
        (lambda: poverty(incomes(0, 0, 1), "y"), "The median 'y' is not above 0"),
        (lambda: poverty(incomes(1, 2), "y", fraction=60), "fraction=60 must be"),
        (lambda: poverty(incomes(1, 2), "y", line=1, fraction=0.5), "fixed line"),
        (lambda: poverty(incomes(1, 2), "y", line="y - 1"), "must be above 0 in every row"),
        (lambda: poverty(incomes(1, 2), "y", power=0.5), "power=0.5 must be 0"),
        (lambda: poverty(clustered().standardize("age", AGES), "y"), "standardized population"),
        (lambda: quantile_share(incomes(1, 2), "y", top=0.9), "overlap"),
        (lambda: r.svyfgt("~y", incomes(1, 2), 0), "abs_thresh=None must be a number"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ps.SurveyError, match=message):
        call()


@pytest.mark.parametrize(
    ("incomes", "settings"),
    [
        ([7700, 7700, 11000, 12000, 13000], {"fraction": 0.7}),
        (np.float32([2.15, 2.15, 4.3, 5, 6]), {"line": 2.15}),
        (np.float32([8.1, 8.1, 13.5, 15, 16]), {}),
        ([0.82, 0.82, 1, 2, 3], {"line": "own"}),
    ],
)
def test_rounding_error_lifts_no_row_off_the_line(incomes, settings):
    design = ps.SurveyDesign(pd.DataFrame({"y": incomes, "own": np.float32(0.82)}))
    assert poverty(design, "y", **settings).estimate.item() == pytest.approx(0.4)
