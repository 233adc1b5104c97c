"""P(n_h > 0) for a plan of one or two stages whose frame is known."""

from typing import Any

import numpy as np
import pandas as pd

from postsurvey._messages import check_choice, counted, listing
from postsurvey._typing import Counts, Floats
from postsurvey.errors import SurveyError
from postsurvey.estimators._occupancy import miss_chances
from postsurvey.sampling import Scheme
from postsurvey.sampling._expected_product import expected_product
from postsurvey.sampling._inputs import read_numbers
from postsurvey.sampling._scheme import law_of

_METHODS = {
    "exact": "exact, from the scheme and its frame",
    "approximate": "approximated by (6.9), as if each PSU's units were drawn with replacement",
}


def occupancy(scheme: Scheme, counts: Counts, m: object = None, *, method: str = "exact") -> pd.Series:
    """Find the chance that a two-stage sample reaches each poststratum, for T_U and T_D.

    It is 1 - sum_s p(s) prod_{j in s} C(M_j - M_hj, m_j)/C(M_j, m_j), which Doss, Hartley and
    Somayajulu (1979) approximate in their (6.9). Samples are not listed where the scheme has a recursion.

    Parameters
    ----------
    scheme : postsurvey.sampling.Scheme
        How the PSUs are drawn.
    counts : DataFrame or array
        M_hj: a row for each PSU in the scheme's order, and a column for each poststratum, as
        ``pd.crosstab(frame["psu"], frame["poststratum"])`` gives.
    m : int, Series or array-like, optional
        The size of the simple random sample within each PSU; a smaller PSU is taken in full. By default
        all are.
    method : {"exact", "approximate"}

    Returns
    -------
    Series
        P(n_h > 0), to pass to ``poststratify(occupancy=...)``. ``attrs["method"]`` says how it was found.

    Examples
    --------
    >>> from postsurvey import sampling, theory
    >>> import pandas as pd
    >>> counts = pd.DataFrame({"young": [2, 1, 0], "old": [1, 3, 4]})
    >>> theory.occupancy(sampling.SRS(3, 2), counts, m=2).round(4).to_dict()
    {'young': 0.8333, 'old': 1.0}
    """
    check_choice("method", method, _METHODS)
    if not isinstance(scheme, Scheme):
        raise SurveyError(f"scheme must come from postsurvey.sampling, not be a {type(scheme).__name__}.")
    table, in_cell = _read_counts(counts, scheme.N)
    taken = in_cell.sum(axis=1) if m is None else _read_taken(m, table.index)
    missed = expected_product(law_of(scheme), miss_chances(in_cell, taken, replace=method == "approximate"))
    result = pd.Series((1 - missed).clip(0, 1) * in_cell.any(axis=0), table.columns, name="occupancy")
    result.attrs["method"] = _METHODS[method]
    return result


def _read_counts(counts: Counts, psus: int) -> tuple[pd.DataFrame, Floats]:
    try:
        table = pd.DataFrame(counts)
        values = table.to_numpy(dtype=float)
    except (TypeError, ValueError):
        raise SurveyError(
            "counts must be a table of numbers, with PSUs as rows and poststrata as columns."
        ) from None
    if len(table) != psus:
        raise SurveyError(
            f"counts has {counted(len(table), 'row')}, but the scheme has {psus:,} PSUs. Give a row for each."
        )
    _check_whole("counts", values, 0)
    return table, values


def _read_taken(m: Any, psus: pd.Index) -> Floats:
    if np.ndim(m) == 0:
        m = [m] * len(psus)
    taken = read_numbers(m.reindex(psus) if isinstance(m, pd.Series) else m, "m")
    if len(taken) != len(psus):
        raise SurveyError(
            f"m has {counted(len(taken), 'value')} for {len(psus):,} PSUs. Give one, or one for each."
        )
    _check_whole("m", taken, 1)
    return taken


def _check_whole(name: str, values: Floats, least: int) -> None:
    if (bad := ~(np.isfinite(values) & (values >= least) & (values == np.rint(values)))).any():
        raise SurveyError(
            f"{name} must hold whole numbers from {least} up, but has {listing(np.unique(values[bad]))}."
        )
