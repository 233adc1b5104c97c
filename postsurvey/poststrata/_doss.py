"""The variance of T_D under simple random sampling, which counts the chance of empty poststrata
(Doss, Hartley and Somayajulu 1979).

For the mean, over the occupied poststrata, with e_h = (1/n_h - 1/N_h) s2_h:

    corrected (5.1):  sum_{h<g} q_hg [(ybar_h - ybar_g)^2 - e_h - e_g] + sum b_h^2 e_h
                      q_hg = -Cov(b_h, b_g) / E(a_h a_g)
    printed:          the same, with s2_h / n_h for e_h between the brackets (5.2)
    unbiased:         corrected, with s2_h = 0 where n_h = 1, plus
                      sum_{n_h >= 2} s2_h (1 - 1/N_h) E[b_h^2 - sum_g a_g q_hg; n_h = 1] / P(n_h >= 2)

The last term makes up, in the samples that have s2_h, for what those with n_h = 1 leave out.
"""

import numpy as np

from postsurvey._messages import NotApplicable, listing
from postsurvey._typing import Floats, Ints
from postsurvey.core._scores import Added
from postsurvey.core._state import Job, Spread, State
from postsurvey.estimators._doss import MAX_POSTSTRATA, DossMoments, doss_moments
from postsurvey.estimators._rules import RULES
from postsurvey.poststrata._conditional import conditional_applies
from postsurvey.poststrata._record import latest, required
from postsurvey.tables._population import Cells
from postsurvey.variance.multistage._linearization import scaled_variance
from postsurvey.variance.unequal._pairs import Centred, Pairwise

VERSIONS = ("unbiased", "corrected", "printed")


def doss_form(moments: DossMoments, counts: Floats, cell: Ints, version: str) -> Added:
    """Return the variance of T_D as a form in y_i / n_h. `cell` is L for rows outside the sample."""
    cells = len(counts)
    sizes = np.bincount(cell, minlength=cells + 1)[:cells]
    occupied, n = np.flatnonzero(sizes), np.maximum(sizes, 1)
    q = -moments.covariance / moments.together * (1 - np.eye(cells))
    b = (sizes > 0) * counts / moments.together.diagonal()
    b /= b.sum()
    fpc = 1 / n - 1 / counts
    factor = b**2 * fpc - q[:, occupied].sum(axis=1) * (1 / n if version == "printed" else fpc)
    if version == "unbiased":
        lost = moments.squares_if_single - (q * moments.single_with).sum(axis=1)
        factor += (1 - 1 / counts) * lost / np.where(sizes > 1, moments.several, np.inf)
    scale = counts.sum() ** 2
    within = np.append(scale * factor * n**2 / np.maximum(n - 1, 1), 0.0)
    between = Pairwise(cell, cells + 1, ((occupied, scale * q[np.ix_(occupied, occupied)]),))
    return Added((between, Centred(None, len(cell), cell, within[cell])))


def doss_applies(state: State) -> bool:
    """Tell whether the design is a simple random sample under T_D, with known counts."""
    record = latest(state)
    if record is None or record.rule is not RULES["T_D"] or not record.size_known:
        return False
    return conditional_applies(state)


def doss(job: Job) -> Spread:
    """Exactly unbiased for totals, of domains too, and for the overall mean; otherwise linearized."""
    record = required(job.state)
    assert record.occupancy is not None
    cells, version = record.cells, job.state.sampling.settings.version
    groups = cells.groups
    _check_counts(cells, version)
    moments = doss_moments(cells.known, int(groups.counts.sum()))
    if not np.allclose(record.occupancy, moments.together.diagonal(), rtol=1e-6, atol=0):
        raise NotApplicable(
            "variance='doss' is for T_D with the P(n_h > 0) of simple random sampling. Leave out occupancy=."
        )
    sampled = record.before.weights != 0
    form = doss_form(moments, cells.known, np.where(sampled, groups.codes, groups.size), version)
    factor = sampled / np.maximum(groups.counts, 1)[groups.codes]
    remarks = () if version == "unbiased" else (f"This is the {version} form of Doss's (5.1).",)
    return scaled_variance(job, factor, form, remarks)


def _check_counts(cells: Cells, version: str) -> None:
    groups = cells.groups
    if groups.counts.sum() < 2:
        raise NotApplicable("variance='doss' needs two or more sampled units.")
    if groups.size > MAX_POSTSTRATA:
        raise NotApplicable(
            f"variance='doss' takes up to {MAX_POSTSTRATA:,} poststrata, and {cells.title} has "
            f"{groups.size:,}. Merge them, or use variance='jackknife_linearization'."
        )
    if (bad := (np.abs(cells.known - np.rint(cells.known)) > 1e-6) | (cells.known < groups.counts)).any():
        raise NotApplicable(
            f"variance='doss' needs the true population counts: whole numbers, and none below the sample "
            f"size. {cells.title} has {listing(cells.known[bad])} for {listing(groups.named(bad))}."
        )
    if version != "unbiased" and (single := (groups.counts == 1) & (cells.known > 1)).any():
        raise NotApplicable(
            f"The {version} form of variance='doss' needs two units in each occupied poststratum, but "
            f"{cells.title} has one in {listing(groups.named(single))}. Use version='unbiased'."
        )
