"""Random samples, designs, adjustments and analyses, each made from a seed.

POSTSURVEY_SEEDS=50 tries fifty times as many.
"""

import os
import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import postsurvey as ps
from tests.samples import SIX

LONELY = ["remove", "certainty", "adjust", "average"]
ESTIMATORS = [
    "T_pst",
    "T_AD",
    "T_HT",
    "T_HB",
    "T_U",
    "T_D",
    "T_GR",
    "T_GRs",
    "T_Rc",
    "T_GREG",
    "T_st",
    "T_Rs",
]
SUBSETS = ["x > 3", "area != 'a'", "stratum != 1", "gappy > 18", "psu == 1", "age != 'old'", "flag", "x < 0"]
ESTIMATES = {
    "total": lambda d, **options: d.total("~y + sex", **options),
    "mean": lambda d, **options: d.mean("~gappy + flag", **options),
    "ratio": lambda d, **options: d.ratio("y", "x", **options),
    "var": lambda d, **options: d.var("y", **options),
    "cov": lambda d, **options: d.cov("~y + gappy", **options),
    "table": lambda d, **options: d.table("~sex + flag", shares=True, **options),
    "proportion": lambda d, **options: d.proportion("flag", **options),
}
STATISTICS = {
    **ESTIMATES,
    "quantile": lambda d, **options: d.quantile("gappy", [0.3, 0.5], **options),
    "chisq": lambda d, **options: d.chisq("~age + flag", **options),
    "ttest": lambda d, **options: d.ttest("y ~ sex", **options),
    "linear": lambda d, **options: d.glm("gappy ~ x + sex", **options),
    "logistic": lambda d, **options: d.glm("flag ~ x", "binomial", **options),
}


def seeds(count):
    return range(count * int(os.environ.get("POSTSURVEY_SEEDS", "1")))


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def sample(rng):
    """Two stages in a few strata, with or without lonely units, censuses and rows of weight zero."""
    fewest, rows = pick(rng, 1, 2, 2), []
    for stratum in range(rng.integers(1, 5)):
        psus = rng.integers(fewest, 6)
        all_psus = psus * pick(rng, 1, 2, 3, 10)
        for psu in range(psus):
            size = rng.integers(fewest, 9)
            rows += [(stratum, psu, k, all_psus, size * (1 + psu % 3)) for k in range(size)]
    frame = pd.DataFrame(rows, columns=["stratum", "psu", "ssu", "N1", "N2"])
    n = len(frame)
    frame = frame.assign(
        row=range(n),
        N=frame.groupby("stratum").psu.transform("size") * (1 + frame.stratum % 3),
        w=rng.uniform(5, 20, n) * (rng.random(n) >= pick(rng, 0, 0, 0.15)),
        x=rng.integers(1, 12, n) + rng.integers(0, 64, n) / 64,
        y=rng.normal(20, 5, n),
        gappy=np.where(rng.random(n) < 0.2, np.nan, rng.normal(20, 5, n)),
        flag=rng.random(n) < 0.7,
        age=rng.choice(["mid", "old", "young"], n),
        sex=rng.choice(["f", "m"], n),
        area=pd.Series(rng.choice(["a", "b", "c"], n)).mask(rng.random(n) < pick(rng, 0, 0.2)),
        many=rng.integers(0, 25, n),
    )
    factors = rng.choice([0.0 if fewest == 1 else 0.3, 1, 1.7], (6, 40))[:, frame.stratum * 10 + frame.psu]
    return frame.assign(
        **{f"m{r}": each for r, each in enumerate(factors)},
        **{f"r{r}": frame.w * each for r, each in enumerate(factors)},
    )


def layout(rng):
    if rng.random() < 0.2:
        multipliers = pick(rng, True, False)
        return {
            "weights": "w",
            "replicates": "m[0-9]" if multipliers else "r[0-9]",
            "method": pick(rng, "sdr", "bootstrap", "brr"),
            "mse": pick(rng, True, False),
            "multipliers": multipliers,
        }
    return {
        **pick(
            rng,
            {},
            {"strata": "stratum"},
            {"strata": "stratum", "fpc": "N"},
            {"clusters": "~stratum:psu"},
            {"strata": "stratum", "clusters": "psu"},
            {"strata": "stratum", "clusters": "psu", "fpc": "N1"},
            {"strata": "stratum", "clusters": "psu", "fpc": "~N1 + N2"},
            {"strata": "stratum", "clusters": "~psu + ssu", "fpc": "~N1 + N2"},
        ),
        "weights": pick(rng, "w", "w", "w", 12.5),
        "lonely_psu": pick(rng, "fail", *LONELY),
    }


def counts(rng, frame, column):
    """Return counts that add to 12.5 for each row."""
    shares = frame[column].value_counts().sort_index()
    shares = shares * rng.uniform(0.8, 1.25, len(shares))
    return (shares / shares.sum() * 12.5 * len(frame)).to_dict()


def _shares(table):
    return {label: count / sum(table.values()) for label, count in table.items()}


def step(rng, frame, kind):
    """Return a method's name and its arguments."""
    ages, sexes = counts(rng, frame, "age"), counts(rng, frame, "sex")
    x = {age: 6.5 * count for age, count in ages.items()}
    return {
        "subset": ("subset", {"condition": pick(rng, *SUBSETS)}),
        "poststratify": ("poststratify", {"formula": "sex", "population": sexes}),
        "shares": (
            pick(
                rng,
                ("poststratify", {"formula": "sex", "population": _shares(sexes), "shares": True}),
                (
                    "rake",
                    {"margins": {"age": _shares(ages), "sex": _shares(sexes)}, "shares": True, "tol": 1e-12},
                ),
            )
        ),
        "estimator": (
            "poststratify",
            {
                "formula": "age",
                "population": ages,
                "estimator": pick(rng, *ESTIMATORS),
                "auxiliary": {"x": x},
            },
        ),
        "rake": ("rake", {"margins": {"age": ages, "sex": sexes}, "tol": 1e-12}),
        "calibrate": (
            "calibrate",
            {
                "formula": {"sex": sexes, "x": sum(x.values())},
                "method": pick(rng, "linear", "raking"),
                "tol": 1e-12,
            },
        ),
        "trim": ("trim", {"upper": 18}),
        "nonresponse": ("adjust_nonresponse", {"responded": "flag | x > 3", "classes": "sex"}),
        "replicates": ("with_replicates", {"method": "jackknife"}),
    }[kind]


LAZY_STEPS = ("subset", "poststratify", "shares", "estimator", "rake")
STEPS = (*LAZY_STEPS, "calibrate", "trim", "nonresponse", "replicates")


@dataclass
class Case:
    """A sample and what is done with it. `options` are for the statistic."""

    frame: pd.DataFrame = field(repr=False)
    layout: dict
    steps: list
    options: dict

    def design(self, table=None):
        kind = ps.ReplicateDesign if "replicates" in self.layout else ps.SurveyDesign
        design = kind(self.frame if table is None else table, **self.layout)
        for method, arguments in self.steps:
            design = getattr(design, method)(**arguments)
        return design


def random_case(rng, kinds=STEPS):
    frame, arguments = sample(rng), layout(rng)
    steps = [step(rng, frame, pick(rng, *kinds)) for _ in range(pick(rng, 0, 1, 1, 1, 2, 2, 3))]
    replicated = "replicates" in arguments or any(method == "with_replicates" for method, _ in steps)
    options = {
        "by": pick(rng, None, None, "area", "sex", "~age + flag", "stratum", "many"),
        "variance": None if replicated else pick(rng, None, None, "bell_mccaffrey", *SIX),
        "dropna": pick(rng, True, True, True, False),
    }
    return Case(frame, arguments, steps, options)


def outcome(call):
    """Return a call's result, or its refusal, and its warnings. Any other exception or warning escapes."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", DeprecationWarning)
        warnings.simplefilter("always", ps.SurveyWarning)
        try:
            result = call()
        except ps.SurveyError as error:
            result = error
    return result, [str(each.message) for each in caught]


def workable_case(rng, analyse):
    """Return what `analyse` gives for the first random case that is not refused."""
    for _ in range(100):
        result, _ = outcome(lambda: analyse(random_case(rng)))
        if not isinstance(result, ps.SurveyError):
            return result
    raise result


def figures(result):
    """Return an estimate's or a test's table, with the degrees of freedom of an estimate."""
    table = result.to_frame()
    return table if "degf" in table or "df" in table else table.assign(degf=result.degf)


def assert_same(result, expected, covariances=True):
    """Both are refusals, or both are the same estimates."""
    if isinstance(result, ps.SurveyError) or isinstance(expected, ps.SurveyError):
        assert type(result) is type(expected), (result, expected)
        return
    assert result.degf == pytest.approx(expected.degf, rel=1e-6) and result.n.tolist() == expected.n.tolist()
    assert figures(result)["degf"].tolist() == pytest.approx(figures(expected)["degf"].tolist(), rel=1e-6)
    # atol: an estimate or a variance can be zero but for rounding.
    size = np.nanmax([1.0, *expected.estimate.abs()])
    assert_allclose(result.estimate, expected.estimate, 1e-9, 1e-11 * size)
    assert_allclose(result.variance, expected.variance, 1e-8, 1e-13 * size**2)
    if covariances:
        atol = 1e-13 * size**2 + 1e-11 * np.nanmax([0, *expected.variance])
        assert_allclose(result.vcov, expected.vcov, 1e-8, atol)
