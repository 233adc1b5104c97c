"""A design's totals, means and ratios."""

from collections.abc import Callable
from functools import partial

import numpy as np

from postsurvey._typing import Floats, Spec
from postsurvey.design._analysis import analyse
from postsurvey.design._base import DesignBase
from postsurvey.design._outcomes import outcome_terms, read_variables
from postsurvey.design._scope import Scope, read_scope
from postsurvey.errors import SurveyError
from postsurvey.formula._terms import Term
from postsurvey.results import Estimate
from postsurvey.statistics._ratios import One, Ratios


class Descriptive(DesignBase):
    def total(
        self,
        formula: Spec | None = None,
        by: Spec | None = None,
        variance: str | None = None,
        dropna: bool = False,
    ) -> Estimate:
        """Estimate population totals.

        Parameters
        ----------
        formula : str or list of str, optional
            The variables, such as ``"~income + I(age > 64)"``; by default the outcome given to
            `poststratify`. A boolean gives the count of True, and a categorical or text variable a
            count for each level, named ``variable=level``.
        by : str or list of str, optional
            Variables whose crossed levels are domains.
        variance : str, optional
            The variance method. docs/methods.md lists them. The default is ``"linearization"``,
            or ``"jackknife_linearization"`` after an adjustment.
        dropna : bool
            Estimate for the rows that have every variable, as a domain. Otherwise a missing
            value is an error.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import pandas as pd, postsurvey as ps
        >>> frame = pd.DataFrame({"y": [3, 8, 4, 10], "g": list("abab"), "w": 10})
        >>> ps.SurveyDesign(frame, weights="w").total("~y + g").estimate.to_dict()
        {'y': 250.0, 'g=a': 20.0, 'g=b': 20.0}
        """
        return self._summed("total", formula, by, variance, dropna)

    def mean(
        self,
        formula: Spec | None = None,
        by: Spec | None = None,
        variance: str | None = None,
        dropna: bool = False,
    ) -> Estimate:
        """Estimate population means; for boolean and categorical variables, proportions.

        Parameters
        ----------
        formula, by, variance, dropna
            As for `total`.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import pandas as pd, postsurvey as ps
        >>> frame = pd.DataFrame({"y": [3, 8, 4, 10], "g": list("abab"), "w": 10})
        >>> ps.SurveyDesign(frame, weights="w").mean("~y", by="~g").estimate.to_dict()
        {'a': 3.5, 'b': 9.0}
        """
        return self._summed("mean", formula, by, variance, dropna)

    def ratio(
        self,
        numerator: Spec | None,
        denominator: Spec,
        by: Spec | None = None,
        variance: str | None = None,
        dropna: bool = False,
    ) -> Estimate:
        """Estimate ratios of totals: every numerator over every denominator.

        Parameters
        ----------
        numerator, denominator : str or list of str
            The variables. A ratio is named ``numerator/denominator``.
        by, variance, dropna
            As for `total`.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import pandas as pd, postsurvey as ps
        >>> frame = pd.DataFrame({"rent": [3, 8, 4, 10], "income": [10, 30, 20, 40]})
        >>> ps.SurveyDesign(frame).ratio("~rent", "~income").estimate.to_dict()
        {'rent/income': 0.25}
        """
        above, below = outcome_terms(self, numerator), outcome_terms(self, denominator)
        variables, scope = read_variables(self, above + below, read_scope(self, by, dropna), dropna)
        ys = [each for variable in variables[: len(above)] for each in variable.measures()]
        xs = [each for variable in variables[len(above) :] for each in variable.measures()]
        statistic = Ratios(tuple((y, x) for _, x in xs for _, y in ys), scope.codes, scope.width)
        names = [f"{y}/{x}" for x, _ in xs for y, _ in ys]
        return analyse(self, statistic, scope, "Ratio", names, variance)

    def _summed(
        self,
        statistic: str,
        formula: Spec | None,
        by: Spec | None,
        variance: str | None,
        dropna: bool,
    ) -> Estimate:
        return prepared(self, outcome_terms(self, formula), statistic, read_scope(self, by, dropna), dropna)(
            variance
        )


def prepared(
    design: DesignBase, terms: tuple[Term, ...], statistic: str, scope: Scope, dropna: bool = False
) -> Callable[[str | None], Estimate]:
    """Read the variables of a "total" or "mean", and return it as a function of the variance method."""
    variables, scope = read_variables(design, terms, scope, dropna)
    measures = [(*each, variable.is_number) for variable in variables for each in variable.measures()]
    if not measures:
        raise SurveyError(f"Column {variables[0].name!r} is missing in every row.")
    names, values, numeric = zip(*measures, strict=True)
    size = _known_size(design, scope) if statistic == "mean" else None
    if statistic == "mean" and size is None and _known_size(design, Scope(design._active, scope.domains)):
        scope = scope.keeping(
            None, "With rows left out, the mean is over the sum of the weights, not the known N."
        )
    summed = [statistic == "total" or (size is not None and each) for each in numeric]
    pairs = tuple((y, None if whole else One()) for y, whole in zip(values, summed, strict=True))
    run = partial(analyse, design, Ratios(pairs, scope.codes, scope.width), scope, statistic.title(), names)
    return run if size is None else partial(_scaled, run, np.where(summed, 1 / size, 1.0))


def _known_size(design: DesignBase, scope: Scope) -> float | None:
    """Return the N that a ratio estimator's total is divided by, if the scope is the whole population."""
    chain = design._chain
    if chain.size is None or scope.width > 1:
        return None
    return chain.size if scope.inside is None or not chain.weights[~scope.inside].any() else None


def _scaled(run: Callable[[str | None], Estimate], factors: Floats, variance: str | None) -> Estimate:
    result = run(variance)
    return result._stretched(result._values * factors, factors)
