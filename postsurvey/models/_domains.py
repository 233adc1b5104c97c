"""A model's coefficients as a statistic, fitted apart in each domain."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np

from postsurvey._messages import listing
from postsurvey._typing import Bools, Floats, Ints
from postsurvey.core._scores import Scores
from postsurvey.core._statistic import Statistic
from postsurvey.tables._sums import split_by


@dataclass(frozen=True, eq=False)
class DomainFit(ABC):
    """A model on one domain's rows (None for all), and how it fared with some weights."""

    rows: Ints | None

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The numbers of coefficients and of rows."""

    @abstractmethod
    def refit(self, weights: Floats) -> Self:
        """Fit again. There is a weight for every row of the design."""

    @abstractmethod
    def values(self) -> Floats:
        """Return the coefficients, with NaN for any that has no finite, unique value."""

    @abstractmethod
    def influence(self, which: slice) -> Floats:
        """Return some coefficients' derivatives by the weight of each of the domain's rows."""

    @abstractmethod
    def trouble(self, names: list[str]) -> str:
        """Say why some coefficient has no value, or nothing."""

    @abstractmethod
    def keeping(self, columns: Bools) -> Self:
        """Return the model with only some of its predictors' columns, not yet fitted."""

    def counted(self, weights: Floats) -> int:
        """Count the rows that bear on the fit."""
        return int(np.count_nonzero(self.own(weights)))

    def own(self, weights: Floats) -> Floats:
        return weights if self.rows is None else weights[self.rows]


class Held(NamedTuple):
    """Linear combinations of the coefficients, a row each, and the values at which they are held."""

    combinations: Floats
    values: Floats


@dataclass(frozen=True, eq=False)
class LikelihoodFit(DomainFit):
    """A fit that has a deviance. `weights` are those of its rows, on any scale."""

    @abstractmethod
    def deviance(self, weights: Floats, held: Held | None = None) -> float:
        """Return the least deviance, or the least with something `held`. NaN if there is none."""

    @abstractmethod
    def inverse_information(self) -> Floats:
        """Return A^-1, for the weights as they were given to `refit`."""

    @property
    @abstractmethod
    def discrete(self) -> bool:
        """Whether the likelihood is a probability, so that it is at most 1."""


Kind = TypeVar("Kind", bound=DomainFit)


@dataclass(frozen=True, eq=False)
class Coefficients(Statistic, Generic[Kind]):
    """Each coefficient in every domain. A replicate starts from the full sample's fit."""

    parts: tuple[Kind, ...]
    #: The weights on which `parts` were fitted.
    weights: Floats
    domain: Ints | None

    @classmethod
    def of(
        cls,
        unfitted: Callable[[Ints | None], Kind],
        weights: Floats,
        inside: Bools | None,
        domain: Ints | None,
        domains: int,
    ) -> Self:
        if inside is None and domain is None:
            return cls((unfitted(None).refit(weights),), weights, None)
        rows = np.arange(len(weights)) if inside is None else np.flatnonzero(inside)
        groups = [rows] if domain is None else split_by(rows, domain[rows], domains)
        return cls(tuple(unfitted(each).refit(weights) for each in groups), weights, domain)

    @property
    def products(self) -> int:
        return sum(2 * part.shape[0] ** 2 * part.shape[1] for part in self.parts)

    def parts_at(self, weights: Floats) -> tuple[Kind, ...]:
        if weights is self.weights or np.array_equal(weights, self.weights):
            return self.parts
        return tuple(part.refit(weights) for part in self.parts)

    def estimate(self, weights: Floats) -> Floats:
        return np.column_stack([part.values() for part in self.parts_at(weights)]).ravel()

    def influence(self, weights: Floats, estimate: Floats) -> Iterator[Scores]:
        parts = self.parts_at(weights)
        for which in self.batches(parts[0].shape[0], len(weights)):
            if parts[0].rows is None:
                values = parts[0].influence(which)
            else:
                values = np.zeros((which.stop - which.start, len(weights)))
                for part in parts:
                    values[:, part.rows] = part.influence(which)
            yield from (Scores(each, self.domain, len(parts)) for each in values)

    def batches(self, coefficients: int, rows: int) -> Iterator[slice]:
        """Yield the coefficients whose influence values are made together."""
        yield slice(0, coefficients)


def collinearity(names: Sequence[str], aliased: dict[int, Ints], constant: bool = False) -> str:
    """Say which columns are combinations of which. With `constant`, they may also involve one."""
    phrases = [
        f"{names[column]!r} is a combination of {listing(names[k] for k in others)}"
        if len(others)
        else f"{names[column]!r} is {'the same' if constant else 'zero'} in every row"
        for column, others in aliased.items()
    ]
    more = f", and {len(phrases) - 3:,} more" if len(phrases) > 3 else ""
    return f"its terms are collinear: {'; '.join(phrases[:3])}{more}. Remove a term, or merge levels"
