"""A design as R sees it. The view is made for one call, so R's ways never enter the design itself."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from postsurvey._messages import NotApplicable
from postsurvey._typing import Bools, Ints
from postsurvey.design._clustered import Clustered
from postsurvey.design._replicates._replicated import Replicated
from postsurvey.design._sampling import Sampling
from postsurvey.design._schemes._unequal import Joint, Unequal
from postsurvey.design._stages import Level
from postsurvey.design._survey import SurveyDesign
from postsurvey.errors import SurveyError
from postsurvey.r._lonely import Seen
from postsurvey.r._options import OPTIONS
from postsurvey.r._residuals import FirstToLast
from postsurvey.weighting._chain import Chain, Link

Design = TypeVar("Design", bound=SurveyDesign)

# No option bears on a replicate design's view, and its rank is costly, so the view is kept.
_REPLICATE_VIEWS: WeakKeyDictionary[SurveyDesign, SurveyDesign] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class History:
    """What this package has done to a design, which carries it along without reading it."""

    #: The adjustments that it made, and the rows that R's design had when it made the first.
    links: tuple[Link, ...] = ()
    held: Bools | None = None
    cells: Mapping[Link, Ints] = field(default_factory=dict)
    #: R does not count degrees of freedom again after an iterated calibration of replicates. This is
    #: the design from before one, and the chain that it led to.
    uncounted: tuple[SurveyDesign, Chain] | None = None
    #: For joint probabilities: the variance asked for, and the least dependence that R heeds.
    joint_variance: str | None = None
    tolerance: float = 0.0


def history(design: SurveyDesign) -> History:
    return getattr(design, "_r_history", History())


def check_design(design: Any) -> SurveyDesign:
    if not isinstance(design, SurveyDesign):
        raise SurveyError(
            f"Expected a design, as svydesign() gives, but got a {type(design).__name__}. "
            "Check the order of the arguments."
        )
    if design._lazy:
        raise lazy_error()
    return design


def lazy_error() -> NotApplicable:
    return NotApplicable(
        "postsurvey.r cannot run on a lazy table. Collect the rows into a pandas frame, or use SurveyDesign "
        "and its own methods, such as mean() and total()."
    )


def drops_rows(design: SurveyDesign) -> bool:
    """Tell whether a subset has only its own rows in R. That of an adjusted or pps design keeps them all."""
    sampling = design._sampling
    return isinstance(sampling, Replicated) or not (isinstance(sampling, Unequal) or design._chain.fitted)


def held_rows(design: SurveyDesign) -> Bools | None:
    """Return the rows that R's design would have."""
    if drops_rows(design):
        return design._inside
    return None if isinstance(design._sampling, Unequal) else history(design).held


def reading_r(design: Design) -> Design:
    """Return the design with R's meaning for expressions, which see only the rows that R would have."""
    return design._replace(columns=check_design(design)._columns.reading(True, held_rows(design)))


def reading_ours(design: Design) -> Design:
    """Undo `reading_r`, for a design that goes back to the caller."""
    return design._replace(columns=design._columns.reading(False, None))


def recorded(before: SurveyDesign, after: Design, cell: Ints | None = None) -> Design:
    """Note that the adjustment which led from one design to the other is R's.

    `cell` has every row's poststratum, if some rows have no weight.
    """
    new, past = after._chain.links[len(before._chain.links) :], history(before)
    past = past if cell is None else replace(past, cells={**past.cells, new[-1]: cell})
    past = replace(past, links=(*past.links, *new), held=held_rows(before))
    return reading_ours(after)._replace(r_history=past)


def as_r(design: Any) -> SurveyDesign:
    """Return the design with R's residuals, under the options now in force."""
    design = check_design(design)
    if isinstance(design._sampling, Replicated):
        if design not in _REPLICATE_VIEWS:
            sampling = copy(design._sampling)
            vars(sampling).update(degf_by_rank=True, drop_undefined=True, guarded=False)
            earlier, chain = history(design).uncounted or (design, None)
            if chain is design._chain and earlier._inside is design._inside:
                vars(sampling).update(given_degf=as_r(earlier).degf)
            _REPLICATE_VIEWS[design] = reading_r(design)._replace(sampling=sampling)
        return _REPLICATE_VIEWS[design]
    chain = design._chain
    if chain.fitted and all(link in history(design).links for link in chain.fitted):
        chain = FirstToLast(chain.base, chain.weights, chain.links, held_rows(design), history(design).cells)
    return reading_r(design)._replace(sampling=_sampling(design), chain=chain, variance=None)


def under_options(levels: list[Level]) -> list[Level]:
    """Apply the options to the stages. While the lonely rule is ``"fail"``, the design's own holds."""
    first, *later = levels
    if (rule := OPTIONS["survey_lonely_psu"]) != "fail":
        first = replace(first, stage=replace(first.stage, lonely_rule=rule))
    return [first] if OPTIONS["survey_ultimate_cluster"] else [first, *later]


def _sampling(design: SurveyDesign) -> Sampling:
    sampling, past = design._sampling, history(design)
    if not isinstance(sampling, Clustered):
        return sampling
    levels = under_options(sampling.levels)
    if not isinstance(sampling, Unequal):
        return Seen(levels, held_rows(design), OPTIONS["survey_adjust_domain_lonely"])
    if isinstance(sampling, Joint) and past.joint_variance is not None:
        apart = np.outer(sampling.pi, sampling.pi)
        sampling = Joint(
            levels, np.where(np.abs(1 - apart / sampling.joint) < past.tolerance, apart, sampling.joint)
        )
        vars(sampling).update(names=(past.joint_variance,))
    sampling = copy(sampling)
    sampling.levels, sampling.guarded = levels, False
    return sampling
