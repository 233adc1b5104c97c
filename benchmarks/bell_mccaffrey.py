"""Time variance="bell_mccaffrey" as a ratio to the default variance, at a million rows.

    python -m benchmarks.bell_mccaffrey [--scale F]

The design is made beforehand, and each call is timed up to its intervals. The two methods take turns, so
that a busy machine slows both. A ratio above the target has a star, and makes the exit status 1; so does a
refusal.
"""

import argparse
import sys
import time

import numpy as np
import pandas as pd

import postsurvey as ps

ROWS, STRATA, PSUS, CELLS = 1_000_000, 100, 2000, 48
TARGET = 5
JOBS = {
    "total": lambda design, variance: design.total("y", variance=variance),
    "mean": lambda design, variance: design.mean("y", variance=variance),
    "10 domain means": lambda design, variance: design.mean("y", by="region", variance=variance),
    "500 domain means": lambda design, variance: design.mean("y", by="area", variance=variance),
    "glm, 6 coefficients": lambda design, variance: design.glm(
        "employed ~ x + factor(educ)", family="binomial", variance=variance
    ),
}


def designs(rows):
    """Yield each design with its name. Poststrata and domains cut across the PSUs."""
    rng = np.random.default_rng(1)
    sizes = {"psu": PSUS, "cell": CELLS, "region": 10, "area": 500, "educ": 5}
    frame = pd.DataFrame({name: rng.integers(size, size=rows) for name, size in sizes.items()})
    psu = frame["psu"].to_numpy()
    local = rng.normal(0, 0.25, PSUS)[psu]
    frame["stratum"] = psu % STRATA
    frame["w"] = rng.uniform(50, 250, PSUS)[psu] * rng.lognormal(0, 0.3, rows)
    frame["x"] = local + rng.normal(size=rows)
    frame["y"] = rng.lognormal(9 + local, 0.7)
    frame["employed"] = rng.logistic(size=rows) < 0.5 * frame["x"] + 0.3 * (frame["educ"] - 2)
    counts = frame.groupby("cell")["w"].sum() * rng.uniform(0.8, 1.3, CELLS)
    for name, clusters in (("clustered", "psu"), ("unclustered", None)):
        design = ps.SurveyDesign(frame, strata="stratum", clusters=clusters, weights="w")
        yield name, design
        yield f"{name}, poststratified", design.poststratify("~cell", counts)


def race(job, design, budget=4.0):
    """Return the least time of the default and of Bell and McCaffrey's, and the ratios of their errors."""
    times, tables = {None: [], "bell_mccaffrey": []}, {}
    while len(times[None]) < 2 or sum(map(sum, times.values())) < budget:
        for variance, taken in times.items():
            start = time.perf_counter()
            tables[variance] = job(design, variance).to_frame()
            taken.append(time.perf_counter() - start)
    return *map(min, times.values()), tables["bell_mccaffrey"]["se"] / tables[None]["se"]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--scale", type=float, default=1.0, help="multiply the number of rows by this")
    missed = False
    print(f"{'design':28} {'job':20} {'default':>10} {'corrected':>10} {'ratio':>7}")
    for name, design in designs(round(ROWS * parser.parse_args().scale)):
        for title, job in JOBS.items():
            try:
                usual, corrected, errors = race(job, design)
            except ps.SurveyError as error:
                missed, outcome = True, f"refused: {error}"
            else:
                # With this many PSUs no leverage is large, so the two methods must all but agree.
                np.testing.assert_allclose(errors, 1, rtol=0.05, err_msg=f"{name}: {title}")
                over = corrected > TARGET * usual
                missed |= over
                outcome = f"{usual:8.3f} s {corrected:8.3f} s {corrected / usual:7.1f}{'*' * over}"
            print(f"{name:28} {title:20} {outcome}", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
