"""R's direct standardization, which is a poststratification to the native one's counts."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from postsurvey._messages import counted, listing
from postsurvey._typing import Spec
from postsurvey.core._holder import Design, state_of, with_state
from postsurvey.core._reading import Scope
from postsurvey.core._state import State
from postsurvey.errors import SurveyError
from postsurvey.formula._syntax import deparse
from postsurvey.r._arguments import ported
from postsurvey.r._variables import labels_of, nodes_of, observed
from postsurvey.r._view import read_design, reading_r
from postsurvey.r._weighting import postStratify
from postsurvey.weighting._standardize import read_standard


@ported
def svystandardize(
    design: Design,
    by: Spec,
    over: Spec = "~1",
    population: Any = None,
    excluding_missing: Spec | None = None,
) -> Design:
    """Give each group of `over` the population's distribution of `by`.

    As in R, the groups' sizes then count as known, and rows that are left out later are not made up for.

    Parameters
    ----------
    design : SurveyDesign
    by, over : formula
    population : array, Series or dict
        Counts or shares in the order of the levels, with the first variable varying fastest; or by label.
    excluding_missing : formula, optional
        Leave out the rows that lack these variables first.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"g": list("abab")}))
    >>> r.weights(r.svystandardize(d, by="~g", over="~1", population=[3, 1])).tolist()
    [15.0, 5.0, 15.0, 5.0]
    """
    view = reading_r(read_design(design))
    if excluding_missing is not None:
        inside = observed(view, excluding_missing, Scope(view.inside)).inside
        design = with_state(design, replace(state_of(design), inside=inside))
        view = reading_r(state_of(design))
    view.chain_to_adjust()
    standard = read_standard(view, by, _by_label(view, by, population), over)
    cells, known = standard.cells.groups, standard.standard.known
    counts = np.outer(standard.table(view.chain.weights).sum(axis=1), known / known.sum())
    return postStratify(design, list(cells.names), pd.Series(counts.ravel(), cells.index()), partial=True)


def _by_label(view: State, by: Spec, population: Any) -> Any:
    if isinstance(population, Mapping | pd.DataFrame) or (
        isinstance(population, pd.Series) and not isinstance(population.index, pd.RangeIndex)
    ):
        return population
    levels = {deparse(node): labels_of(view, node).levels.tolist() for node in nodes_of(view, by)}
    labels = [each[::-1] for each in product(*reversed(levels.values()))]
    if len(values := np.ravel([] if population is None else population, order="F")) != len(labels):
        raise SurveyError(
            f"population= has {counted(len(values), 'number')}, but {listing(levels)} has "
            f"{counted(len(labels), 'level')}: {listing(labels)}. Give one for each."
        )
    return dict(zip(labels if len(levels) > 1 else [each[0] for each in labels], values, strict=True))
