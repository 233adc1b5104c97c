"""The families and links of statsmodels, and what a fit needs to know about each."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from postsurvey._messages import check_choice
from postsurvey._typing import Floats
from postsurvey.errors import SurveyError

_FAMILIES = {
    "gaussian": "Gaussian",
    "binomial": "Binomial",
    "quasibinomial": "Binomial",
    "poisson": "Poisson",
    "quasipoisson": "Poisson",
    "gamma": "Gamma",
    "inverse_gaussian": "InverseGaussian",
}
_LINKS = {
    "identity": "Identity",
    "log": "Log",
    "logit": "Logit",
    "probit": "Probit",
    "cloglog": "CLogLog",
    "cauchit": "Cauchy",
    "sqrt": "Sqrt",
    "inverse": "InversePower",
    "inverse_squared": "InverseSquared",
}


@dataclass(frozen=True, eq=False)
class Family:
    """A family of statsmodels. Design-based errors use no dispersion, so quasi forms are the same."""

    model: Any
    #: The range of the mean, and whether an outcome may equal its ends.
    low: float
    high: float
    closed: bool
    #: Whether the link only approaches the lower and the upper end, so that separation can occur.
    open_ends: tuple[bool, bool]
    #: Whether d mu / d eta is the variance function.
    canonical: bool
    #: Whether it has only the Gamma's variance function, which allows an outcome of 0.
    quasi_gamma: bool = False

    @property
    def name(self) -> str:
        return type(self.model).__name__

    def allows(self, y: Floats) -> Any:
        if self.closed or self.quasi_gamma:
            return (y >= self.low) & (y <= self.high)
        return (y > self.low) & (y < self.high)

    def deviance(self, y: Floats, mu: Floats, weights: Floats) -> float:
        """Return the deviance. Under `quasi_gamma`, a 0 adds 2 log mu, leaving out an infinite constant."""
        if not self.quasi_gamma:
            return float(self.model.deviance(y, mu, weights))
        zero = y == 0
        rest = self.model.deviance(np.where(zero, mu, y), mu, weights)
        return float(rest + 2 * weights[zero] @ np.log(mu[zero]))

    def valid(self, mu: Floats) -> bool:
        """Tell whether fitted means are in range. An end that they only approach may be met by rounding."""
        least, most = mu.min(), mu.max()
        below, above = self.open_ends
        return bool(
            (least > self.low or (below and least == self.low))
            and (most < self.high or (above and most == self.high))
        )


def read_family(family: Any, link: str | None) -> Family:
    """Take a family by name, with a link by name, or a family object of statsmodels."""
    from statsmodels.genmod import families

    links = families.links
    if isinstance(family, type) and issubclass(family, families.Family):
        family = family()
    if not isinstance(family, families.Family):
        family = family.lower() if isinstance(family, str) else family
        check_choice("family", family, _FAMILIES)
        if link is not None:
            check_choice("link", link, _LINKS)
        chosen = None if link is None else getattr(links, _LINKS[link])()
        family = getattr(families, _FAMILIES[family])(check_link=False)
        if (
            chosen is not None
        ):  # Its constructor would warn of links that can leave the range; the fit checks.
            family.link = chosen
    elif link is not None:
        raise SurveyError("A family of statsmodels has its own link. Set it there, or name the family.")
    kind = type(family.link)
    binomial, gaussian = isinstance(family, families.Binomial), isinstance(family, families.Gaussian)
    sigmoid = isinstance(family.link, links.Logit)
    return Family(
        family,
        low=-np.inf if gaussian else 0.0,
        high=1.0 if binomial else np.inf,
        closed=not isinstance(family, families.Gamma | families.InverseGaussian),
        open_ends=(not gaussian and (sigmoid or isinstance(family.link, links.Log)), binomial and sigmoid),
        canonical=(type(family), kind) in ((families.Binomial, links.Logit), (families.Poisson, links.Log)),
        quasi_gamma=isinstance(family, families.Gamma) and getattr(family, "quasi", False),
    )
