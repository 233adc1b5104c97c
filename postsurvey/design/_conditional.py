"""The variance given the observed allocation, under simple random sampling."""

from typing import TYPE_CHECKING

import numpy as np

from postsurvey._messages import NotApplicable, listing
from postsurvey._typing import Bools, Floats
from postsurvey.design._linearization import linearize
from postsurvey.design._sampling import Job, Spread
from postsurvey.tables._population import Cells
from postsurvey.variance._multistage import Multistage, Stage

if TYPE_CHECKING:
    from postsurvey.design._base import DesignBase


def conditional_applies(design: "DesignBase") -> bool:
    """Tell whether the design is a simple random sample that one estimator has poststratified."""
    record = design._poststratification
    if record is None or record.rule.if_empty is None or design._chain is not record.after:
        return False
    return not record.before.fitted and design._sampling.is_srs(record.before.weights)


def cell_fractions(design: "DesignBase") -> Floats:
    """Return n_c / N_c. If the design knows the population's size, N_c is the poststratum's share of that."""
    record = design._poststratification
    assert record is not None
    cells = record.cells
    size = design._sampling.population_size() if record.source._inside is None else None
    known = cells.known if size is None else cells.known * (size / cells.known.sum())
    return cells.groups.counts / known if record.size_known or size is not None else np.zeros(len(known))


def conditional(job: Job) -> Spread:
    """v = sum_c M_c^2 (1/n_c - 1/N_c) s2_c (Rao 1985, 3.3), with s2_c that of the residuals.

    Given the allocation, the sample is a stratified one with the poststrata as its strata.
    """
    record = job.design._poststratification
    assert record is not None
    cells, groups = record.cells, record.cells.groups
    fraction = cell_fractions(job.design)
    if (over := fraction > 1 + 1e-9).any():
        raise NotApplicable(
            f"The population count of {cells.title} is below the sample size for "
            f"{listing(groups.named(over))}, once the counts are scaled to the size that any fpc gives. "
            "variance='conditional' needs the true counts, and an fpc that agrees with them."
        )
    fraction = np.minimum(fraction, 1.0)
    refuse_single(cells, fraction < 1)
    # Rows of no weight go to a stratum of their own, which counts as sampled in full.
    stratum = np.where(record.before.weights != 0, groups.codes, groups.size)
    stage = Stage(None, stratum, np.bincount(stratum, minlength=groups.size + 1), np.append(fraction, 1.0))
    return linearize(job, form=Multistage((stage,)))


def refuse_single(cells: Cells, has_more: Bools) -> None:
    """Refuse a poststratum with one sampled unit, if it has more in the population."""
    if (single := (cells.groups.counts == 1) & has_more).any():
        raise NotApplicable(
            f"variance='conditional' needs two units in each poststratum, but {cells.title} has one "
            f"in {listing(cells.groups.named(single))}. Merge it with another, or use "
            "variance='jackknife_linearization'."
        )
