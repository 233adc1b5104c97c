"""Newton's method with step halving, for every model that maximizes a likelihood."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from postsurvey._messages import counted
from postsurvey._typing import Floats

_HALVINGS = 40


class NoFit(Exception):
    """The iteration did not converge. The argument says how it failed."""


class Sums(NamedTuple):
    """The weighted score and information at some coefficients."""

    score: Floats
    information: Floats
    #: What a step's gain is measured against, such as the sum of squared Pearson residuals.
    size: float
    #: Minus twice the log-likelihood, if it comes with the rest.
    deviance: float | None = None


class Step(NamedTuple):
    """Where the iteration stands, and where it is about to go."""

    at: Floats
    step: Floats
    sums: Sums
    inverse: Floats
    #: U' I^-1 U: the fall in deviance that the step promises, and how much of that may be rounding.
    gain: float
    rounding: float

    def within(self, tol: float) -> bool:
        return self.gain <= tol**2 * self.sums.size + self.rounding


def steps(
    sums_at: Callable[[Floats], Sums | None],
    deviance: Callable[[Floats], float],
    at: Floats,
    sums: Sums,
    max_iter: int,
    invert: Callable[[Floats], Floats],
) -> Iterator[Step]:
    """Yield each step before taking it, until the caller has had enough. `sums_at` is None out of range."""
    for _ in range(max_iter):
        inverse = invert(sums.information)
        step = inverse @ sums.score
        rounding = (1e-13 * np.abs(at) @ np.sqrt(np.abs(np.diag(sums.information)))) ** 2
        yield (now := Step(at, step, sums, inverse, abs(float(step @ sums.score)), rounding))
        at, sums = _advance(sums_at, deviance, now)
    raise NoFit(f"it did not converge in {counted(max_iter, 'iteration')}")


def _advance(
    sums_at: Callable[[Floats], Sums | None], deviance: Callable[[Floats], float], now: Step
) -> tuple[Floats, Sums]:
    """Take the step, halved until it is in range and the score or the deviance is less."""
    step, before = now.step, now.sums.deviance
    for _ in range(_HALVINGS):
        if (sums := sums_at(to := now.at + step)) is not None:
            left = abs(sums.score @ now.inverse @ sums.score)
            if left < now.gain / 2 and sums.deviance is None:
                return to, sums
            before = deviance(now.at) if before is None else before
            after = deviance(to) if sums.deviance is None else sums.deviance
            if after < before - 1e-13 * abs(before):
                return to, sums
            if left < now.gain < 1e-10 * max(abs(before), 0.0 if sums.deviance is None else sums.size):
                return to, sums
        step = step / 2
    raise NoFit("no step keeps every fitted mean in range and improves the fit")
