"""The delete-one-PSU jackknife of a poststratified total, from sums by PSU and poststratum."""

from typing import Any

import numpy as np

from postsurvey._typing import Bools, Floats, Ints
from postsurvey.tables._codes import nest
from postsurvey.tables._sums import group_sums
from postsurvey.variance.multistage._stage import Stage


def replicate_scales(stage: Stage) -> Floats:
    """Return (1 - f_h)(n_h - 1)/n_h for each PSU; 0 where it gives no replicate."""
    return (stage.correction * (stage.count - 1) / stage.count)[stage.stratum]


def without_psu(stage: Stage, psu: int) -> Floats:
    """Return the rows' factors in the replicate that deletes a PSU: 0, n_h/(n_h - 1) or 1."""
    count = stage.count[stage.stratum[psu]]
    factors = np.where(stage.stratum == stage.stratum[psu], count / (count - 1), 1.0)
    factors[psu] = 0.0
    return factors if stage.unit is None else factors.take(stage.unit)


class CellJackknife:
    """How far each replicate moves a poststratified total (Kim 2006, chapter 6).

    T(hi) - T = -n_h/(n_h - 1) sum_c a_hic (g_hic - mean over i of g_hic), where g_hic is the sum of
    w (y - mu_c) over PSU hi's rows in poststratum c. The jackknife has a = M_c / Mhat_c(hi), and its
    second-order expansion has a = R_c (2 - Mhat_c(hi) / Mhat_c).

    Only the pairs of PSU and poststratum that occur are held: `psu`, `cell`, and `mass`, the pair's
    sum of weights. `known` holds M_c.
    """

    def __init__(
        self, stage: Stage, psu: Ints, cell: Ints, mass: Floats, known: Floats, second_order: bool
    ) -> None:
        self.stage, self.psu, self.cell, self.mass = stage, psu, cell, mass
        self.cells = len(known)
        stratum = stage.stratum[psu]
        self.block, self.block_stratum, block_cell, _ = nest(stratum, stage.strata, cell, self.cells)
        step = np.where(stage.count > 1, 1 / np.maximum(stage.count - 1, 1), 0.0)
        self.estimated = np.bincount(cell, mass, self.cells)
        self.estimated[self.estimated == 0] = 1.0  # An empty poststratum has no residuals to scale.
        self.ratio = known / self.estimated
        # Mhat_c(hi) / Mhat_c for a PSU with no rows in c, and for one with some.
        self.absent = (
            1 + np.bincount(self.block, mass) * step[self.block_stratum] / self.estimated[block_cell]
        )
        present = self.absent[self.block] - mass * (stage.count * step)[stratum] / self.estimated[cell]
        self.a_absent, self.a_present = (
            replicate_factor(
                self.ratio[c], share if second_order else np.where(share == 0, np.inf, share), second_order
            )
            for c, share in ((block_cell, self.absent), (cell, present))
        )
        self.psu_step = (stage.count * step)[stage.stratum][:, None]

    def emptied(self) -> Bools:
        """Return the poststrata that some replicate leaves without rows."""
        occupied = self.mass != 0
        alone = np.bincount(self.cell, occupied, self.cells) == 1
        deleted = occupied & (replicate_scales(self.stage)[self.psu] > 0)
        return alone & (np.bincount(self.cell, deleted, self.cells) > 0)

    def parts(self, sums: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """From the pairs' sums of w y, return mu_c, g, g's means by stratum, and their sum_c a g_mean."""
        stage = self.stage
        means = group_sums(sums, self.cell, self.cells) / self.estimated[:, None]
        g = sums - self.mass[:, None] * means[self.cell]
        g_mean = group_sums(g, self.block, len(self.a_absent)) / stage.count[self.block_stratum, None]
        return means, g, g_mean, group_sums(self.a_absent[:, None] * g_mean, self.block_stratum, stage.strata)

    def shifts(self, sums: Floats) -> Floats:
        """Return T(hi) - T, PSUs by columns, from each pair's sums of w y."""
        _, g, g_mean, everywhere = self.parts(sums)
        own = psu_term(self.a_present[:, None], self.a_absent[self.block, None], g, g_mean[self.block])
        return self.psu_step * (everywhere[self.stage.stratum] - group_sums(own, self.psu, self.stage.units))


def replicate_factor(ratio: Any, share: Any, second_order: bool) -> Any:
    """Return a, given R_c and Mhat_c(hi) / Mhat_c. Like `psu_term`, it takes an engine's expressions too."""
    return ratio * (2 - share) if second_order else ratio / share


def psu_term(a_present: Any, a_absent: Any, g: Any, g_mean: Any) -> Any:
    """Return what a poststratum adds to sum_c a (g - g_mean) because the PSU has rows in it."""
    return a_present * g - (a_present - a_absent) * g_mean


def plain_shifts(stage: Stage, totals: Floats) -> Floats:
    """Return T(hi) - T = -n_h/(n_h - 1) (z_hi - mean_h) for a total that is not adjusted."""
    means = group_sums(totals, stage.stratum, stage.strata) / stage.count[:, None]
    step = stage.count / np.maximum(stage.count - 1, 1)
    return step[stage.stratum, None] * (means[stage.stratum] - totals)


def resized(shift: Any, mean: Any, growth: Any, size: float, second_order: bool) -> Any:
    """Return a total's shift if the weights keep their sum `size`, which the replicate moves by `growth`."""
    return shift + growth * (mean if second_order else shift / size + mean)
