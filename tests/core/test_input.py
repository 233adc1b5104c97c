"""Bad input is refused with its column and values; untidy input gives the clean answer."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import postsurvey as ps
from tests.samples import AGES, SIX, clustered, survey


def spoiled(column, value):
    frame = survey()
    frame[column] = frame[column].mask(frame.index == 3, value)
    return frame


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("w", np.nan, "'w' has 1 missing weight at position 3"),
        ("w", -2.5, "'w' has 1 negative weight: -2.5"),
        ("w", np.inf, "'w' has 1 infinite weight"),
        ("stratum", np.nan, "'stratum' has 1 missing stratum label"),
        ("psu", np.nan, "'psu' has 1 missing cluster label"),
        ("N1", 21, r"'N1' \(fpc\) varies within 1 stratum, where 'stratum' is 1; the first has 20, 21"),
        ("N1", np.nan, "'N1' has 1 missing fpc value"),
        ("age", None, "'age' has 1 missing poststratum label"),
        ("age", "teen", "1 row with 'age' 'teen', for which the population count is absent"),
        ("y", np.nan, "'y' has 1 missing value. Pass dropna=True"),
        ("y", 1e308, r"'y' has 1e\+308 at position 3, too large"),
        ("y", -np.inf, r"'y' has 1 infinite value \(-inf\)"),
    ],
)
def test_a_bad_value_is_named_and_the_frame_left_alone(column, value, message):
    frame = spoiled(column, value)
    with pytest.raises(ps.SurveyError, match=message):
        clustered(frame, fpc="N1").poststratify("y ~ age", AGES).total()
    pd.testing.assert_frame_equal(frame, spoiled(column, value))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: clustered(survey().iloc[:0]), "empty"),
        (lambda: clustered(fpc="~I(N1 / 2)"), "below the sample size in 1 stratum, where 'stratum' is 3"),
        (lambda: clustered(weights=0), "only weights of zero"),
        (lambda: clustered(weights=None, probs="w"), "'w' has probabilities of .* pass them as weights="),
        (lambda: clustered(probs="w"), "not both"),
        (lambda: clustered(weights="age"), "'age': Expected numbers"),
        (lambda: clustered(weights=None, clusters="~psu + ssu", fpc="N1"), "Give fpc= for every stage"),
        (lambda: clustered(lonely_psu="drop"), "'adjust', 'average'"),
        (lambda: clustered(strata="lone").total("y"), "only one PSU in 1 stratum, where 'lone' is 5"),
        (lambda: clustered().total(), "No outcome"),
        (lambda: clustered().total("y", variance="conditional"), "simple random sample.*It supports 'linear"),
        (lambda: clustered().subset("x + 1"), "true or false"),
        (lambda: clustered().subset([True, False]), "one value for each row"),
        (lambda: clustered().poststratify("~age", {**AGES, "old": -1}), "negative for 'old'"),
        (lambda: clustered().poststratify("~age", {**AGES, "old": None}), "not a number for 'age' 'old'"),
        (lambda: clustered().poststratify("~age", {**AGES, "old": 0}), "'old', for which"),
        (lambda: clustered().poststratify("~age", {**AGES, "teen": 9}), "'teen' of 'age' is empty.*T_D"),
        (lambda: clustered().poststratify("~age", pd.Series(1, [*AGES, "old"])), "duplicate.*'old'"),
        (lambda: clustered().poststratify("~age", [1, 2, 3]), "never by position"),
        (lambda: clustered().poststratify("~age", pd.Series(AGES) / 3700), "shares=True"),
        (lambda: clustered().poststratify("~age", AGES, shares=True), "not to 1 or 100"),
        (lambda: clustered().poststratify("~age", AGES, "T_GR"), "needs an auxiliary"),
        (lambda: clustered().poststratify("~age", AGES, "T_GRs", auxiliary={"x": 1}), "by poststratum"),
        (
            lambda: clustered().poststratify("~age", AGES, "T_GREG", auxiliary={"age == 'old'": 1}),
            "collinear",
        ),
        (lambda: clustered().poststratify("~age", AGES, "T_ps"), "'T_pst'"),
        (lambda: clustered().poststratify("yy ~ age", AGES), "Did you mean 'y'"),
    ],
)
def test_a_bad_call_names_the_remedy(call, message):
    with pytest.raises(ps.SurveyError, match=message):
        call()


def coded():
    return survey().assign(
        age=lambda f: f.age.map({"mid": 1, "old": 2, "young": 10}), y=lambda f: f.y.round()
    )


def answers(frame, counts=None, variance=None):
    counts = {1: 1300, 2: 900, 10: 1500} if counts is None else counts
    design = clustered(frame, clusters="~psu + ssu", fpc="~N1 + N2").poststratify("y ~ age", counts)
    results = design.mean(by="area", variance=variance), design.total("~y + sex", variance=variance)
    return pd.concat(result.to_frame(details=True).reset_index(drop=True) for result in results)


LABELS = ["stratum", "psu", "ssu", "age", "area", "sex"]
UNTIDY = {
    "shuffled": lambda f: f.sample(frac=1, random_state=1),
    "duplicated index": lambda f: f.set_axis(f.psu),
    "nullable": lambda f: f.convert_dtypes(),
    "arrow": lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda f: f.astype(object),
    "narrow": lambda f: f.astype({"stratum": "int8", "psu": "uint8", "y": "float32", "N1": "int16"}),
    "categorical": lambda f: f.astype(dict.fromkeys([*LABELS, "w", "N1"], "category")),
    "unused categories": lambda f: f.assign(
        **{name: f[name].astype("category").cat.add_categories("none") for name in LABELS}
    ),
    "float codes": lambda f: f.astype({"age": float, "psu": float}),
    "text codes": lambda f: f.astype({"age": str, "stratum": str}),
    "mixed codes": lambda f: f.assign(age=[(int, float, str)[i % 3](age) for i, age in enumerate(f.age)]),
    "sparse codes": lambda f: f.assign(psu=f.psu * 10**15, stratum=-f.stratum * 10**17),
}


@pytest.mark.parametrize("change", UNTIDY)
def test_untidy_frames_give_the_clean_answer(change):
    assert_allclose(answers(UNTIDY[change](coded())), answers(coded()), rtol=1e-11)


@pytest.mark.parametrize(
    "counts",
    [
        {"10": 1500, "2": 900, "1": 1300},
        {10.0: 1500, 1.0: 1300, 2.0: 900, 7.0: 0},
        pd.Series([900, 1300, 1500], ["02", "01", "10"], dtype="Int32"),
        pd.DataFrame({"Freq": [900, 1300, 1500], "age": [2, 1, 10]}),
        pd.DataFrame({"Freq": [900, 1300, 1500]}, [2, 1, 10]),
    ],
)
def test_counts_are_matched_by_label(counts):
    assert_allclose(answers(coded(), counts), answers(coded()), rtol=1e-11)


def test_crossed_counts_may_be_a_series_a_dict_or_a_grid_in_any_order():
    people = survey().sample(3000, replace=True, random_state=1)
    series = people[["sex", "age"]].value_counts()
    forms = series.reset_index(), series.swaplevel().to_dict(), pd.crosstab(people.sex, people.age)
    expected = clustered().poststratify("~age + sex", series)
    assert_allclose(
        expected.weights.groupby([expected.frame.sex, expected.frame.age]).sum(), series.sort_index()
    )
    for form in forms:
        assert_allclose(clustered().poststratify(["age", "sex"], form).weights, expected.weights)


@pytest.mark.parametrize("name", SIX)
def test_an_offset_of_1e9_leaves_standard_errors_alone(name):
    far = coded().assign(y=lambda f: f.y + 1e9)
    # Doubles near 1e9 are 1e-7 apart.
    assert_allclose(answers(far, variance=name).se, answers(coded(), variance=name).se, rtol=1e-6)


def test_shares_keep_the_sum_of_the_weights():
    design = clustered().poststratify("~age", pd.Series(AGES) / 37, shares=True)
    assert design.weights.sum() == pytest.approx(survey().w.sum())
    assert_allclose(design.mean("y").to_frame(), clustered().poststratify("~age", AGES).mean("y").to_frame())


def test_a_design_is_immutable_and_pickles():
    frame = survey()
    design = clustered(frame).poststratify("y ~ age", AGES)
    before = design.total(by="area", variance="jackknife")
    frame.loc[:, ["w", "y"]] = 1.0
    for handed_out in design.frame, design.weights, design.cells, before.estimate, before.vcov:
        handed_out.iloc[0] = handed_out.iloc[1]
    with pytest.raises(AttributeError, match="immutable"):
        design.weights = 1
    after = pickle.loads(pickle.dumps(design)).total(by="area", variance="jackknife")
    assert_allclose(after.to_frame(), before.to_frame())
    assert_allclose(pickle.loads(pickle.dumps(after)).vcov, before.vcov)


def test_a_subset_shows_its_own_rows_and_takes_conditions_in_any_form():
    frame = survey().set_axis(survey().row * 7)
    women = clustered(frame).poststratify("~age", AGES).subset("sex == 'f'")
    for shown in women.frame, women.weights, women.strata, women.clusters, women.poststrata:
        assert shown.index.equals(frame.index[frame.sex == "f"])
    expected = women.subset("x > 7").mean("y").to_frame()
    for condition in (frame.x > 7)[::-1], women.frame.x.to_numpy() > 7, lambda f: f.x > 7:
        assert_allclose(women.subset(condition).mean("y").to_frame(), expected)
    assert_allclose(women.assign(z=lambda f: f.y, big="x > 7").subset("big").mean("z").to_frame(), expected)


def test_values_outside_the_analysis_may_be_anything():
    frame = survey()
    frame.loc[frame.w0 == 0, ["y", "age"]] = np.inf, None
    result = clustered(frame, weights="w0").poststratify("y ~ age", AGES).total()
    assert_allclose(
        result.to_frame(), clustered(weights="w0").poststratify("y ~ age", AGES).total().to_frame()
    )


def test_replacing_the_weight_column_does_not_expose_the_weights_to_the_caller():
    frame = pd.DataFrame({"w": [1.0, 2.0], "y": [3, 4]})
    design = ps.SurveyDesign(frame, weights="w").assign(w="y")
    frame.loc[0, "w"] = 9.0
    assert design.weights.tolist() == [1, 2]


@pytest.mark.parametrize("text", ["~(x > 7)", "~big & y > 1", "~is.na(gappy)"])
def test_a_tilde_that_could_mean_not_is_refused(text):
    design = clustered().assign(big="x > 7")
    for call in design.subset, lambda each: design.assign(z=each):
        with pytest.raises(ps.FormulaError, match="Write ! for that"):
            call(text)
    assert len(design.subset("~x > 7")) == len(design.subset("big"))


def test_counts_of_another_column_are_doubted():
    design = clustered().assign(other="ifelse(x > 7, 'f', 'm')")
    counts = pd.Series({"f": 1920, "m": 1780}).rename_axis("other")
    for call in lambda: design.poststratify("sex", counts), lambda: design.rake({"sex": counts}):
        with pytest.warns(ps.SurveyWarning, match="for 'sex' are indexed by 'other'"):
            call()


def test_long_identifiers_stay_apart_in_expressions():
    design = clustered(survey().assign(id=lambda f: 10**17 + f.row % 3))
    assert len(design.assign(copy="id").total("y", by="~factor(copy)").estimate) == 3
    assert len(design.subset("id == '100000000000000001'")) == (survey().row % 3 == 1).sum()


def test_replicates_leave_certain_units_alone_as_the_jackknife_does():
    population = survey().assign(size=lambda f: f.x.mask(f.row <= 2, 500))
    scheme = ps.sampling.Sampford(population["size"], 20)
    design = ps.SurveyDesign.from_sample(population, scheme, scheme.draw(rng=1))
    assert_allclose(design.with_replicates().total("y").se, design.total("y", variance="jackknife").se)
