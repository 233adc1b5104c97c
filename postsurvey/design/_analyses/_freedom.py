"""Degrees of freedom spent on parameters, and levels that are compared on the strength of one PSU."""

import numpy as np

from postsurvey._messages import counted, listing, warn
from postsurvey.design._base import DesignBase
from postsurvey.design._clustered import Clustered
from postsurvey.design._scope import Scope
from postsurvey.results import Estimate
from postsurvey.tables._codes import Coded


def spending(result: Estimate, scope: Scope, parameters: int) -> Estimate:
    """Take a degree of freedom for each parameter but the first, and warn where none is left."""
    if result._degf is None or parameters == 1:  # A method with its own has allowed for them.
        return result
    before, freedoms = result._freedom, result._freedoms
    left = result._replace(
        degf=max(result._degf - parameters + 1, 0), freedoms=freedoms and freedoms.spending(parameters - 1)
    )
    if not np.any(lost := (left._freedom == 0) & (before > 0)):
        return left
    if scope.domains is None:
        problem = f"The design's {counted(int(result._degf), 'degree')} of freedom leave none"
    else:
        named = listing(scope.domains.named(lost.reshape(scope.width, -1).any(axis=1)))
        problem = f"The domain {named} has too few PSUs to leave any degrees of freedom"
    return cautioned(
        left,
        f"{problem} for {counted(parameters, 'coefficient')}, so there are no intervals or p-values. Use "
        "fewer terms or more rows, or choose the degrees of freedom with confint(df=...).",
    )


def with_confined(result: Estimate, design: DesignBase, scope: Scope, name: str, column: Coded) -> Estimate:
    """Warn of a level whose rows all lie in one PSU, where a variance cannot see them vary."""
    if not len(confined := confined_levels(design, scope, column)):
        return result
    return cautioned(
        result,
        f"The level {listing(confined)} of {name!r} lies in a single row or PSU, so "
        "the standard errors of comparisons with it are too small. Merge it with another level.",
    )


def confined_levels(design: DesignBase, scope: Scope, column: Coded) -> list[object]:
    sampling, codes, levels = design._sampling, column.codes, len(column.levels)
    counts = np.bincount(codes if scope.inside is None else codes[scope.inside], minlength=levels)
    if isinstance(sampling, Clustered) and counts.min() > sampling.levels[0].largest:
        return []
    codes = np.maximum(codes, 0).astype(np.intp)
    return list(column.levels[sampling.support(design, scope.inside, codes, levels).single])


def cautioned(result: Estimate, caution: str) -> Estimate:
    """Warn of something, and keep it among the result's notes."""
    warn(caution)
    return result._replace(notes=(*result._notes, caution))
