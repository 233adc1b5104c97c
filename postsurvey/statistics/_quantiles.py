"""Quantiles by domain, under the nine rules of Hyndman and Fan (1996), with Woodruff's intervals."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise, product
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from postsurvey._limits import check_cost
from postsurvey._messages import check_choice, listing, show
from postsurvey._typing import Bools, Floats, Ints, Label, Spec
from postsurvey.core._analysis import analyse, check_estimates
from postsurvey.core._reading import Scope, outcome_terms, read_numbers, read_scope
from postsurvey.core._scores import Scores
from postsurvey.core._state import State
from postsurvey.core._statistic import Indicator, One, Ratios, Statistic
from postsurvey.errors import SurveyError
from postsurvey.results._figures import Figures, critical_values
from postsurvey.statistics._cautions import cautioned
from postsurvey.statistics._proportions import Proportions
from postsurvey.tables._sums import group_sums

#: Quantiles from ascending values, their weights (non-zero, adding to 1) and the shares wanted.
QuantileRule: TypeAlias = Callable[[Floats, Floats, Floats], Floats]

_EPSILON = float(np.finfo(float).eps)
#: Each interval for a quantile, with the interval for a proportion that it inverts.
QUANTILE_INTERVALS = {"woodruff": "wald", "logit": "logit", "korn_graubard": "korn_graubard", "direct": ""}


def stepped(values: Floats, weights: Floats, shares: Floats, at_tie: Callable[[Ints], Any]) -> Floats:
    """Return the least value whose cumulative weight C_k reaches each share.

    Where C_k is exactly the share, `at_tie(k)` says how far to move on to the next value.
    """
    reached, last = _cumulative(weights), len(values) - 1
    rounding = (len(values) + 4) * _EPSILON
    k = np.minimum(np.searchsorted(reached, shares - rounding), last)
    onward = np.where(reached[k] <= shares + rounding, at_tie(k + 1), 0.0)
    return values[k] * (1 - onward) + values[np.minimum(k + 1, last)] * onward


def nearest(values: Floats, weights: Floats, shares: Floats) -> Floats:
    """Return the value whose C_k is nearest to each share; of two, that with k even."""
    midpoints = np.cumsum(weights) + np.append(weights[1:], 1.0) / 2
    return stepped(values, np.diff(midpoints, prepend=0.0), shares, lambda k: k % 2)


def interpolated(values: Floats, weights: Floats, shares: Floats, a: float, b: float) -> Floats:
    """Interpolate between the points ((C_k - a w_k) / (1 + (1 - a - b) w_n), y_k)."""
    if len(values) == 1:
        return np.full(len(shares), values[0])
    positions = (np.cumsum(weights) - a * weights) / (1 + (1 - a - b) * weights[-1])
    return np.interp(shares, np.maximum.accumulate(positions), values)


def _cumulative(weights: Floats) -> Floats:
    """Return the running sum, kept from falling where calibration has left a weight negative."""
    sums = np.cumsum(weights)
    return sums if weights.min() > 0 else np.maximum.accumulate(sums)


def _stay(k: Ints) -> float:
    return 0.0


def _halfway(k: Ints) -> float:
    return 0.5


QUANTILE_RULES: dict[str, QuantileRule] = {
    "math": partial(stepped, at_tie=_stay),
    "school": partial(stepped, at_tie=_halfway),
    "hf1": partial(stepped, at_tie=_stay),
    "hf2": partial(stepped, at_tie=_halfway),
    "hf3": nearest,
    "hf4": partial(interpolated, a=0, b=1),
    "hf5": partial(interpolated, a=1 / 2, b=1 / 2),
    "hf6": partial(interpolated, a=0, b=0),
    "hf7": partial(interpolated, a=1, b=1),
    "hf8": partial(interpolated, a=1 / 3, b=1 / 3),
    "hf9": partial(interpolated, a=3 / 8, b=3 / 8),
}


@dataclass(frozen=True, eq=False)
class Ranking:
    """One variable's rows in ascending order within each domain."""

    values: Floats
    rows: Ints
    #: Where each domain starts among `rows`, and where the last one ends.
    bounds: Ints

    @classmethod
    def of(
        cls, values: Floats, inside: Bools | None, domain: Ints | None, sizes: Ints, rule: QuantileRule
    ) -> "Ranking":
        """Sort the rows. Equal values keep the order of the data if the rule can tell."""
        kind: Any = None if getattr(rule, "keywords", {}).get("at_tie") in (_stay, _halfway) else "stable"
        rows = np.argsort(values if inside is None else values[inside], kind=kind)
        rows = rows if inside is None else np.flatnonzero(inside)[rows]
        if domain is not None:
            small = domain.astype(np.min_scalar_type(len(sizes)))
            rows = rows[np.argsort(small[rows], kind="stable")]
        return cls(values, rows, np.r_[0, np.cumsum(sizes)])

    def quantiles(self, weights: Floats, shares: Floats, rule: QuantileRule) -> Floats:
        """Return a quantile for each of `shares`, which has a row per domain; NaN outside [0, 1]."""
        found = np.full(shares.shape, np.nan)
        all_values, all_weights = self.values[self.rows], weights[self.rows]
        for domain, (start, stop) in enumerate(pairwise(self.bounds)):
            values, mass = all_values[start:stop], all_weights[start:stop]
            if not mass.all():
                values, mass = values[mass != 0], mass[mass != 0]
            if (total := mass.sum()) > 0:
                found[domain] = rule(values, mass / total, shares[domain])
        return np.where((shares >= -1e-12) & (shares <= 1 + 1e-12), found, np.nan)


@dataclass(frozen=True, eq=False)
class Quantiles(Statistic):
    """Each variable's quantiles, with influence (F(q) - [y <= q]) / (N f(q)).

    The density f is a difference quotient over p +- 1.96 sqrt(p (1 - p) / n).
    """

    rankings: tuple[Ranking, ...]
    shares: Floats
    rule: QuantileRule
    domain: Ints | None = None
    domains: int = 1

    def at(self, weights: Floats, shares: Floats) -> Floats:
        """Return the quantiles at other shares. Both are domains by variables by shares."""
        found = [each.quantiles(weights, shares[:, k], self.rule) for k, each in enumerate(self.rankings)]
        return np.stack(found, axis=1)

    @property
    def grid(self) -> Floats:
        """The shares wanted, as domains by variables by shares."""
        return np.broadcast_to(self.shares, (self.domains, len(self.rankings), len(self.shares)))

    def estimate(self, weights: Floats) -> Floats:
        return self.at(weights, self.grid).reshape(self.domains, -1).T.ravel()

    def below(self, estimate: Floats) -> Iterator[Bools]:
        """Yield, for each variable and share, the rows at or below their domain's quantile."""
        for k, quantile in enumerate(estimate.reshape(-1, self.domains)):
            yield self.rankings[k // len(self.shares)].values <= self._to_rows(quantile)

    def influence(self, weights: Floats, estimate: Floats) -> Iterator[Scores]:
        counts = np.maximum(np.diff(self.rankings[0].bounds), 1)[:, None, None]
        reach = 1.96 * np.sqrt(self.grid * (1 - self.grid) / counts) + 1 / counts
        low, high = np.maximum(self.grid - reach, 0), np.minimum(self.grid + reach, 1)
        spreads = np.nan_to_num((self.at(weights, high) - self.at(weights, low)) / (high - low))
        sizes = group_sums(weights, self.domain, self.domains)
        sizes = np.where(sizes == 0, np.inf, sizes)
        for below, spread in zip(self.below(estimate), spreads.reshape(self.domains, -1).T, strict=True):
            share = group_sums(weights * below, self.domain, self.domains) / sizes
            yield Scores(
                (self._to_rows(share) - below) * self._to_rows(spread / sizes), self.domain, self.domains
            )

    def _to_rows(self, by_domain: Floats) -> Floats:
        return by_domain if self.domain is None else by_domain.take(self.domain)


def quantiles(
    state: State,
    formula: Spec | None,
    q: ArrayLike,
    by: Spec | None,
    variance: str | None,
    dropna: bool,
    rule: str,
    interval: str,
) -> Figures:
    """Estimate quantiles. A standard error is the width of the 95% interval, over 2 t."""
    check_choice("rule", rule, QUANTILE_RULES)
    check_choice("interval", interval, QUANTILE_INTERVALS)
    statistic, scope, names = read_quantiles(state, formula, q, by, dropna, QUANTILE_RULES[rule])
    labels: list[Any] = list(product(names, statistic.shares.tolist())) if np.ndim(q) else names
    levels: tuple[str, ...] | None = ("variable", "quantile") if np.ndim(q) else None
    title = "Quantile" if np.ndim(q) else "Median" if q == 0.5 else f"Quantile {show(q)}"
    if levels and scope.domains is not None and len(names) == 1:
        labels, levels, title = [each[1:] for each in labels], levels[1:], f"Quantile of {names[0]}"
    if interval == "direct":
        result = analyse(state, statistic, scope, title, labels, variance, levels)
        caution = "The jackknife is not consistent for a quantile. Use interval='woodruff'."
        return cautioned(result, caution) if result.method == "jackknife" else result
    weights = state.weights_within(scope.inside)
    values = statistic.estimate(weights)
    below = tuple((Indicator(each.view(np.int8), 1), One()) for each in statistic.below(values))
    shares = analyse(state, Ratios(below, scope.codes, scope.width), scope, title, labels, variance, levels)
    known = Proportions(shares.values, shares.errors, np.repeat(scope.sizes(len(weights)), len(labels)))
    limits = partial(inverted, statistic, weights, partial(known.limits, QUANTILE_INTERVALS[interval]))
    return woodruff(shares, values.reshape(-1, scope.width).T.ravel(), limits, 0.95)


def read_quantiles(
    state: State, formula: Spec | None, q: ArrayLike, by: Spec | None, dropna: bool, rule: QuantileRule
) -> tuple[Quantiles, Scope, list[Label]]:
    """Return the statistic, its scope and the names of its variables."""
    try:
        shares = np.atleast_1d(np.asarray(q, dtype=float))
    except (TypeError, ValueError):
        shares = np.array([np.nan])
    if shares.ndim > 1 or not len(shares) or not ((shares >= 0) & (shares <= 1)).all():
        raise SurveyError(f"q={q!r:.100} must be a number from 0 to 1, such as 0.5, or a list of them.")
    terms = outcome_terms(state, formula)
    numbers, scope = read_numbers(state, terms, read_scope(state, by, dropna), dropna, "A quantile")
    count, rows = len(numbers) * len(shares), state.columns.rows
    check_estimates(count, scope.width, rows)
    check_cost(f"Estimating {count:,} quantiles", "Ask for fewer at a time.", numbers=count * rows // 8)
    sizes = scope.sizes(rows)
    rankings = tuple(Ranking.of(each, scope.inside, scope.codes, sizes, rule) for each in numbers.values())
    return Quantiles(rankings, shares, rule, scope.codes, scope.width), scope, list(numbers)


def inverted(
    statistic: Quantiles, weights: Floats, limits: Any, level: float, df: float | Floats
) -> tuple[Floats, Floats]:
    """Return the quantiles at the limits for the share at or below each estimate (Woodruff 1952)."""
    both = np.concatenate([each.reshape(statistic.grid.shape) for each in limits(level, df)], axis=2)
    lower, upper = np.split(statistic.at(weights, both), 2, axis=2)
    return lower.ravel(), upper.ravel()


def woodruff(shares: Figures, values: Floats, limits: Any, level: float) -> Figures:
    """Turn estimated shares into quantiles, which keep the shares' correlations and design effects."""
    lower, upper = limits(level, shares.freedom)
    critical = critical_values(level, shares.freedom)
    errors = (upper - lower) / (2 * critical)
    stretch = errors / np.where(shares.errors > 0, shares.errors, np.inf)
    result = replace(shares.stretched(values, stretch), variances=errors**2, interval=limits)
    if (unbounded := np.isnan(errors) & ~np.isnan(shares.errors * critical)).any():
        result = cautioned(
            result,
            f"The interval for {listing(shares.index[unbounded])} reaches past the sample's values, so it "
            "lacks a limit and a standard error. Use a less extreme quantile, or a larger domain.",
        )
    if (flat := errors == 0).any():
        result = cautioned(
            result,
            f"The interval for {listing(shares.index[flat])} has no width, as when the quantile is the "
            "largest value or many rows share it. Its standard error of zero means nothing.",
        )
    return result
