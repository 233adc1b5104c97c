"""Two routes to the same figures, over every statistic, adjustment and variance."""

from dataclasses import replace

import numpy as np
import pytest

import postsurvey as ps
from tests.close import assert_close, largest
from tests.properties.cases import (
    STATISTICS,
    STEPS,
    figures,
    outcome,
    seeds,
    step,
    workable_case,
)


@pytest.mark.parametrize("name", STATISTICS)
@pytest.mark.parametrize("seed", seeds(6))
def test_a_domain_is_a_subset(seed, name):
    def analyse(case):
        design, options = (
            case.design().assign(part="ifelse(row %% 3 == 0, 'in', 'out')"),
            {**case.options, "dropna": True},
        )
        parts = STATISTICS[name](design, **options | {"by": "part"})
        alone = STATISTICS[name](design.subset("part == 'in'"), **options | {"by": None})
        return figures(parts).loc[["in"]], figures(alone)

    within, alone = workable_case(np.random.default_rng([6, seed, len(name)]), analyse)
    # A table leaves out the levels that its rows lack, and a fit by domain shares its columns.
    within = within[within.iloc[:, 0] != 0] if len(within) > len(alone) else within
    assert_close(within[alone.columns], alone, 1e-6, scale=1e3 * largest(alone))


def rescaled(case, factor):
    """Multiply the weights, and the targets with them."""

    def scaled(value):
        return (
            {key: scaled(each) for key, each in value.items()} if isinstance(value, dict) else value * factor
        )

    frame = case.frame.assign(
        **{name: case.frame[name] * factor for name in case.frame.filter(regex=r"^(w|r\d)$")}
    )
    targets = ("population", "auxiliary", "margins", "upper")
    steps = [
        (
            method,
            {
                key: scaled(value)
                if key in targets or ((method, key) == ("calibrate", "formula") and isinstance(value, dict))
                else value
                for key, value in arguments.items()
            }
            if not arguments.get("shares")
            else arguments,
        )
        for method, arguments in case.steps
    ]
    return replace(case, frame=frame, steps=steps)


@pytest.mark.parametrize("name", [name for name in STATISTICS if name != "total"])
@pytest.mark.parametrize("seed", seeds(4))
def test_scaling_the_weights_leaves_all_but_totals_alone(seed, name):
    def analyse(case):
        case.layout["weights"] = "w"
        # These two depend on the population's size, through the chance of an empty poststratum.
        case.steps = [each for each in case.steps if each[1].get("estimator") not in ("T_U", "T_D")]
        return [
            figures(STATISTICS[name](each.design(), **case.options)) for each in (case, rescaled(case, 1024))
        ]

    plain, scaled = workable_case(np.random.default_rng([7, seed, len(name)]), analyse)
    assert_close(scaled, plain, 1e-6, scale=1e3 * largest(plain))


SMOOTH = [name for name in STATISTICS if name not in ("quantile", "chisq")]
ADJUSTMENTS = [kind for kind in STEPS if kind not in ("replicates", "trim")]


@pytest.mark.parametrize("kind", ADJUSTMENTS)
@pytest.mark.parametrize("seed", seeds(len(SMOOTH)))
def test_a_linearization_is_the_derivative_by_each_psus_weight(seed, kind):
    rng, name = np.random.default_rng([8, seed, len(kind)]), SMOOTH[seed % len(SMOOTH)]

    def analyse(case):
        frame = case.frame[case.frame.groupby("stratum").psu.transform("nunique") > 1]
        if len(frame) < 40:
            raise ps.SurveyError("Too few rows.")
        method, arguments = step(rng, frame, kind)
        if arguments.get("estimator") in (
            "T_st",
            "T_Rs",
            "T_U",
            "T_D",
        ):  # They are no functions of the weights alone.
            arguments["estimator"] = "T_GREG"
        # Raking's residuals are the derivative's only where its factors are 1, so start from its solution.
        settled = method == "rake" or arguments.get("method") == "raking"

        def made(weights):
            return getattr(ps.SurveyDesign(frame, "stratum", "psu", weights), method)(**arguments)

        def estimate(weights):
            result = STATISTICS[name](
                made(weights), by="sex" if name in ("total", "ratio") else None, dropna=True
            )
            return getattr(result, "effect", result)

        weights = made(frame.w).weights if settled else frame.w
        result, cautions = outcome(lambda: estimate(weights))
        if isinstance(result, ps.SurveyError) or cautions:
            raise ps.SurveyError(f"{result} {cautions}")
        variance = 0
        for _, rows in frame.groupby("stratum"):
            moves = [1e-5 * frame.index.isin(psu.index) for _, psu in rows.groupby("psu")]
            slopes = [
                (estimate(weights * (1 + move)).estimate - estimate(weights * (1 - move)).estimate) / 2e-5
                for move in moves
            ]
            variance += len(slopes) * np.var(slopes, axis=0, ddof=1)
        return result, np.sqrt(variance)

    result, errors = workable_case(rng, analyse)
    assert_close(result.se, errors, 1e-5, scale=1e4 * largest(result.estimate))
