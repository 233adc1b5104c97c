"""What a statistic must provide in order to work with every adjustment and variance method."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from postsurvey._messages import NotApplicable
from postsurvey._typing import Floats, Ints
from postsurvey.variance._scores import Scores


@dataclass(frozen=True, eq=False)
class Linear:
    """Some of one domain's estimates as a regression: their influence is back @ x e, and sum w x z' is I."""

    domain: int
    rows: Ints | slice
    #: For each outcome, where its estimates stand among the statistic's values, and its residuals e.
    places: Ints
    residuals: Iterable[Floats]
    back: Floats
    #: Regressors by rows. An `x` of None is 1. A `z` of None is a total, which fits nothing.
    x: Floats | None
    z: Floats | None


class Statistic(ABC):
    """A function of the weights. Rows outside the analysis come with weight 0.

    Its values run through all the domains for one variable, then for the next.
    """

    @property
    def is_total(self) -> bool:
        """Whether the values are weighted sums, to which a unit without rows in a domain adds zero."""
        return False

    @abstractmethod
    def estimate(self, weights: Floats) -> Floats:
        """Return the values, NaN where undefined. Replicates call this with their own weights."""

    @abstractmethod
    def influence(self, weights: Floats, estimate: Floats) -> Iterator[Scores]:
        """Yield, for each variable in turn, the derivative of its values by each row's weight."""

    def regressions(self, weights: Floats, estimate: Floats) -> Iterator[Linear]:
        """Yield the estimates as regressions, whose leverages a variance can then allow for."""
        raise NotApplicable(
            "variance='bell_mccaffrey' is for totals, means, ratios, proportions and regressions, and for "
            "quantiles with Woodruff's intervals. Use the default variance for this statistic."
        )
