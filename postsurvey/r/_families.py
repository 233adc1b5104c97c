"""R's families of generalized linear models. Each gives the statsmodels family with its link."""

from typing import Any

from postsurvey._messages import check_choice
from postsurvey.models._families import read_family

_BY_VARIANCE = {
    "constant": "gaussian",
    "mu(1-mu)": "binomial",
    "mu": "poisson",
    "mu^2": "gamma",
    "mu^3": "inverse_gaussian",
}


def _family(name: str, link: str) -> Any:
    return read_family(name, "inverse_squared" if link == "1/mu^2" else link).model


def gaussian(link: str = "identity") -> Any:
    """Return the Gaussian family, for `svyglm`.

    Examples
    --------
    >>> from postsurvey import r
    >>> type(r.gaussian().link).__name__
    'Identity'
    """
    return _family("gaussian", link)


def binomial(link: str = "logit") -> Any:
    """Return the binomial family, for `svyglm`.

    Examples
    --------
    >>> from postsurvey import r
    >>> type(r.binomial().link).__name__
    'Logit'
    """
    return _family("binomial", link)


def quasibinomial(link: str = "logit") -> Any:
    """Return the quasi-binomial family, whose design-based fit is the binomial's, for `svyglm`.

    Examples
    --------
    >>> from postsurvey import r
    >>> type(r.quasibinomial().link).__name__
    'Logit'
    """
    return _family("binomial", link)


def poisson(link: str = "log") -> Any:
    """Return the Poisson family, for `svyglm`.

    Examples
    --------
    >>> from postsurvey import r
    >>> type(r.poisson().link).__name__
    'Log'
    """
    return _family("poisson", link)


def quasipoisson(link: str = "log") -> Any:
    """Return the quasi-Poisson family, whose design-based fit is the Poisson's, for `svyglm`.

    Examples
    --------
    >>> from postsurvey import r
    >>> type(r.quasipoisson().link).__name__
    'Log'
    """
    return _family("poisson", link)


def Gamma(link: str = "inverse") -> Any:
    """Return the gamma family, for `svyglm`.

    Examples
    --------
    >>> from postsurvey import r
    >>> type(r.Gamma().link).__name__
    'InversePower'
    """
    return _family("gamma", link)


def inverse_gaussian(link: str = "1/mu^2") -> Any:
    """Return the inverse Gaussian family, for `svyglm`.

    Examples
    --------
    >>> from postsurvey import r
    >>> type(r.inverse_gaussian().link).__name__
    'InverseSquared'
    """
    return _family("inverse_gaussian", link)


def quasi(link: str = "identity", variance: str = "constant") -> Any:
    """Return the family with a given variance function, such as ``"mu"`` or ``"mu^2"``, for `svyglm`.

    Examples
    --------
    >>> from postsurvey import r
    >>> type(r.quasi(link="log", variance="mu^2")).__name__
    'Gamma'
    """
    variance = str(variance).replace(" ", "")
    check_choice("variance", variance, _BY_VARIANCE)
    family = _family(_BY_VARIANCE[variance], link)
    family.quasi = True  # Unlike Gamma(), it takes an outcome of 0.
    return family
