"""Bell and McCaffrey's (2002) bias-reduced linearization, with strata and one poststratification.

    t_hi = J(hi)^(-1/2) sum_c sqrt(M_c / M_c(hi)) (g_hic - mean over i of g_hic)
    v    = sum_h (1 - f_h) n_h / (n_h - 1) sum_i t_hi t_hi'

(hi) is the jackknife replicate without PSU i of stratum h, M_c a poststratum's sum of design weights, and
g_hic a sum of residuals. The regressors are scaled so that the full sample's J is the identity. Every table
here holds sums by PSU and poststratum, along its first two axes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from postsurvey._typing import Bools, Floats, Ints
from postsurvey.tables._sums import group_sums
from postsurvey.variance.multistage._stage import Stage

# A replicate that keeps less than this share of a poststratum, or of a direction of J, has lost it.
_LOST = 1e-9


class Psus:
    """What all estimates share. `mass` holds the design weights, or is None without poststrata."""

    def __init__(self, stage: Stage, mass: Floats | None, keeps_sum: bool = False) -> None:
        self.stage, self.count = stage, stage.count[stage.stratum]
        self.step = self.count / np.maximum(self.count - 1, 1)
        self.scale = np.where(self.count > 1, stage.scale[stage.stratum], 0.0)
        #: A PSU's share of each poststratum, and of the weights' sum if that varies, less its stratum's mean.
        self.excess, self.growth = np.zeros((stage.units, 1)), np.zeros(stage.units)
        if mass is not None:
            centred, sizes = self.centred(mass), mass.sum(axis=0)
            self.excess = centred / np.where(sizes == 0, 1.0, sizes)
            self.growth = keeps_sum * centred.sum(axis=1) / sizes.sum()
        kept = 1 - self.step[:, None] * self.excess
        #: M_c / M_c(hi), or 0 where the replicate empties the poststratum.
        self.factor = 1 / np.where(kept > _LOST, kept, np.inf)
        self.root = np.sqrt(self.factor)

    def emptied(self) -> Bools:
        """Return the poststrata that some replicate empties."""
        return (self.factor[self.scale > 0] == 0).any(axis=0)

    def by_stratum(self, table: Floats) -> Floats:
        """Give each PSU its stratum's mean."""
        stage = self.stage
        means = group_sums(table.reshape(stage.units, -1), stage.stratum, stage.strata) / stage.count[:, None]
        return means.take(stage.stratum, axis=0).reshape(table.shape)

    def centred(self, table: Floats) -> Floats:
        return table - self.by_stratum(table)

    def residual(self, centred: Floats, by_cell: Floats) -> Floats:
        """Return the sum over c in t_hi, for a centred table and its sums by poststratum."""
        fitted = np.tensordot(self.root * self.excess - self.growth[:, None], by_cell, 1)
        return np.einsum("uc,uc...->u...", self.root, centred) - fitted

    @cached_property
    def alike(self) -> list[Ints]:
        """The PSUs of the strata of each size, as strata by PSUs."""
        order = np.lexsort((self.stage.stratum, self.count))
        sizes, starts = np.unique(self.count[order], return_index=True)
        return [each.reshape(-1, size) for size, each in zip(sizes, np.split(order, starts[1:]), strict=True)]


class Loadings(NamedTuple):
    """The covariance of one estimate's t_hi: diag(own) + X Y' + Y X', plus the same within each stratum."""

    own: Floats
    x: Floats
    y: Floats
    x_within: Floats
    y_within: Floats


@dataclass(frozen=True, eq=False)
class Reduced:
    """One regression. `information` has the sums of w x z' (None for a total), and `noise` of w^2 x x'."""

    psus: Psus
    information: Floats | None
    noise: Floats

    @cached_property
    def _leverage(self) -> tuple[Floats, Floats, bool]:
        """Return J(hi)^(-1/2), what the fit takes from each t_hi, and whether some J(hi) is singular."""
        psus = self.psus
        if self.information is None:
            return np.ones((psus.stage.units, 1, 1)), np.zeros((psus.stage.units, 1, 1)), False
        centred, by_cell = psus.centred(self.information), self.information.sum(axis=0)
        lost = psus.step[:, None, None] * np.einsum("uc,ucab->uab", psus.factor, centred)
        left = np.tensordot(psus.factor, by_cell, 1) - lost
        values, vectors = np.linalg.eigh(left) if left.shape[1] > 1 else (left[:, 0], np.ones_like(left))
        roots = np.where(values > _LOST, values, np.inf) ** -0.5
        inverse_root = np.einsum(
            "uak,ubk->uab", vectors * roots[:, None], vectors, optimize=len(by_cell[0]) > 1
        )
        return inverse_root, psus.residual(centred, by_cell), bool((roots[psus.scale > 0] == 0).any())

    @property
    def singular(self) -> bool:
        """Whether some direction rests on one PSU alone. That PSU then adds nothing to it."""
        return self._leverage[2]

    def deviations(self, scores: Floats) -> Floats:
        """Return the t_hi, PSUs by regressors, from the sums of w x e."""
        residual = self.psus.residual(self.psus.centred(scores), scores.sum(axis=0))
        return np.einsum("uab,ub->ua", self._leverage[0], residual)

    @cached_property
    def _pooled_noise(self) -> tuple[Floats, Floats]:
        return self.psus.by_stratum(self.noise), self.noise.sum(axis=0)

    def loadings(self, direction: Floats) -> Loadings:
        """Take the rows' errors as independent, with equal variances.

        Then t_hi is its own errors' sum, less multiples of their sums by stratum and poststratum, and less
        multiples of their sums by poststratum.
        """
        psus, (inverse_root, taken, _) = self.psus, self._leverage
        a = np.sqrt(psus.scale)[:, None] * (direction @ inverse_root)
        by_stratum, by_cell = self._pooled_noise
        own = psus.root[:, :, None] * a[:, None]
        with_own, with_stratum = (np.einsum("ucab,ucb->uca", each, own) for each in (self.noise, by_stratum))
        overall = psus.excess[:, :, None] * own
        overall += (np.einsum("ua,uab->ub", a, taken) - psus.growth[:, None] * a)[:, None]
        with_overall = (overall.swapaxes(0, 1) @ by_cell).swapaxes(0, 1)
        parts = (
            overall,
            with_overall / 2 - with_own + with_stratum,
            own / psus.count[:, None, None],
            with_stratum / 2 - with_own,
        )
        return Loadings(np.einsum("uca,uca->u", own, with_own), *(each.reshape(len(a), -1) for each in parts))


def satterthwaite(psus: Psus, parts: Sequence[Loadings]) -> float:
    """Return tr(G)^2 / tr(G^2) for a sum of estimates from separate rows. NaN if no PSU varies."""
    own = np.add.reduce([each.own for each in parts])
    x, y, x_within, y_within = (
        parts[0][1:] if len(parts) == 1 else map(np.hstack, list(zip(*parts, strict=True))[1:])
    )
    trace = own.sum() + 2 * (np.vdot(x, y) + np.vdot(x_within, y_within))
    if not trace > _LOST * own.sum():
        return np.nan
    both_x, both_y = np.hstack([x, x_within]), np.hstack([y, y_within])
    if psus.stage.strata == 1:
        return float(trace**2 / _squares(own[None], both_x[None], both_y[None]))
    squares = _squares(0.0, x[None], y[None])
    for units in psus.alike:
        left, right = both_x[units], both_y[units]
        squares += _squares(own[units], left, right)
        squares -= _squares(0.0, left[:, :, : x.shape[1]], right[:, :, : x.shape[1]])
    return float(trace**2 / squares)


def _squares(diagonal: Floats | float, x: Floats, y: Floats) -> float:
    """Sum the squared entries of a stack of diag + X Y' + Y X', by way of whichever side is the shorter."""
    rest = np.sum(diagonal * (diagonal + 4 * np.einsum("suk,suk->su", x, y)))
    xt, yt = x.swapaxes(1, 2), y.swapaxes(1, 2)
    if x.shape[1] <= 2 * x.shape[2]:
        product = x @ yt
        return float(rest + 2 * (np.vdot(product, product) + np.einsum("sab,sba->", product, product)))
    product = xt @ y
    return float(rest + 2 * (np.vdot(xt @ x, yt @ y) + np.einsum("sab,sba->", product, product)))
