"""variance="bell_mccaffrey" against its definition, worked out one replicate and one row at a time."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm
from scipy.special import expit

import postsurvey as ps

BM = "bell_mccaffrey"
COUNTS = {"a": 300, "b": 520, "c": 180}


def sample(psus=(3, 4, 4, 2), largest=9):
    rng = np.random.default_rng(8)
    rows = [
        (h, 100 * h + i)
        for h, n in enumerate(psus)
        for i in range(n)
        for _ in range(rng.integers(1, largest) + 2 * (largest > 2))
    ]
    frame = pd.DataFrame(rows, columns=["h", "psu"])
    n = len(frame)
    return frame.assign(
        w=rng.uniform(4, 20, n),
        N=frame.h * 3 + 2 * max(psus),
        cell=rng.choice(list(COUNTS), n),
        area=rng.choice(["east", "west"], n),
        x=rng.gamma(3, 2, n),
        y=rng.normal(20, 5, n),
        sick=rng.integers(0, 2, n),
    )


def declared(frame, poststratified):
    design = ps.SurveyDesign(frame, "h", "psu", "w", fpc="N")
    return design.poststratify("cell", COUNTS) if poststratified else design


def deviations(frame, poststratified, x, z):
    """Return the matrices that take the rows' errors to each sqrt((1 - f) n/(n - 1)) t_hi.

    The influence is J^-1 x e, with J = sum w x z'. Without z it is a total's.
    """
    cell = pd.get_dummies(frame.cell if poststratified else 0 * frame.h).to_numpy(float)

    def final(w):
        return w * (cell @ (list(COUNTS.values()) / (w @ cell))) if poststratified else w

    def information(w):
        return np.eye(1) if z is None else x.T @ (final(w)[:, None] * z)

    d = frame.w.to_numpy()
    w, inverse = final(d), np.linalg.inv(information(d))
    residual = np.eye(len(d)) - (0 if z is None else z @ inverse @ (x.T * w))
    u = np.einsum("ik,ij->ikj", x @ inverse.T, residual)
    if poststratified:
        u = u - np.einsum("ic,cr,rkj->ikj", cell, (cell * w[:, None] / (w @ cell)).T, u, optimize=True)
    for h, rows in frame.groupby("h"):
        psus = rows.psu.unique()
        n = len(psus)
        g = np.array([np.einsum("i,ic,ikj->ckj", w * (frame.psu == psu), cell, u) for psu in psus])
        for psu, own in zip(psus, g - g.mean(axis=0), strict=True):
            replicate = d * np.where(frame.h == h, n / (n - 1), 1) * (frame.psu != psu).to_numpy()
            growth = np.sqrt((d @ cell) / (replicate @ cell)) if poststratified else [1]
            t = np.linalg.inv(sqrtm(inverse @ information(replicate)).real) @ np.tensordot(growth, own, 1)
            yield np.sqrt((1 - n / rows.N.iloc[0]) * n / (n - 1)) * t


def by_definition(maps, errors):
    maps = np.array(list(maps))
    t = maps @ errors
    forms = np.einsum("uki,ukj->kij", maps, maps)
    return t.T @ t, np.einsum("kii->k", forms) ** 2 / np.einsum("kij,kij->k", forms, forms)


def check(result, maps, errors):
    covariance, degf = by_definition(maps, np.asarray(errors))
    assert_allclose(result.vcov, covariance, 1e-7, 1e-9 * covariance.max())
    assert_allclose(result.to_frame()["degf"], degf, 1e-7)


LAYOUTS = {"strata": sample(), "one stratum": sample((9,)), "many rows": sample((70, 45), 2)}


@pytest.mark.parametrize("poststratified", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
class TestDefinition:
    def test_totals_means_and_ratios_of_a_domain(self, layout, poststratified):
        frame = LAYOUTS[layout]
        design, east = (
            declared(frame, poststratified).subset("area == 'east'"),
            (frame[["area"]] == "east").to_numpy(float),
        )
        for result, z in (
            (design.total("y", variance=BM), None),
            (design.mean("y", variance=BM), east),
            (design.ratio("y", "x", variance=BM), east * frame[["x"]].to_numpy()),
        ):
            check(result, deviations(frame, poststratified, east, z), frame.y)

    def test_a_regression_and_its_contrasts(self, layout, poststratified):
        frame = LAYOUTS[layout]
        fit = declared(frame, poststratified).glm("y ~ x + area", variance=BM)
        x = np.column_stack([np.ones(len(frame)), frame.x, frame.area == "west"])
        maps = np.array(list(deviations(frame, poststratified, x, x)))
        check(fit, maps, frame.y)
        check(fit.contrast([1, 5, -1]), np.array([[1, 5, -1]]) @ maps, frame.y)

    def test_a_logistic_regression(self, layout, poststratified):
        frame = LAYOUTS[layout]
        fit = declared(frame, poststratified).glm("sick ~ x", "binomial", variance=BM, tol=1e-12)
        x = np.column_stack([np.ones(len(frame)), frame.x])
        mean = expit(x @ fit.params.to_numpy())
        root = np.sqrt(mean * (1 - mean))
        check(
            fit,
            deviations(frame, poststratified, x * root[:, None], x * root[:, None]),
            (frame.sick - mean) / root,
        )

    def test_a_difference_is_the_same_by_every_route(self, layout, poststratified):
        design = declared(LAYOUTS[layout], poststratified)
        expected = design.glm("y ~ area", variance=BM).to_frame().iloc[1]
        assert_allclose(design.ttest("y ~ area", variance=BM).effect.to_frame().iloc[0], expected, 1e-8)
        gap = pickle.loads(pickle.dumps(design.mean("y", by="area", variance=BM))).contrast("west - east")
        assert_allclose(gap.to_frame().iloc[0], expected, 1e-8)


def test_a_stratified_random_samples_mean_has_the_textbook_variance():
    design = ps.SurveyDesign(sample().assign(N=lambda f: 100 + 50 * f.h), "h", fpc="N")
    assert design.mean("y", variance=BM).se.item() == pytest.approx(design.mean("y").se.item(), rel=1e-12)
    assert ps.SurveyDesign(sample()).mean("y", variance=BM).degf == pytest.approx(len(sample()) - 1)


def test_later_stages_add_their_usual_terms():
    frame = sample().assign(M=30)
    one, two = (ps.SurveyDesign(frame, "h", "psu", "w", fpc=fpc) for fpc in ("N", "~N + M"))
    added = [
        (two.mean("y", variance=v).variance - one.mean("y", variance=v).variance).item() for v in (BM, None)
    ]
    assert added[0] == pytest.approx(added[1], rel=1e-9) and added[0] > 0


def test_shares_count_the_error_of_the_weights_sum():
    design = ps.SurveyDesign(sample().assign(one=1), "h", "psu", "w")
    shares = design.poststratify("cell", {"a": 0.3, "b": 0.5, "c": 0.2}, shares=True)
    assert_allclose(shares.total("one", variance=BM).se, design.total("one").se, 1e-10)


def test_a_leverage_of_one_adds_nothing_and_is_warned_of():
    frame = sample().assign(alone=lambda f: f.psu == 0)
    design = declared(frame, False)
    with pytest.warns(ps.SurveyWarning, match="leverage of 1|single row or PSU") as heard:
        fit = design.glm("y ~ alone", variance=BM)
    assert "leverage of 1" in str(heard[0].message)
    assert_allclose(fit.se, design.subset("!alone").mean("y", variance=BM).se.item(), 1e-7)
    with pytest.warns(ps.SurveyWarning, match="leverage of 1|single row or PSU"):
        assert design.mean("y", by="alone", variance=BM).confint().isna().all(axis=1).tolist() == [
            False,
            True,
        ]
    with pytest.warns(ps.SurveyWarning, match="One PSU holds all of 'alone' True|only one unit"):
        assert design.poststratify("alone", {True: 80, False: 920}).total("y", variance=BM).se.item() > 0


def test_what_it_cannot_do_is_refused():
    design = declared(sample(), False)
    with pytest.raises(ps.SurveyError, match="no adjustment but one poststratification"):
        design.rake({"cell": COUNTS}).mean("y", variance=BM)
    with pytest.raises(ps.SurveyError, match="Use the default variance for this statistic"):
        design.quantile("y", variance=BM, interval="direct")
    rows = pd.DataFrame({"y": np.arange(30_000.0), "g": np.arange(30_000) // 10})
    with pytest.raises(ps.SurveyError, match="past its limit, with 30,000 PSUs"):
        ps.SurveyDesign(rows).mean("y", by="g", variance=BM)


def test_it_is_offered_where_the_psus_are_few_or_unequal():
    rng = np.random.default_rng(0)
    for psus, heavy, offered in (12, 1, True), (200, 1, False), (200, 40, True):
        frame = pd.DataFrame(
            {"psu": np.arange(2000) % psus, "cell": rng.choice(list(COUNTS), 2000), "y": rng.random(2000)}
        )
        design = ps.SurveyDesign(frame, clusters="psu", weights=np.where(frame.psu < 3, 5.0 * heavy, 5.0))
        adjusted = design.poststratify("y ~ cell", {label: 30 * count for label, count in COUNTS.items()})
        assert (design.diagnose().variance == BM) == (adjusted.diagnose().variance == BM) == offered
        assert (BM in set(adjusted.estimators().variance)) == offered and adjusted.total().method != BM
