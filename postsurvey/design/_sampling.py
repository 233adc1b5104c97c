"""How a sample was drawn: the part of a design that decides which variances it can have."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from postsurvey._messages import NotApplicable
from postsurvey._typing import Bools, Floats, Ints
from postsurvey.estimators._occupancy import approximate_occupancy
from postsurvey.results._freedom import Freedom
from postsurvey.statistics._statistic import Statistic
from postsurvey.tables._codes import Groups
from postsurvey.tables._population import Cells
from postsurvey.variance._form import Form
from postsurvey.variance._scores import Scores
from postsurvey.variance._support import Support

if TYPE_CHECKING:
    from postsurvey.design._base import DesignBase
    from postsurvey.design._frame import Frame
    from postsurvey.design._poststrata import Request
    from postsurvey.estimators._rules import Rule


@dataclass(frozen=True, eq=False)
class Job:
    """A statistic that has been estimated on a design and now needs a variance."""

    design: "DesignBase"
    statistic: Statistic
    #: The rows that the analysis uses (None for all), and the final weights, 0 outside them.
    inside: Bools | None
    weights: Floats
    estimate: Floats

    def influences(self) -> Iterator[Scores]:
        """Yield the statistic's influence values, zero outside the analysis."""
        return (each.within(self.inside) for each in self.statistic.influence(self.weights, self.estimate))


@dataclass(frozen=True, eq=False)
class Spread:
    """What a variance method returns. `covariance` is called on demand, and must pickle."""

    variances: Floats
    covariance: Callable[[], Floats] | None
    #: Reasons not to trust the numbers, which are warned of, and plain remarks, which are not.
    cautions: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    #: The method's own degrees of freedom, NaN where it leaves them to counting.
    freedom: Freedom | None = None

    def plus(self, other: "Spread") -> "Spread":
        """Add an independent part of the variance."""
        covariance = self.covariance and other.covariance and partial(_sum, self.covariance, other.covariance)
        return replace(self, variances=self.variances + other.variances, covariance=covariance)


def _sum(first: Callable[[], Floats], second: Callable[[], Floats]) -> Floats:
    return first() + second()


Method: TypeAlias = Callable[[Job], Spread]


@dataclass(frozen=True)
class Settings:
    """What `with_variance` has chosen for the methods that leave a choice."""

    kurtosis: float | None = None
    alpha: float | None = None
    version: str = "unbiased"


class Sampling(ABC):
    """Strata and clusters, replicate weights, or a known scheme."""

    #: The labels of the first-stage strata and of each stage's clusters, where there are any.
    strata: Groups | None = None
    clusters: tuple[Groups, ...] = ()
    #: The population that the sample was drawn from, if it is known.
    frame: "Frame | None" = None
    settings = Settings()
    #: If not, every figure stays as it was computed, and degrees of freedom are PSUs less strata, certain
    #: or not, for all domains alike.
    guarded = True
    #: Why the design has no variance at all, if it has none.
    no_variance = ""

    @abstractmethod
    def methods(self, design: "DesignBase") -> Mapping[str, Method]:
        """Return the variance methods that this design supports, by name."""

    @abstractmethod
    def default_method(self, design: "DesignBase") -> str: ...

    @abstractmethod
    def degf(self, active: Bools | None) -> int:
        """Return the PSUs less the strata of the active rows, certain or not; None is all rows."""

    @abstractmethod
    def support(self, design: "DesignBase", inside: Bools | None, codes: Ints | None, width: int) -> Support:
        """Return what the variance rests on in each domain of the rows `inside`."""

    @abstractmethod
    def design_degf(self, design: "DesignBase") -> int:
        """Return the degrees of freedom of a design's active rows."""

    @abstractmethod
    def describe(self) -> list[str]:
        """Return the first lines of the design's summary."""

    def require_variance(self, what: str) -> None:
        """Refuse something that needs a variance, if the design's estimator has none."""
        if self.no_variance:
            raise NotApplicable(f"{what} is not available. {self.no_variance}")

    def tabulated(self, design: "DesignBase") -> list[str]:
        """Return the methods that the table of estimators shows."""
        return list(self.methods(design))

    def ignorable(self, rule: "Rule", request: "Request", weights: Floats) -> bool:
        """Tell whether an estimator that ignores the weights gives what it would with them."""
        if rule.assumes_pps:
            assert request.auxiliary is not None
            weights = weights * request.auxiliary.values[:, 0]
        if rule.if_empty is None:
            return all_equal(weights)
        groups = request.cells.groups
        means = np.bincount(groups.codes, weights, groups.size) / np.maximum(groups.counts, 1)
        return all_equal(weights / np.where(means == 0, 1.0, means)[groups.codes])

    def justifies(self, rule: "Rule", request: "Request") -> bool:
        """Tell whether the scheme makes an estimator unbiased although it ignores the weights."""
        return False

    @property
    def later_stages_add(self) -> bool:
        """Whether stages after the first add to the linearization variance, as no replicate can."""
        return False

    def form(self) -> Form:
        """Return the variance of a total of weighted scores, for the linearization methods."""
        raise NotApplicable("This design has no linearization variance.")

    def is_srs(self, weights: Floats) -> bool:
        """Tell whether the rows of non-zero weight are a simple random sample."""
        return False

    def occupancy(self, design: "DesignBase", cells: Cells) -> tuple[Floats, str]:
        """Return P(n_h > 0) for each poststratum, and a phrase that says how it was found."""
        return self.approximate_occupancy(cells)

    def approximate_occupancy(self, cells: Cells) -> tuple[Floats, str]:
        n = int(cells.groups.counts.sum())
        return approximate_occupancy(cells.known, n), "approximated by (6.9), as 1 - (1 - N_h/N)^n"

    def confined(self, cells: Cells, active: Bools | None) -> Bools:
        """Return the poststrata whose own variation the variance cannot see."""
        return (cells.groups.counts == 1) & (cells.known > 1)

    def finest(self) -> tuple[Ints | None, Bools | None]:
        """Return each row's smallest unit that the variance sees (None: itself), and those that vary."""
        return None, None

    def fractions(self) -> Floats:
        """Return the sampling fraction by which the linearization variance corrects each row."""
        return np.zeros(1)

    def population_size(self) -> float | None:
        """Return the number of rows in the population, if the design knows it."""
        return None if self.frame is None else self.frame.columns.rows

    def least_weight(self, base: Floats) -> float:
        """Return the least design weight above zero."""
        return float(base.min() or base[base > 0].min())


def all_equal(values: Floats) -> bool:
    """Tell whether the non-zero values are equal, up to the rounding of published weights."""
    sizes = values[values != 0]
    return bool(sizes.max() - sizes.min() <= 1e-6 * abs(sizes.max()))
