"""variance="bell_mccaffrey": from a statistic's regressions to sums by PSU and poststratum, and back."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import islice

import numpy as np

from postsurvey._messages import NotApplicable, counted, listing
from postsurvey._typing import Floats, Ints
from postsurvey.core._cells import RatioAdjustment
from postsurvey.core._chain import Chain
from postsurvey.core._scores import Added
from postsurvey.core._state import Job, Spread
from postsurvey.core._statistic import Linear
from postsurvey.results._freedom import Given
from postsurvey.tables._sums import streamed_sums
from postsurvey.variance.multistage._bias_reduced import Psus, Reduced, satterthwaite
from postsurvey.variance.multistage._jackknife import squared_shifts, sums_suffice
from postsurvey.variance.multistage._linearization import apply_form
from postsurvey.variance.multistage._stage import Stage

#: The most PSUs times poststrata times squared coefficients, and the most of those over all the estimates.
MAX_CELLS, MAX_WORK = 50_000_000, 2_000_000_000
#: A contrast of more domains than this takes the least of their degrees of freedom.
_JOINED = 20


def bell_mccaffrey_applies(chain: Chain) -> bool:
    """Tell whether the weights are the design's, or were poststratified once, without an auxiliary."""
    if not sums_suffice(chain):
        return False
    steps = [link.adjustment.step for link in chain.fitted if isinstance(link.adjustment, RatioAdjustment)]
    return all(step.x is None for step in steps)


def bell_mccaffrey(job: Job) -> Spread:
    """Correct each PSU's residuals for its leverage. Later stages add their usual terms."""
    form = job.state.sampling.form()
    assert isinstance(form, Added) and isinstance(form.forms[0], Stage)
    stage, later = form.forms[0], form.forms[1:]
    sums = _Sums(job, stage)
    psus, singular = sums.psus, 0
    shifts, freedom = np.zeros((stage.units, len(job.estimate))), np.full(len(job.estimate), np.nan)
    for linear, reduced in sums.regressions():
        for places, residuals in zip(linear.places, linear.residuals, strict=True):
            deviations = reduced.deviations(sums.scores(linear, residuals))
            shifts[:, places] = psus.step[:, None] * deviations @ linear.back.T
        freedom[linear.places] = [satterthwaite(psus, [reduced.loadings(each)]) for each in linear.back]
        singular += reduced.singular
    spread = squared_shifts(job, stage, partial(iter, [shifts]))
    if later:
        spread = spread.plus(apply_form(job, Added(later)))
    return replace(spread, cautions=tuple(sums.cautions(singular)), freedom=_Satterthwaite(freedom, sums))


class _Sums:
    """A job's rows, summed by PSU and poststratum."""

    def __init__(self, job: Job, stage: Stage) -> None:
        self.job, self.adjustment, mass = job, None, None
        self.key = np.arange(stage.units) if stage.unit is None else stage.unit
        self.shape = stage.units, 1
        for link in job.state.chain.fitted:
            assert isinstance(link.adjustment, RatioAdjustment)
            self.adjustment, step = link.adjustment, link.adjustment.step
            self.shape = stage.units, len(step.known)
            self._check(1)
            if step.cell is not None:
                self.key = self.key * len(step.known)
                self.key += step.cell
            mass = self._table(self.key, link.before)
        self._check(1)
        self.psus = Psus(stage, mass, self.adjustment is not None and self.adjustment.keeps_sum)

    def _check(self, regressors: int) -> None:
        (units, cells), estimates = self.shape, len(self.job.estimate)
        if (
            units * max(cells * regressors**2, estimates) > MAX_CELLS
            or units * cells * regressors * estimates > MAX_WORK
        ):
            raise NotApplicable(
                f"variance='bell_mccaffrey' is past its limit, with {counted(units, 'PSU')}, "
                f"{counted(cells, 'poststratum', 'poststrata')} and {counted(estimates, 'estimate')}. Use "
                "the default variance, which holds with many PSUs, or fewer domains or terms at a time."
            )

    def _table(self, key: Ints, *factors: Floats | None) -> Floats:
        first, *others = (each for each in factors if each is not None)

        def product(rows: slice) -> Floats:
            return reduce(np.multiply, (each[rows] for each in others), first[rows])

        return streamed_sums(product, key, self.shape[0] * self.shape[1]).reshape(self.shape)

    def _products(self, key: Ints, weights: Floats, x: Floats | None, z: Floats | None) -> Floats:
        """Return the sums of w x z', which are symmetric."""
        if x is None or z is None:
            return self._table(key, weights, None if z is None else z[0])[:, :, None, None]
        table = np.empty((*self.shape, len(x), len(x)))
        for a, weighted in enumerate(x * weights):
            for b in range(a + 1):
                table[:, :, a, b] = table[:, :, b, a] = self._table(key, weighted, z[b])
        return table

    def regressions(self) -> Iterator[tuple[Linear, Reduced]]:
        for linear in self.job.statistic.regressions(self.job.weights, self.job.estimate):
            self._check(linear.back.shape[1])
            key, weights = self.key[linear.rows], self.job.weights[linear.rows]
            information = None if linear.z is None else self._products(key, weights, linear.x, linear.z)
            yield linear, Reduced(self.psus, information, self._products(key, weights**2, linear.x, linear.x))

    def scores(self, linear: Linear, residuals: Floats) -> Floats:
        key, weights = self.key[linear.rows], self.job.weights[linear.rows]
        regressors = [None] if linear.x is None else linear.x
        return np.stack([self._table(key, weights, residuals, each) for each in regressors], axis=2)

    def cautions(self, singular: int) -> Iterator[str]:
        outcome = "It has a leverage of 1 and adds nothing there, so the standard error is too small."
        if self.adjustment is not None and (emptied := self.psus.emptied()).any():
            cells = self.adjustment.cells
            where = (
                "the weight" if len(emptied) == 1 else f"{cells.title} {listing(cells.groups.named(emptied))}"
            )
            yield f"One PSU holds all of {where}. {outcome} Merge the poststratum with another."
        if singular:
            yield (
                f"One PSU alone determines some estimate or coefficient. {outcome} Merge small domains or "
                "levels, or use fewer terms."
            )


@dataclass(frozen=True, eq=False)
class _Satterthwaite(Given):
    sums: _Sums

    def combined(self, gradients: Floats) -> Floats:
        """Separate domains have independent errors. Several outcomes in one domain need not: give NaN."""
        wanted = (each for each in self.sums.regressions() if gradients[:, each[0].places].any())
        if len(involved := list(islice(wanted, _JOINED + 1))) > _JOINED:
            return np.full(len(gradients), np.nan)
        return np.array([self._joined(each, involved) for each in gradients])

    def _joined(self, gradient: Floats, involved: list[tuple[Linear, Reduced]]) -> float:
        parts, domains = [], []
        for linear, reduced in involved:
            for direction in gradient[linear.places] @ linear.back:
                if direction.any():
                    parts.append(reduced.loadings(direction))
                    domains.append(linear.domain)
        return satterthwaite(self.sums.psus, parts) if 0 < len(parts) == len(set(domains)) else np.nan
