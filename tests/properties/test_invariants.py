"""What must hold on any design."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import postsurvey as ps
from tests.properties.cases import (
    ESTIMATES,
    STATISTICS,
    assert_same,
    outcome,
    pick,
    random_case,
    seeds,
    step,
    workable_case,
)


def reordered(rng, frame):
    return frame.sample(frac=1, random_state=rng)


def relabelled(rng, frame):
    """Name the clusters anew, out of their order. The first PSU keeps its name, which a subset uses."""
    psus = dict(enumerate(rng.permutation(6) * 1000 - 2000)) | {1: 1}
    return frame.assign(psu=frame.psu.map(psus), ssu=frame.ssu.map(lambda k: f"unit {9 - k}"))


def retyped(rng, frame):
    text, whole = ("category", "string", object), ("Int64", "uint8", "float32", "int16[pyarrow]", "category")
    types = {name: pick(rng, *text) for name in ("age", "sex", "area")}
    types |= {name: pick(rng, *whole) for name in ("stratum", "psu", "ssu", "many")}
    types |= {name: pick(rng, "Float64", "double[pyarrow]") for name in ("y", "gappy", "w", "N1")}
    return frame.astype(
        types | {"x": "float32", "N2": "uint8", "flag": pick(rng, "boolean", "bool[pyarrow]")}
    )


@pytest.mark.parametrize("change", [reordered, relabelled, retyped])
@pytest.mark.parametrize("seed", seeds(20))
def test_how_the_data_is_written_changes_nothing(seed, change):
    rng = np.random.default_rng([2, seed])
    case, statistic = random_case(rng), ESTIMATES[pick(rng, *ESTIMATES)]
    expected, _ = outcome(lambda: statistic(case.design(), **case.options))
    result, _ = outcome(lambda: statistic(case.design(change(rng, case.frame)), **case.options))
    assert_same(result, expected)


@pytest.mark.parametrize("seed", seeds(20))
def test_domains_add_up_to_the_total(seed):
    rng = np.random.default_rng([3, seed])

    def analyse(case):
        # Under the other two rules, a lonely PSU's term depends on the strata that a domain reaches.
        if case.layout.get("lonely_psu") in ("adjust", "average"):
            case.layout["lonely_psu"] = "remove"
        design, variance = case.design(), case.options["variance"]
        return [design.total("y", by, variance) for by in (None, pick(rng, "many", "~age + stratum"))]

    whole, parts = workable_case(rng, analyse)
    total = whole.estimate.item()
    assert parts.estimate.sum() == pytest.approx(total, rel=1e-11)
    # A variance of zero that rests on one PSU is withheld.
    assert_allclose(np.nansum(parts.vcov), whole.variance.item(), 1e-8, 1e-14 * total**2)
    assert_allclose(np.diag(parts.vcov), parts.variance, 1e-8, 1e-14 * total**2)


@pytest.mark.parametrize("seed", seeds(20))
def test_what_was_calibrated_has_no_variance(seed):
    rng = np.random.default_rng([4, seed])

    def analyse(case):
        method, arguments = step(rng, case.frame, pick(rng, "poststratify", "rake", "calibrate"))
        design = getattr(case.design(), method)(**arguments)
        known = arguments.get("population") or (arguments.get("margins") or arguments["formula"])["sex"]
        result, cautions = outcome(lambda: design.total("sex", variance=case.options["variance"]))
        if isinstance(result, ps.SurveyError) or cautions:  # Such as a replicate that empties a cell.
            raise ps.SurveyError(f"{result} {cautions}")
        return result, pd.Series(known)

    result, known = workable_case(rng, analyse)
    assert_allclose(result.estimate, known, 1e-9)
    assert_allclose(result.se, 0, atol=1e-7 * known.sum())


@pytest.mark.parametrize("name", STATISTICS)
@pytest.mark.parametrize("seed", seeds(10))
def test_a_statistic_works_or_says_why_not(seed, name):
    case = random_case(np.random.default_rng([5, seed, len(name), ord(name[0])]))
    result, cautions = outcome(lambda: STATISTICS[name](case.design(), **case.options))
    assert str(result)
    if not isinstance(result, ps.SurveyError) and not cautions:
        assert not result.to_frame().isna().any(axis=None), result
