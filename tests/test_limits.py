import tracemalloc

import numpy as np
import pandas as pd
import pytest

import postsurvey as ps
from postsurvey import _limits, r, simulation
from postsurvey.tables import _sums
from tests.close import assert_close

pytestmark = pytest.mark.filterwarnings("ignore::postsurvey.SurveyWarning")

ROWS = np.arange(100_000)
FRAME = pd.DataFrame(
    {"y": np.sin(ROWS), "row": ROWS, "pair": ROWS // 2, "school": ROWS % 4000, "a": ROWS % 70, "b": ROWS % 69}
)
DESIGN = ps.SurveyDesign(FRAME, weights=2)
SCHOOLS = FRAME["school"].value_counts() * 2

JOBS = {
    "matrix of 50,000 estimates": lambda: DESIGN.mean("y", by="pair").vcov,
    "matrix of 100,000 estimates": lambda: DESIGN.glm("y ~ a").predict().vcov,
    "covariance matrix of 50,000": lambda: r.vcov(r.svyby("~y", "~pair", DESIGN, r.svymean)),
    r"'factor\(school\)' has 3,999 columns": lambda: DESIGN.glm("y ~ factor(school)"),
    r"'factor\(a\):factor\(b\)' has 4,692": lambda: DESIGN.glm("y ~ factor(a) * factor(b)"),
    "to 4,000 levels": lambda: DESIGN.calibrate({"school": SCHOOLS, "y": 0}),
    "4,000 PSUs, strata or weighting": lambda: DESIGN.poststratify("school", SCHOOLS).mean("y", by="pair"),
    "200,000,000 estimates": lambda: DESIGN.mean("factor(school)", by="pair"),
    "5,000,000,000 cells": lambda: DESIGN.chisq("~row + pair"),
    "in 50,000 domains": lambda: DESIGN.chisq("~a + b", by="pair"),
    "100,000 domains over 100,000 units": lambda: DESIGN.with_pps().mean("y", by="row"),
    "50,000 estimates over 100,000 PSUs": lambda: DESIGN.mean("y", by="pair", variance="jackknife"),
    "100,000 rows 100,000 times": lambda: DESIGN.var("y", variance="jackknife"),
    "100,000 replicate weights": lambda: DESIGN.with_replicates().replicate_weights,
    "4,000 estimates in 100,000 replicates": lambda: DESIGN.with_replicates().mean("y", by="school"),
    "through 100,000 replicates": lambda: DESIGN.with_replicates().var("y"),
    "1,000,000,000 replicates": lambda: DESIGN.with_replicates("bootstrap", 10**9),
    "100,000 replicates of 100,000 PSUs": lambda: DESIGN.with_replicates("bootstrap", 10**5),
    "half-samples of 50,000 strata": lambda: ps.SurveyDesign(FRAME, strata="pair").with_replicates("brr"),
    "each of 50,000 groups": lambda: r.svyby("~y", "~pair", DESIGN, r.svyquantile, quantiles=0.5),
    "1,000,000,000 draws": lambda: simulation.simulate(simulation.Plan(FRAME, 9), "~y", draws=10**9),
}


@pytest.mark.parametrize("cause", JOBS)
def test_a_job_that_is_too_large_is_refused_before_it_allocates(cause, monkeypatch):
    monkeypatch.setattr(_limits, "memory", lambda: 8e9)
    tracemalloc.start()
    try:
        with pytest.raises(ps.SurveyError, match=f"{cause}.*limit|limit.*{cause}"):
            JOBS[cause]()
        assert tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()


def test_the_limit_of_memory_follows_the_machine(monkeypatch):
    assert _limits.memory() > 1e8
    monkeypatch.setattr(_limits, "memory", lambda: 16e9)
    _limits.check_cost("This", "", numbers=10**9)
    with pytest.raises(ps.SurveyError, match=r"needs 8\.8 GB, and the limit is half of the memory, 8\.0 GB"):
        _limits.check_cost("This", "", numbers=11 * 10**8)


@pytest.mark.parametrize("lonely", ["adjust", "average"])
def test_the_covariance_of_many_domains_is_that_of_the_plain_sums(lonely, monkeypatch):
    frame = FRAME.head(600).assign(x=lambda f: np.cos(f["row"]) + 2, h=lambda f: np.minimum(f["row"], 3))
    design = ps.SurveyDesign(frame.assign(g=frame["row"] % 7), strata="h", weights="x", lonely_psu=lonely)
    design = design.poststratify("g", dict.fromkeys(range(7), 300))
    plain = design.mean("~y + x", by="b").vcov
    monkeypatch.setattr(_sums, "DENSE_CELLS", 100)
    assert_close(design.mean("~y + x", by="b").vcov, plain)
