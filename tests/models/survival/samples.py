"""The frozen sample, R's answers on it, and designs of every kind."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import postsurvey as ps

FOLDER = Path(__file__).parent / "reference"
SAMPLE = pd.read_csv(FOLDER / "sample.csv")
ANSWERS = {
    row.case: np.array([np.nan if each == "NA" else float(each) for each in row.values.split()])
    for row in pd.read_csv(FOLDER / "answers.csv").itertuples()
}
SEXES, GROUPS = {"f": 2800, "m": 2600}, {"a": 2000, "b": 1800, "c": 1600}


def clustered(frame=SAMPLE, **more):
    return ps.SurveyDesign(frame, strata="h", clusters="psu", weights="w", **more)


def _lonely(rule):
    return clustered(SAMPLE.assign(h=SAMPLE.h.where(SAMPLE.psu > 2, -SAMPLE.psu)), lonely_psu=rule)


def _joint():
    frame = SAMPLE.iloc[:40].assign(p=lambda each: 1 / each.w)
    joint = np.outer(frame.p, frame.p) * 0.98
    np.fill_diagonal(joint, frame.p)
    return ps.SurveyDesign(frame, probs="p").with_joint_probabilities(joint)


DESIGNS = {
    "rows": lambda: ps.SurveyDesign(SAMPLE, strata="h", weights="w"),
    "two stages": lambda: clustered(SAMPLE.assign(M=30), fpc="~N + M"),
    "subset": lambda: clustered().poststratify("~sex", SEXES).subset("x > -0.8"),
    "shares": lambda: clustered().poststratify("~sex", {"f": 0.5, "m": 0.5}, shares=True),
    "raked": lambda: ps.SurveyDesign(SAMPLE, weights="w").rake({"sex": SEXES, "g": GROUPS}),
    "calibrated": lambda: (
        clustered().calibrate("~x", {"Intercept": 5400, "x": 100}).poststratify("~g", GROUPS)
    ),
    "standardized": lambda: clustered().standardize("~g", GROUPS, over="~sex"),
    "nonresponse": lambda: clustered(fpc="N").adjust_nonresponse("!is.na(z)", "~g"),
    "lonely adjust": lambda: _lonely("adjust"),
    "lonely average": lambda: _lonely("average").subset("h != 4"),
    "lonely and weighted": lambda: _lonely("adjust").poststratify("~g", GROUPS),
    "jackknife": lambda: clustered().poststratify("~sex", SEXES).with_replicates(),
    "bootstrap": lambda: clustered().with_replicates("bootstrap", 20, rng=1),
    "joint probabilities": _joint,
}


@cache
def design_of(name):
    return DESIGNS[name]()


def numerical_errors(estimate, poststratified):
    """Return the standard errors that follow from central differences in each PSU's weights."""
    frame = SAMPLE.assign(psu=SAMPLE.psu % 6)

    def design(weights):
        made = ps.SurveyDesign(frame.assign(w=weights), clusters="psu", weights="w")
        return made.poststratify("~sex", SEXES) if poststratified else made

    def moved(psu, step):
        return estimate(design(frame.w * (1 + step * (frame.psu == psu)))).estimate.to_numpy()

    slopes = np.array([(moved(psu, 1e-4) - moved(psu, -1e-4)) / 2e-4 for psu in range(6)])
    return estimate(design(frame.w)).se.to_numpy(), np.sqrt(6 * slopes.var(axis=0, ddof=1))
