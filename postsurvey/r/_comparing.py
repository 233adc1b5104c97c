"""R's tests of a model's terms, and its measures of fit."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from postsurvey._display import Record, display_of
from postsurvey._messages import listing, warn
from postsurvey._typing import Floats, Spec
from postsurvey.errors import SurveyError
from postsurvey.formula._terms import Term, term_name
from postsurvey.models._compare import TITLES, nested, picked, term_rows
from postsurvey.models._deviance import Deviance
from postsurvey.models._fitting import Sourced
from postsurvey.models._nesting import constraints, extra_terms, rows_note, sequence
from postsurvey.r._arguments import choose, ported, unsupported
from postsurvey.r._fits import residual_df, scaled_deviance, single_fit
from postsurvey.r._loglinear import Svyloglin, loglinear_test
from postsurvey.r._results import Components
from postsurvey.results import GLMFit
from postsurvey.results._figures import read_df
from postsurvey.results._fit import term_tests, wald_test
from postsurvey.results._hypothesis import Outcome
from postsurvey.results._quadratic_forms import exact_tail, saddlepoint_tail, satterthwaite_tail

_METHODS = {"Wald": "wald", "WorkingWald": "working_wald", "LRT": "lrt"}
_TAILS = {"saddlepoint": saddlepoint_tail, "integration": exact_tail, "satterthwaite": satterthwaite_tail}


def _test(
    fit: Sourced,
    name: str,
    rows: Floats,
    method: str,
    df: float | None,
    null: Floats | float = 0.0,
    tail: str = "saddlepoint",
) -> Components:
    ddf = residual_df(fit) if df is None else read_df(df)
    figures: dict[str, Any]
    if method == "Wald":
        shifted = replace(fit, values=fit.values - rows.T @ (np.zeros(len(rows)) + null))
        outcome = wald_test(shifted, 0, rows, ddf)
        figures = {"Ftest": outcome.statistic}
        figures |= {"chisq": outcome.statistic * len(rows)} if ddf == np.inf else {}
    else:
        own = scaled_deviance(fit, "A working test")
        chisq, effects = own.statistic(rows, method == "LRT", null), own.effects(rows)
        outcome = Outcome(chisq, len(rows), ddf, _TAILS[tail](chisq, effects, ddf))
        figures = {"chisq": chisq}
    test = term_tests(fit, title := TITLES[_METHODS[method]], [outcome], [name], True)
    figures |= {"df": test.df, "ddf": ddf, "p": test.pvalue}
    table = pd.DataFrame(figures, test.to_frame().index)
    return Components(
        title, table, test.notes, **figures, **({} if method == "Wald" else {"lambda_": effects})
    )


@ported
def regTermTest(
    model: GLMFit,
    test_terms: Spec,
    null: Any = None,
    df: float | None = None,
    method: str = "Wald",
    lrt_approximation: str = "saddlepoint",
) -> Components:
    """Test that the coefficients of some terms are all zero.

    Parameters
    ----------
    model : GLMFit
    test_terms : formula
    null : list of float, optional
        The coefficients' values under the null hypothesis.
    df : float, optional
        The denominator's degrees of freedom, by default the model's. ``np.inf`` gives a chi-squared test.
    method : {"Wald", "WorkingWald", "LRT"}
    lrt_approximation : {"saddlepoint", "integration", "satterthwaite"}
        How the last two find their p-value.

    Returns
    -------
    record
        With ``df``, ``ddf`` and ``p``. A Wald test has ``Ftest``, and with infinite `df` also ``chisq``.
        The others have ``chisq`` and the design effects ``lambda_``.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> frame = pd.DataFrame({"y": [3, 8, 4, 10, 5, 6], "g": list("ababab")})
    >>> round(r.regTermTest(r.svyglm("y ~ g", r.svydesign("~1", weights=10, data=frame)), "~g").Ftest, 9)
    12.0
    """
    method, tail = choose("method", method, _METHODS), choose("lrt_approximation", lrt_approximation, _TAILS)
    name, rows = picked(fit := single_fit(model, "regTermTest"), test_terms)
    if null is not None and np.size(null) not in (1, len(rows)):
        raise SurveyError(f"null= needs a value for each of {listing(fit.index[rows.any(axis=0)])}.")
    return _test(fit, name, rows, method, df, 0.0 if null is None else np.ravel(null), tail)


class Sequential(Record):
    """R's list of tests, one for each term, which are taken by position from 0."""

    def __init__(self, tests: list[Components]) -> None:
        self._tests = tests

    def __len__(self) -> int:
        return len(self._tests)

    def __getitem__(self, place: int) -> Components:
        return self._tests[place]

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each test."""
        return pd.concat([each.to_frame() for each in self._tests])

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        notes = dict.fromkeys(note for each in self._tests for note in display_of(each)[2])
        return f"{display_of(self._tests[0])[0]}, in sequence", self.to_frame(), list(notes)


def _refitted(fit: Sourced) -> Iterator[tuple[Term, Sourced]]:
    """R fits each model of a sequence to all the rows that have its own variables."""
    if (again := fit.source.again) is None or fit.source.scope.inside is fit.source.state.active:
        yield from sequence(fit)
        return
    fit.model.term_groups(None)  # It refuses a model without terms.
    formula, terms = fit.formula, [term for term in fit.model.matrix.terms if term]
    for k, term in enumerate(terms, 1):
        kept = tuple(each for each in formula.terms if each not in terms[k:])
        yield term, fit if k == len(terms) else again(replace(formula, terms=kept))


@ported
def anova(
    object: Any, object2: Any = None, test: str = "F", method: str = "LRT", *, force: bool = False
) -> Any:
    """Test the smaller of two nested models against the larger, or one model's terms in sequence.

    Parameters
    ----------
    object, object2 : GLMFit
        Or two results of `svyloglin`, whose ``p`` is the saddlepoint's for a chi-squared test.
    test : {"F", "Chisq"}
        The second takes the denominator's degrees of freedom as infinite.
    method : {"LRT", "Wald"}
    force : bool
        It has no effect: whether the models are nested is always found from their columns.

    Returns
    -------
    record, or list of them
        As for `regTermTest`.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"y": [3, 8, 4, 10, 5, 6], "g": list("ababab")}))
    >>> round(r.anova(r.svyglm("y ~ 1", d), r.svyglm("y ~ g", d)).chisq, 9)
    24.0
    """
    if isinstance(object, Svyloglin) or isinstance(object2, Svyloglin):
        unsupported("For loglinear models, anova", method=method != "LRT")
        return loglinear_test(object, object2)
    df = np.inf if choose("test", test, ("F", "Chisq")) == "Chisq" else None
    method, fit = choose("method", method, _METHODS), single_fit(object, "anova")
    if object2 is None:
        steps = _refitted(fit)
        return Sequential(
            [_test(each, str(term_name(t)), term_rows(each, t), method, df) for t, each in steps]
        )
    small, large, rows = nested(fit, single_fit(object2, "anova"))
    large = replace(large, notes=(*large.notes, *rows_note(small, large)))
    return _test(large, extra_terms(small, large), rows, method, df)


@ported
def BIC(object: GLMFit, *others: GLMFit, maximal: GLMFit) -> Any:
    """Return Lumley and Scott's design-based BIC of models that the `maximal` one contains.

    Returns
    -------
    Series or DataFrame
        ``p``, ``BIC`` and ``neff``; for several models, a row each.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"y": [3, 8, 4, 10, 5, 6], "g": list("ababab")}))
    >>> m = r.svyglm("y ~ g", d, family="poisson")
    >>> r.BIC(m, maximal=m).round(2).to_dict()
    {'p': 2.0, 'BIC': 5.1, 'neff': nan}
    """
    top = scaled_deviance(single_fit(maximal, "BIC"), "The BIC")
    if top.dispersion is not None:
        warn("As in R, this BIC depends on the outcome's units. That of postsurvey.models.bic() does not.")
    left_out = [constraints(single_fit(each, "BIC"), top.fit) for each in (object, *others)]
    table = pd.DataFrame([(top.width - len(k), *top.bic(k)) for k in left_out], None, ["p", "BIC", "neff"])
    return table if others else table.iloc[0].rename(None)


@ported
def psrsq(object: GLMFit, method: str = "Cox-Snell") -> float:
    """Return a model's pseudo R-squared: ``"Cox-Snell"`` or ``"Nagelkerke"``.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> frame = pd.DataFrame({"sex": list("ffffmmmm"), "votes": [1, 1, 1, 0, 1, 0, 0, 0]})
    >>> d = r.svydesign("~1", weights=10, data=frame)
    >>> round(r.psrsq(r.svyglm("votes ~ sex", d, family="binomial")), 3)
    0.23
    """
    scaled = choose("method", method, ("Cox-Snell", "Nagelkerke")) == "Nagelkerke"
    return Deviance.of(single_fit(object, "psrsq"), "A pseudo R-squared").pseudo_r2(scaled)
