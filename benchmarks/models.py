"""Time the models as ratios to our logistic regression, at 100,000 rows and at ten times that, and beside R.

    python -m benchmarks.models [--scale F]

The design is made beforehand, and each call is timed up to its standard errors, in processor time. R runs if
Rscript is on the path, on as many rows as it can do in seconds, and its answers are checked against ours. A
missed target has a star, and makes the exit status 1.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

import postsurvey as ps
from postsurvey import models

ROWS, GROWTH = 100_000, 20
TERMS = "x1 + x2 + x3 + sex + factor(educ) + factor(region)"
#: Each job, and the most that it may take as a ratio to the first.
JOBS = {
    "logistic": (lambda design: design.glm(f"died ~ {TERMS}", "binomial"), 1),
    "cox": (lambda design: models.cox(design, f"Surv(time, died) ~ {TERMS}"), 10),
    "cox_tied": (lambda design: models.cox(design, f"Surv(month, died) ~ {TERMS}"), 10),
    "cox_late_strata": (
        lambda design: models.cox(design, f"Surv(age, age + time, died) ~ {TERMS} + strata(cell)"),
        10,
    ),
    "weibull": (lambda design: models.survreg(design, f"Surv(time, died) ~ {TERMS}"), np.inf),
    "ordinal": (lambda design: models.ordinal(design, f"grade ~ {TERMS}"), 15),
    "multinomial": (lambda design: models.multinomial(design, f"grade ~ {TERMS}"), 30),
    "kaplan_meier": (lambda design: models.kaplan_meier(design, "Surv(time, died) ~ 1").to_frame(), np.inf),
}
#: The rows that R is given, and its jobs. Its curve takes memory as the square of the rows.
IN_R = {10_000: ["logistic", "cox", "cox_tied", "weibull", "ordinal"], 200: ["kaplan_meier"]}
CURVE_SECONDS, CURVE_BYTES = 5, 1e9


def sample(rows):
    """Return a frame with 50 strata of 4 PSUs, in which every time is distinct."""
    rng = np.random.default_rng(1)
    sizes = {"sex": 2, "educ": 5, "region": 5, "band": 12, "cell": 48, "area": 250}
    frame = pd.DataFrame({name: rng.integers(size, size=rows) for name, size in sizes.items()})
    frame[["x1", "x2", "x3"]] = rng.normal(size=(rows, 3))
    psu = np.arange(rows) % 200
    eta = 0.4 * frame.x1 - 0.2 * frame.x2 + 0.3 * frame.sex - 0.1 * frame.educ + rng.normal(0, 0.2, 200)[psu]
    life, end = rng.weibull(1.3, rows) * 10 * np.exp(-eta), rng.uniform(5, 30, rows)
    frame = frame.assign(psu=psu, stratum=psu % 50, w=rng.lognormal(5, 0.5, rows), time=np.minimum(life, end))
    grade = np.digitize(eta + rng.logistic(size=rows), [-1.5, -0.5, 0.5, 1.5])
    return frame.assign(
        died=1 * (life < end), month=np.ceil(12 * frame.time), age=rng.uniform(20, 60, rows), grade=grade
    )


def clustered(frame):
    return ps.SurveyDesign(frame, strata="stratum", clusters="psu", weights="w")


def seconds(job, design, budget=0.0):
    taken = []
    while (
        len(taken) < 2 or sum(taken) < budget
    ):  # The first run also pays for memory that is new to the process.
        start = time.process_time()
        job(design)
        taken.append(time.process_time() - start)
    return min(taken)


def ratios(rows):
    """Print each job's time, its ratio to the first's, and its growth. Yield whether it missed a target."""
    small, large = clustered(sample(rows)), clustered(sample(10 * rows))
    print(f"{f'{rows:,} rows':22} {'time':>9} {'/ logistic':>11} {'10 x the rows':>14}")
    # The jobs take turns, so that a busy spell slows them all.
    rounds = [[(seconds(job, small, 0.3), seconds(job, large)) for job, _ in JOBS.values()] for _ in range(3)]
    times, longer = (dict(zip(JOBS, each, strict=True)) for each in np.min(rounds, axis=0).T.tolist())
    for name, (_, most) in JOBS.items():
        ratio, growth = times[name] / times["logistic"], longer[name] / times[name]
        slow, steep = ratio > most, growth >= GROWTH
        print(
            f"{name:22} {times[name]:7.3f} s {ratio:10.1f}{'*' * slow:1} {growth:13.1f}{'*' * steep}",
            flush=True,
        )
        yield slow or steep


def curves(rows):
    """Print the time and memory of a curve's errors when every row has an event at a time of its own."""
    frame, job = sample(rows).assign(died=1), JOBS["kaplan_meier"][0]
    counts = {name: frame.groupby(name).w.sum() for name in ("sex", "educ", "region", "band", "cell", "area")}
    rng = np.random.default_rng(2)
    counts = {
        name: (off := each * rng.uniform(0.8, 1.2, len(each))) * 1e8 / off.sum()
        for name, each in counts.items()
    }
    margins = {name: counts[name] for name in ("sex", "educ", "region", "band")}
    print(f"\n{'kaplan_meier, all times distinct':42} {'time':>8} {'memory':>9}")
    for kind, base in (
        ("clustered", clustered(frame)),
        ("unclustered", ps.SurveyDesign(frame, "stratum", weights="w")),
    ):
        designs = {
            "": base,
            ", 48 poststrata": base.poststratify("~cell", counts["cell"]),
            ", 250 poststrata": base.poststratify("~area", counts["area"]),
            ", raked to 4 margins": base.rake(margins),
            ", 80 replicates": base.with_replicates("bootstrap", 80, rng=1),
        }
        for name, design in designs.items():
            taken = seconds(job, design, 1)
            tracemalloc.start()
            row = job(design).iloc[[rows // 2]]
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            alone = models.kaplan_meier(design, "Surv(time, died) ~ 1", se=False).at(row.index)
            np.testing.assert_allclose(row["se"], alone.se, rtol=1e-7)
            over = taken >= CURVE_SECONDS or peak >= CURVE_BYTES
            print(f"{kind + name:42} {taken:6.2f} s {peak / 1e6:6.0f} MB{'*' * over}", flush=True)
            yield over


def beside_r():
    print(f"\n{'beside R':22} {'rows':>7} {'ours':>9} {'R':>9} {'R / ours':>9}")
    for rows, names in IN_R.items():
        design = clustered(frame := sample(rows))
        with tempfile.TemporaryDirectory() as folder:
            frame.to_csv(path := Path(folder) / "sample.csv", index=False)
            command = ["Rscript", Path(__file__).with_suffix(".R"), path, *names]
            lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
        for name, theirs, figure in map(str.split, lines):
            job = JOBS[name][0]
            if name == "kaplan_meier":
                ours = ps.r.svykm("Surv(time, died) ~ 1", design, se=True).varlog[99] ** 0.5
            else:
                ours = job(design).se["x1"]
            np.testing.assert_allclose(ours, float(figure), rtol=1e-3, err_msg=name)  # R stops early.
            taken = seconds(job, design, 0.3)
            print(f"{name:22} {rows:7,} {taken:7.3f} s {float(theirs):7.2f} s {float(theirs) / taken:9.0f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--scale", type=float, default=1.0, help="multiply our number of rows by this")
    rows = round(ROWS * parser.parse_args().scale)
    missed = [*ratios(rows), *curves(rows)]
    if shutil.which("Rscript"):
        beside_r()
    return int(any(missed))


if __name__ == "__main__":
    sys.exit(main())
