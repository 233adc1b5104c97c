"""Tables of a design's variables, tests of independence, and t-tests."""

from collections.abc import Sequence
from itertools import product
from math import prod
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from postsurvey._messages import counted, listing, show
from postsurvey._typing import Spec
from postsurvey.design._analyses._freedom import spending, with_confined
from postsurvey.design._analysis import analyse, choose_method
from postsurvey.design._base import DesignBase
from postsurvey.design._descriptive import prepared
from postsurvey.design._outcomes import MAX_LEVELS, outcome_terms, read_labels, read_numbers, require_rows
from postsurvey.design._scope import Scope, read_scope
from postsurvey.errors import SurveyError
from postsurvey.formula._syntax import Node, deparse
from postsurvey.formula._terms import Formula, read_formula, read_terms, response_terms
from postsurvey.results import Estimate, HypothesisTest
from postsurvey.results._hypothesis import Outcome, t_figures
from postsurvey.statistics._association import TESTS
from postsurvey.statistics._moments import Difference
from postsurvey.statistics._ratios import Indicator, Measure, One, Ratios
from postsurvey.tables._codes import Coded, levels_in_use


def read_table(
    design: DesignBase, formula: Spec, by: Spec | None, dropna: bool
) -> tuple[dict[Any, Coded], Scope]:
    """Return the variables to cross, by name, with the levels that the whole sample has."""
    nodes = Formula(None, read_terms(formula, design._columns)).variables
    if not nodes:
        raise SurveyError("A table needs variables, such as '~educ + sex'.")
    columns, scope = read_labels(design, nodes, read_scope(design, by, dropna), dropna)
    require_rows(scope, "a table")
    return dict(zip(map(deparse, nodes), columns, strict=True)), scope


def in_use(variables: dict[Any, Coded], scope: Scope) -> dict[Any, Coded]:
    return {name: levels_in_use(column, scope.inside) for name, column in variables.items()}


def table(
    design: DesignBase, variables: dict[Any, Coded], scope: Scope, shares: bool, variance: str | None
) -> Estimate:
    """Estimate every cell's count, or its share of the domain. The first variable varies slowest."""
    columns = list(variables.values())
    if (size := prod(len(column.levels) for column in columns)) > MAX_LEVELS:
        raise SurveyError(
            f"The table of {listing(variables)} has {size:,} cells, past the limit of {MAX_LEVELS:,}. "
            "Merge levels, or use total() with by=."
        )
    cell = np.zeros(design._columns.rows, dtype=np.intp)
    for column in columns:  # A row without a label is outside the scope, so its cell does not matter.
        cell = cell * len(column.levels) + column.codes
    divisor: Measure | None = One() if shares else None
    codes = cell.astype(np.int16)
    statistic = Ratios(tuple((Indicator(codes, k), divisor) for k in range(size)), scope.codes, scope.width)
    labels = list(product(*(column.levels.tolist() for column in columns)))
    return analyse(
        design, statistic, scope, "Share" if shares else "Count", labels, variance, tuple(variables)
    )


def independence(
    design: DesignBase,
    formula: Spec,
    by: Spec | None,
    variance: str | None,
    dropna: bool,
    statistic: str,
    df: float | None = None,
) -> HypothesisTest:
    """Test in each domain that two variables are independent. `df` replaces the design's."""
    variables, scope = read_table(design, formula, by, dropna)
    if len(variables) != 2:
        raise SurveyError(
            "A test of independence needs two variables, such as '~educ + sex', but got "
            f"{listing(variables)}."
        )
    test, title, shares = TESTS[statistic]
    outcomes, notes = [], list(scope.notes)
    for domain in scope.each():
        used = in_use(variables, domain)
        shape = [len(column.levels) for column in used.values()]
        if min(shape) < 2 and scope.domains is None:
            name = list(used)[int(np.argmin(shape))]
            raise SurveyError(
                f"{name!r} has {counted(min(shape), 'level')} in these rows, and a test of "
                "independence needs two."
            )
        if min(shape) < 2:
            outcomes.append(Outcome())
            continue
        cells = table(design, used, domain, shares, variance)
        covariance, notes = cells._joint("A test"), [*notes, *cells._notes]
        known = np.isfinite(covariance).all()
        outcomes.append(
            test(cells._values.reshape(shape), covariance, df or cells.degf) if known else Outcome()
        )
    crossed = " by ".join(map(str, variables))
    return HypothesisTest(
        _title=f"{title} of independence{'' if scope.domains is None else f', {crossed}'}",
        _outcomes=outcomes,
        _index=pd.Index([crossed]) if scope.domains is None else scope.domains.index(),
        _single=scope.domains is None,
        _method=choose_method(design, variance)[0],
        _notes=notes,
        _why_undefined="a variable has one level, the cells do not vary, or there are too few PSUs for them",
    )


def mean_or_difference(
    design: DesignBase, formula: Spec | None, by: Spec | None, variance: str | None, dropna: bool
) -> Estimate:
    """Estimate what a t-test tests: a mean, or for ``y ~ g`` the second group's less the first's."""
    read = (
        Formula(None, outcome_terms(design, None))
        if formula is None
        else read_formula(formula, design._columns)
    )
    terms = read.terms if read.response is None else ((read.response,),)
    if read.response is not None and not design._columns.as_r and len(response_terms(read.response)) > 1:
        raise SurveyError(
            f"A t-test takes one outcome, but {formula!r} has several. Test each in turn; to test their sum, "
            f"write I({deparse(read.response)})."
        )
    groups: Sequence[Node] = [] if read.response is None else read.variables
    if len(terms) != 1 or len(groups) > 1 or (read.nested and read.response is None):
        raise SurveyError(
            f"A t-test takes one outcome, as '~y', or one and a group, as 'y ~ g', not {formula!r}."
        )
    numbers, scope = read_numbers(design, terms, read_scope(design, by, dropna), dropna, "A t-test")
    ((name, y),) = numbers.items()
    if not groups:
        return prepared(design, terms, "mean", scope, dropna)(variance)
    (group,), scope = read_labels(design, groups, scope, dropna)
    require_rows(scope, "a t-test")
    if len((group := levels_in_use(group, scope.inside)).levels) != 2:
        raise SurveyError(
            f"A t-test compares two groups, but {deparse(groups[0])!r} has "
            f"{counted(len(group.levels), 'level')}: "
            f"{listing(group.levels)}. Take a subset with two, or use glm() and term_test()."
        )
    means = Ratios(
        tuple((y * (group.codes == k), Indicator(group.codes, k)) for k in (0, 1)), scope.codes, scope.width
    )
    result = analyse(design, Difference(means), scope, "", [name], variance, None, "a group has no rows")
    first, second = map(show, group.levels)
    title = f"Difference in mean {name}, {deparse(groups[0])} {second} less {first}"
    result = with_confined(result, design, scope, deparse(groups[0]), group)
    return spending(result._replace(statistic=title), scope, 2)


def t_test(effect: Estimate, value: float, alternative: str, single: bool = True) -> HypothesisTest:
    """Test each estimate against `value`, on its degrees of freedom."""
    if not isinstance(value, Real) or not np.isfinite(value):
        raise SurveyError(f"value={value!r:.100} must be a finite number.")
    t, pvalues = t_figures(effect, float(value), alternative)
    freedom = np.broadcast_to(effect._freedom, len(t))
    return HypothesisTest(
        _title=f"{effect._statistic}: t-test against {show(value)}, {alternative}",
        _outcomes=[Outcome(a, df, np.nan, p) for a, df, p in zip(t, freedom, pvalues, strict=True)],
        _index=effect._index,
        _single=single,
        _method=effect._method,
        _notes=effect._notes,
        _effect=effect,
        _why_undefined="it has no standard error above zero, or no degrees of freedom",
    )
