"""A model that supplies its log-likelihood, scores and information, and the search for its maximum.

The search works on orthonormal columns, with weights that add to 1, so that no threshold depends on
units. A direction without information at the start is collinear. One that loses its information on
the way, while the steps along it stay long, is separation.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np
import scipy

from postsurvey._typing import Bools, Floats, Ints
from postsurvey.models._domains import Held
from postsurvey.models._irls import orthogonal_basis
from postsurvey.models._newton import NoFit, Step, Sums, steps
from postsurvey.tables._sums import row_blocks

_TOL, _MAX_ITER = 1e-10, 100
# Eigenvalues of the information below these are none: at the start, and after separation.
_FLAT, _FADED = 1e-13, 1e-9


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    """A model on some rows. Every array among its fields has the rows on its last axis.

    Its coefficients are those of `x`, once for each of its `equations`, and then its `extras`.
    The solver changes the basis of `x`, so nothing may depend on what its columns mean. Weights come
    scaled to add to 1. In a replicate some are 0, and after calibration some may be negative.
    """

    #: A row for each predictor's column.
    x: Floats
    offset: Floats | None

    #: Whether cut points or a baseline hazard take the place of an intercept. The solver then centres `x`.
    absorbs_constant: ClassVar[bool] = False
    #: What separation means here, and what to do about it.
    separation: ClassVar[str] = "Merge the levels in which the outcome never varies, or remove the term"
    #: Whether it is the probability of the outcomes, and not a density or a partial likelihood.
    discrete: ClassVar[bool] = False

    @property
    def equations(self) -> int:
        return 1

    @property
    def extras(self) -> int:
        """The number of further parameters, such as cut points or a log scale."""
        return 0

    @property
    def width(self) -> int:
        return self.equations * len(self.x) + self.extras

    def start(self, weights: Floats) -> Floats:
        """Return coefficients to start from, or raise `NoFit` with the reason that there is no fit."""
        return np.zeros(self.width)

    @abstractmethod
    def sums(self, at: Floats, weights: Floats) -> tuple[float, Floats, Floats]:
        """Return the log-likelihood, its gradient, and minus its Hessian. Out of range, any may be NaN."""

    @abstractmethod
    def scores(self, at: Floats, weights: Floats) -> Floats:
        """Return the derivative of the gradient by each row's weight: a new array, coefficients by rows."""

    def lacking(self, weights: Floats) -> str:
        """Say what these rows lack for some coefficient to have a value, if the model can tell."""
        return ""

    def shifts(self) -> Floats:
        """Return how much each extra rises when 1 is added to every linear predictor."""
        return np.zeros(self.extras)

    def linear(self, coefficients: Floats) -> Floats:
        eta = coefficients @ self.x
        return eta if self.offset is None else eta + self.offset

    def take(self, rows: Ints) -> Self:
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        arrays = {name: each.take(rows, -1) for name, each in values.items() if isinstance(each, np.ndarray)}
        return replace(self, **arrays)


@dataclass(frozen=True, eq=False)
class Turned:
    """A likelihood on orthonormal columns. `back` takes its coefficients to those of the given ones."""

    likelihood: Likelihood
    back: Floats
    #: For each column of x that earlier ones span, those earlier ones. A constant is not among them.
    aliased: dict[int, Ints]
    #: False for the coefficients that aliasing leaves without a unique value.
    unique: Bools

    @classmethod
    def of(cls, given: Likelihood, weights: Floats) -> "Turned":
        shares, first = np.abs(weights) / np.abs(weights).sum(), int(given.absorbs_constant)
        x = np.vstack([np.ones(len(shares)), given.x]) if first else given.x
        basis, found = orthogonal_basis(x, shares)
        aliased = {k - first: others[others >= first] - first for k, others in found.items()}
        turn = basis[first:, first:]
        back = scipy.linalg.block_diag(np.kron(np.eye(given.equations), turn), np.eye(given.extras))
        unique = np.ones(len(given.x), dtype=bool)
        for column, others in aliased.items():
            unique[[column, *others]] = False
        if first and given.extras:
            back[-given.extras :, : turn.shape[1]] = -np.outer(given.shifts(), basis[0, 1:])
        shifted = (given.shifts() != 0) & any(0 in others for others in found.values())
        unique = np.r_[np.tile(unique, given.equations), ~shifted]
        return cls(replace(given, x=basis[:, first:].T @ x), back, aliased, unique)

    def untouched_by(self, directions: Floats) -> Bools:
        """Tell which coefficients stay as they are along some orthonormal directions."""
        lengths = np.linalg.norm(self.back, axis=1)
        return self.unique & (np.linalg.norm(self.back @ directions, axis=1) <= 1e-6 * lengths)


@dataclass(frozen=True, eq=False)
class Maximum:
    """Where a likelihood is greatest. Only the `estimable` coefficients mean anything."""

    turned: Turned
    #: The coefficients and the inverse information, on the turned columns and for weights that add to 1.
    at: Floats
    inverse: Floats
    estimable: Bools
    #: Whether some coefficients grow without limit.
    separated: bool = False

    @property
    def values(self) -> Floats:
        return np.where(self.estimable, self.turned.back @ self.at, np.nan)

    def influence(self, weights: Floats) -> Floats:
        """Return A^-1 u: each coefficient's derivative by each row's weight (Binder 1983)."""
        total = np.abs(weights).sum()
        with np.errstate(all="ignore"):
            scores = self.turned.likelihood.scores(self.at, weights / total)
        turn = self.turned.back @ self.inverse * self.estimable[:, None] / total
        if len(turn) != len(scores):
            return turn @ scores
        for rows in row_blocks(scores.shape[1]):  # In place: getting so much new memory is the slow part.
            scores[:, rows] = turn @ scores[:, rows]
        return scores


def maximize(likelihood: Likelihood, weights: Floats, near: Maximum | None = None) -> Maximum:
    """Find the maximum, or raise `NoFit`. `near` is that of the same rows with other weights."""
    if not weights.any():
        raise NoFit("it has no rows")
    turned = Turned.of(likelihood, weights) if near is None else near.turned
    shares = weights / np.abs(weights).sum()
    with np.errstate(all="ignore"):
        if near is not None and not near.separated:
            try:
                return _climb(turned, shares, near.at)
            except NoFit:
                pass
        return _climb(turned, shares, turned.likelihood.start(shares))


def constrained(top: Maximum, weights: Floats, held: Held) -> Floats:
    """Return the turned coefficients at which the likelihood is greatest, with something `held`."""
    likelihood, shares = top.turned.likelihood, weights / np.abs(weights).sum()
    lengths = np.linalg.norm(rows := held.combinations @ top.turned.back, axis=1)
    rows, values = rows / lengths[:, None], held.values / lengths
    with np.errstate(all="ignore"):
        # Near the maximum the likelihood is quadratic. Far from it, the model's own start is safer.
        starts = [
            at + metric @ rows.T @ np.linalg.solve(rows @ metric @ rows.T, values - rows @ at)
            for at, metric in ((top.at, top.inverse), (likelihood.start(shares), np.eye(len(top.at))))
        ]
        at = max(starts, key=lambda each: np.nan_to_num(likelihood.sums(each, shares)[0], nan=-np.inf))
        return _climb(top.turned, shares, at, scipy.linalg.null_space(rows)).at


def _climb(turned: Turned, shares: Floats, at: Floats, free: Floats | None = None) -> Maximum:
    """Climb from `at`, along the orthonormal directions that are `free`, by default all."""
    free = np.eye(len(at)) if free is None else free
    sums_at = partial(_sums, turned.likelihood, shares, free)
    if (sums := sums_at(at)) is None:
        raise NoFit("it found no valid starting values")
    roots, vectors = _spectrum(free, sums.information)
    flat = np.abs(roots) <= _FLAT * np.abs(roots).max(initial=1.0)
    invert = partial(_inverse, vectors[:, ~flat])
    length, strides, earlier = np.inf, 0, sums.information
    for now in steps(sums_at, lambda _: np.nan, at, sums, _MAX_ITER, invert):
        length, before = _length(turned.likelihood, now), length
        strides = strides + 1 if now.gain < 1e-10 and length > max(1e-3, before / 2) else 0
        if strides == 2 or (now.within(_TOL) and length < 1e-3):
            break
        earlier = now.sums.information
    roots, vectors = _spectrum(free, now.sums.information)
    lost = np.abs(roots) <= _FLAT * np.abs(roots).max(initial=1.0)
    if strides:  # Each step then takes some two thirds of the information that is left.
        lost |= np.abs(roots) <= np.maximum(_FADED, 0.8 * np.abs(((earlier @ vectors) * vectors).sum(axis=0)))
    if (roots[~lost] < 0).any():
        raise NoFit("it stopped at a point that is no maximum")
    estimable, separated = turned.untouched_by(vectors[:, lost]), lost.sum() > flat.sum()
    inverse = (vectors[:, ~lost] / roots[~lost]) @ vectors[:, ~lost].T
    at = now.at if separated else now.at + now.step
    return Maximum(turned, at, inverse, estimable, bool(separated))


def _sums(likelihood: Likelihood, shares: Floats, free: Floats, at: Floats) -> Sums | None:
    value, score, information = likelihood.sums(at, shares)
    finite = np.isfinite(value + score.sum() + information.sum())
    return Sums(free @ (score @ free), information, 1.0, -2 * float(value)) if finite else None


def _spectrum(directions: Floats, information: Floats) -> tuple[Floats, Floats]:
    roots, vectors = np.linalg.eigh(directions.T @ information @ directions)
    return roots, directions @ vectors


def _inverse(directions: Floats, information: Floats) -> Floats:
    """Invert within some directions. Where the likelihood is not concave, the step still leads uphill."""
    roots, vectors = _spectrum(directions, information)
    return (vectors / np.maximum(np.abs(roots), 1e-15 * np.abs(roots).max(initial=0.0))) @ vectors.T


def _length(likelihood: Likelihood, now: Step) -> float:
    """Return the most that a step moves any row's linear predictor, or any extra, once the gain is small."""
    if now.gain > 1e-8:
        return np.inf
    slopes, extras = np.split(now.step, [likelihood.width - likelihood.extras])
    moves = slopes.reshape(likelihood.equations, len(likelihood.x)) @ likelihood.x
    return float(max(np.abs(moves).max(initial=0.0), np.abs(extras).max(initial=0.0)))
