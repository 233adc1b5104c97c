"""Bell and McCaffrey's correction as R's svyglm makes it: from the unweighted hat matrix, without strata.

With Q an orthonormal basis of the model's columns, and Q_i' Q_i = V diag(h) V' for the rows of PSU i,

    (I - Q_i Q_i')^(-1/2) = I + Q_i V diag(((1 - h)^(-1/2) - 1) / h) V' Q_i'

so sums by PSU suffice. The design's usual variance is then taken from the corrected working residuals.
"""

from dataclasses import replace

import numpy as np

from postsurvey._messages import NotApplicable, counted, warn
from postsurvey._typing import Floats
from postsurvey.models._irls import Solution
from postsurvey.models._regression import Regression
from postsurvey.variance.multistage._bell_mccaffrey import MAX_CELLS
from postsurvey.variance.multistage._bias_reduced import Loadings, Psus, satterthwaite
from postsurvey.variance.multistage._stage import Stage


class Leverage:
    """Corrects one fit on the PSUs of a first `stage`, and then knows its degrees of freedom."""

    def __init__(self, stage: Stage) -> None:
        self.stage = stage

    def corrected(self, fit: Regression) -> Regression:
        (part,) = fit.parts
        problem, solution, units = part.problem, part.outcome, self.stage.units
        assert isinstance(solution, Solution)
        if units * len(problem.x) ** 2 > MAX_CELLS:
            raise NotApplicable(
                f"Bell-McCaffrey errors are past their limit, with {counted(units, 'PSU')} and "
                f"{counted(len(problem.x), 'coefficient')}. With so many PSUs, the usual errors hold."
            )
        unit = np.arange(units) if self.stage.unit is None else self.stage.unit
        unit = unit if part.rows is None else unit[part.rows]
        q, self.triangle = np.linalg.qr(problem.x.T)
        blocks = np.array([[np.bincount(unit, a * b, units) for b in q.T] for a in q.T])
        self.hat, self.vectors = np.linalg.eigh(blocks.transpose(2, 0, 1))
        left = 1 - self.hat
        if (left < 1e-9).any():
            warn("One PSU alone determines some coefficient, whose standard error is then too small.")
        self.root = np.where(left < 1e-9, np.inf, left) ** -0.5
        link, eta = problem.family.model.link, problem.linear(solution.coefficients)
        mu, slope = link.inverse(eta), link.inverse_deriv(eta)
        residuals = np.divide(problem.y - mu, slope, out=np.zeros(len(mu)), where=slope != 0)
        sums = np.column_stack([np.bincount(unit, each * residuals, units) for each in q.T])
        shifts = self._through((self.root - 1) / np.maximum(self.hat, 1e-12), sums)
        residuals += np.einsum("na,na->n", q, shifts[unit])
        return replace(fit, parts=(replace(part, problem=replace(problem, y=mu + slope * residuals)),))

    def freedom(self) -> Floats:
        """Return each coefficient's degrees of freedom, as Satterthwaite's for a linear model."""
        units = self.stage.units
        psus = Psus(Stage(None, np.zeros(units, dtype=np.intp), np.array([units]), np.zeros(1)), None)
        found = []
        for direction in np.linalg.inv(self.triangle):
            own = self._through(self.hat * self.root**2, direction) @ direction
            shared = self._through(self.hat * self.root, direction)
            found.append(
                satterthwaite(psus, [Loadings(own, shared, -shared / 2, shared[:, :0], shared[:, :0])])
            )
        return np.array(found)

    def _through(self, diagonal: Floats, vectors: Floats) -> Floats:
        """Return V diag(d) V' v for each PSU."""
        turned = np.einsum("uak,ua->uk", self.vectors, np.broadcast_to(vectors, diagonal.shape))
        return np.einsum("uak,uk->ua", self.vectors, diagonal * turned)
