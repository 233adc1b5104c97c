"""Choosing the alpha of v_alpha, the variance of T_R under Midzuno sampling (matrix thesis, chapter 6)."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from postsurvey._display import Record
from postsurvey._messages import counted, listing
from postsurvey._typing import Floats, Ints
from postsurvey.errors import SurveyError
from postsurvey.sampling import Midzuno
from postsurvey.sampling._inputs import read_values
from postsurvey.tables._codes import object_array
from postsurvey.variance.unequal import _midzuno as kernel

_COLUMNS = ["probability", "lambda_min", "r", "t", "lower", "upper", "widest_lower", "widest_upper"]


class AlphaInterval(Record):
    """The values of alpha that keep v_alpha non-negative, as `alpha_interval` returns them.

    Examples
    --------
    >>> from postsurvey import sampling, theory
    >>> lower, upper = theory.alpha_interval(sampling.Midzuno([3, 4, 5, 7, 10], 3)).widest
    >>> round(lower, 4), round(upper, 4)
    (4.1814, 102.0867)
    """

    def __init__(self, _samples: Ints, _table: Floats) -> None:
        self._samples, self._table = _samples, _table

    @property
    def sufficient(self) -> tuple[float, float] | None:
        """The thesis's (alpha_L, alpha_U), from bounds on the eigenvalues; None if its method finds none."""
        return kernel.intersection(self._table[:, 4:6])

    @property
    def widest(self) -> tuple[float, float] | None:
        """All the alpha for which no sample and no outcome give a negative estimate; None if none do."""
        return kernel.intersection(self._table[:, 6:])

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each sample, as in the thesis's table 6.1, with its widest interval too.

        The limits are missing for a sample that has no such interval.

        Examples
        --------
        >>> from postsurvey import sampling, theory
        >>> list(theory.alpha_interval(sampling.Midzuno([3, 4, 5, 7, 10], 3)).to_frame())
        ['probability', 'lambda_min', 'r', 't', 'lower', 'upper', 'widest_lower', 'widest_upper']
        """
        samples = object_array(list(map(tuple, self._samples.tolist())))
        return pd.DataFrame(
            self._table, pd.Index(samples, name="sample", tupleize_cols=False), _COLUMNS, copy=True
        )

    def _why_none(self, limits: Floats) -> str:
        lower, upper = limits.T
        if (hopeless := np.isnan(lower)).any():
            return (
                f"there is none even for the one sample {listing([tuple(self._samples[hopeless.argmax()])])}"
            )
        first, second = (listing([tuple(self._samples[k])]) for k in (lower.argmax(), upper.argmin()))
        return f"the sample {first} needs at least {lower.max():.6g}, and {second} at most {upper.min():.6g}"

    def _display(self) -> tuple[str, pd.DataFrame | None, Sequence[str]]:
        title = (
            f"Values of alpha that keep v_alpha non-negative in all {counted(len(self._samples), 'sample')}"
        )
        if self.widest is None:
            return title, None, [f"No alpha does: {self._why_none(self._table[:, 6:])}."]
        found, notes = {"widest": self.widest}, []
        if self.sufficient is None:
            notes.append(
                f"The thesis's sufficient condition finds no alpha: {self._why_none(self._table[:, 4:6])}."
            )
        else:
            found = {"sufficient": self.sufficient, **found}
        if not self.widest[0] <= 0 <= self.widest[1]:
            notes.append("0 is outside, so v_RV can be negative.")
        return title, pd.DataFrame(list(found.values()), list(found), ["lower", "upper"]), notes


def alpha_interval(scheme: Midzuno) -> AlphaInterval:
    """Find the alpha for which v_alpha is never negative, whatever the sample and the outcome.

    This needs only the sizes, so it can be done before sampling. Every sample is listed.

    Parameters
    ----------
    scheme : postsurvey.sampling.Midzuno

    Returns
    -------
    AlphaInterval

    Examples
    --------
    >>> from postsurvey import sampling, theory
    >>> theory.alpha_interval(sampling.Midzuno([3, 4, 5, 7, 10], 3))
    Values of alpha that keep v_alpha non-negative in all 10 samples
                 lower   upper
    sufficient  4.1843  101.09
    widest      4.1814  102.09
    Note: 0 is outside, so v_RV can be negative.
    """
    samples, rows = [], []
    for block in _every_sample(scheme):
        spectra = kernel.spectra(block)
        intervals = kernel.sufficient_intervals(*spectra), kernel.widest_intervals(block)
        samples.append(block.samples)
        rows.append(np.column_stack([block.probability, *spectra, *intervals]))
    return AlphaInterval(np.concatenate(samples), np.concatenate(rows))


def efficient_alpha(scheme: Midzuno, y: ArrayLike) -> float:
    """Find the alpha that gives v_alpha the least variance for an outcome, or for a guess at it.

    It may lie outside `alpha_interval`; the nearer end is then the best that stays non-negative.

    Parameters
    ----------
    scheme : postsurvey.sampling.Midzuno
    y : array-like
        The outcome for every unit of the population.

    Returns
    -------
    float
        0 where alpha makes no difference, as when n = 2.

    Examples
    --------
    >>> from postsurvey import sampling, theory
    >>> round(theory.efficient_alpha(sampling.Midzuno([3, 4, 5, 7, 10], 3), [5, 11, 9, 19, 20]), 2)
    67.58
    """
    return kernel.most_efficient(_every_sample(scheme), read_values(y, scheme.N, "y") / scheme.size)


def _every_sample(scheme: Midzuno) -> Iterator[kernel.Block]:
    if not isinstance(scheme, Midzuno):
        raise SurveyError(f"v_alpha is for sampling.Midzuno(size, n), not for a {type(scheme).__name__}.")
    if scheme.n < 2:
        raise SurveyError("v_alpha needs samples of two or more units, and this scheme draws one.")
    kernel.check_listable(scheme.N, scheme.n, "v_RV needs no alpha, and works at any size.")
    return kernel.every_sample(scheme.size, scheme.n, scheme.joint)
