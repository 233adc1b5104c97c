"""Schemes that need no measure of size."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from postsurvey._messages import counted, listing, show
from postsurvey._typing import Ints, Label
from postsurvey.errors import SurveyError
from postsurvey.sampling import _inputs
from postsurvey.sampling._equal import Equal
from postsurvey.sampling._independent import Independent
from postsurvey.sampling._law import positions_by_code
from postsurvey.sampling._listing import merged
from postsurvey.sampling._scheme import Scheme, law_of
from postsurvey.sampling._subsets import positive
from postsurvey.sampling._table import Table


class SRS(Scheme):
    """Simple random sampling without replacement.

    Parameters
    ----------
    N : int
        The number of units in the population.
    n : int
        The sample size.

    Examples
    --------
    >>> from postsurvey import sampling
    >>> sampling.SRS(5, 2).joint[0]
    array([0.4, 0.1, 0.1, 0.1, 0.1])
    """

    _title = "Simple random sampling"

    def __init__(self, N: int, n: int) -> None:
        N = _inputs.read_whole(N, "The population size N", 1)
        self._law = Equal(N, _inputs.read_sample_size(n, N))


class Stratified(Scheme):
    """Independent samples from strata, each by a scheme of its own.

    Parameters
    ----------
    labels : array-like or DataFrame
        The stratum of each unit. The units of a stratum need not be next to each other.
    schemes : dict
        A scheme for each label. Its units are those of the stratum, in the population's order.

    Examples
    --------
    >>> from postsurvey import sampling
    >>> schemes = {"a": sampling.SRS(2, 1), "b": sampling.Sampford([2, 4, 4], 2)}
    >>> sampling.Stratified(list("ababb"), schemes).pi
    array([0.5, 0.4, 0.5, 0.8, 0.8])
    """

    def __init__(self, labels: object, schemes: Mapping[Label, Scheme]) -> None:
        self._strata, levels = _inputs.read_labels(labels, None)
        if not isinstance(schemes, Mapping) or not schemes:
            raise SurveyError(
                "schemes must be a dict with a scheme for each label, such as {'a': SRS(10, 2)}."
            )
        self._levels = levels
        found = _inputs.find_labels(list(schemes), levels, "schemes")
        if len(found) < len(levels):
            lacking = (levels[h] for h in np.setdiff1d(np.arange(len(levels)), found))
            raise SurveyError(f"schemes has no scheme for {listing(lacking)}. Give one for every stratum.")
        given = list(schemes.values())
        self._schemes = tuple(given[k] for k in np.argsort(found))
        strata = positions_by_code(self._strata, len(levels))
        for label, units, scheme in zip(levels, strata, self._schemes, strict=True):
            _check_stratum(label, len(units), scheme)
        self._law = Independent(
            [(units, law_of(each)) for units, each in zip(strata, self._schemes, strict=True)]
        )
        self._title = f"Stratified sampling in {counted(len(levels), 'stratum', 'strata')}"


def _check_stratum(label: Label, N: int, scheme: object) -> None:
    if not isinstance(scheme, Scheme):
        raise SurveyError(f"Stratum {show(label)} needs a scheme, such as SRS({N}, n), not {show(scheme)}.")
    if scheme.N != N:
        raise SurveyError(
            f"Stratum {show(label)} has {counted(N, 'unit')}, but its scheme is for {scheme.N:,}. "
            "Build each scheme from the units of its own stratum."
        )


class Listed(Scheme):
    """Any design of fixed size, given as its samples and their probabilities.

    Parameters
    ----------
    samples : array-like
        A row of positions for each sample. A sample that is listed twice gets the sum of its probabilities.
    probabilities : array-like
        p(s) for each row. They sum to 1.
    N : int
        The number of units in the population.

    Examples
    --------
    >>> from postsurvey import sampling
    >>> sampling.Listed([[0, 1], [1, 2]], [0.25, 0.75], 3).pi
    array([0.25, 1.  , 0.75])
    """

    _title = "A listed design"

    def __init__(self, samples: ArrayLike, probabilities: ArrayLike, N: int) -> None:
        N = _inputs.read_whole(N, "The population size N", 1)
        rows = _inputs.read_positions(samples, N, "samples", 2)
        _inputs.read_sample_size(rows.shape[1], N)
        p = _inputs.read_numbers(probabilities, "probabilities")
        if len(p) != len(rows):
            raise SurveyError(
                f"probabilities has {counted(len(p), 'value')} for {counted(len(rows), 'sample')}. "
                "Give one for each."
            )
        if not (p >= 0).all():
            raise SurveyError(
                f"probabilities cannot be negative or missing, but holds {listing(p[~(p >= 0)])}."
            )
        if abs(p.sum() - 1) > 1e-9:
            raise SurveyError(f"probabilities sums to {show(p.sum())}, not 1. Divide them by their sum.")
        self._law = Table(*merged(*positive(rows, p)), N)


def strata_of(scheme: Scheme) -> tuple[Ints, tuple[Scheme, ...]]:
    """Return each unit's stratum, and each stratum's scheme. Any other scheme is one stratum."""
    if isinstance(scheme, Stratified):
        return scheme._strata, scheme._schemes  # noqa: SLF001 - Variances go stratum by stratum.
    return np.zeros(scheme.N, np.intp), (scheme,)


def stratum_labels(scheme: Stratified) -> list[Label]:
    return scheme._levels  # noqa: SLF001 - A design names its strata by them.
