"""Trimming a design's weights, and adjusting them for nonresponse."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from postsurvey._messages import counted, listing
from postsurvey._typing import Bools, Floats, Spec
from postsurvey.design._adjusting._reweight import Design, chain_to_adjust, refuse_negative, reweighted
from postsurvey.design._base import DesignBase
from postsurvey.design._inputs import read_groups
from postsurvey.errors import SurveyError
from postsurvey.formula._evaluate import evaluate
from postsurvey.formula._terms import read_terms
from postsurvey.formula._values import as_numbers
from postsurvey.tables._codes import Coded, Groups
from postsurvey.tables._columns import floats, kind_of
from postsurvey.tables._population import title_of
from postsurvey.weighting._chain import Fixed
from postsurvey.weighting._report import WeightingReport
from postsurvey.weighting._transfer import Transfer, name_classes, trimming_scale


def trim(design: Design, lower: float, upper: float, redistribute: bool) -> Design:
    """Cut the weights off at the bounds; to `redistribute` is to scale the rest so that the sum is kept."""
    chain = chain_to_adjust(design)
    weights, weighted = chain.weights, chain.weights != 0
    refuse_negative(weights, "Trimming")
    scale = 1.0
    if redistribute:
        if not lower < (mean := weights[weighted].mean()) < upper:
            raise SurveyError(
                f"The bounds cannot be met: the mean weight, {mean:,.6g}, must lie between lower= and upper= "
                "if the weights are to keep their sum. Widen them, or pass redistribute=False."
            )
        scale = trimming_scale(weights[weighted], lower, upper)
    low, high = (weighted & cut for cut in (scale * weights < lower, scale * weights > upper))
    kept = np.ones(len(weights))
    kept[low], kept[high] = lower / weights[low], upper / weights[high]
    free = weighted & ~low & ~high
    limits = [
        f"at {word} {each:,.6g}" for word, each in (("least", lower), ("most", upper)) if np.isfinite(each)
    ]
    description = f"Trimmed {counted(np.count_nonzero(low | high), 'weight')} to {' and '.join(limits)}"
    if redistribute and free.any():
        new = Transfer(free, kept, description=description).applied_to(chain)
    else:
        new = chain.then(Fixed(kept, description))
    # A product can round to just past its bound.
    new = replace(new, weights=np.where(weighted, np.clip(new.weights, lower, upper), 0.0))
    calibrated = any(not isinstance(link.adjustment, Transfer) for link in chain.fitted)
    note = "The weights no longer meet earlier targets. rake() can trim and meet its margins at once."
    report = WeightingReport(
        _title=description,
        _before=weights,
        _after=new.weights,
        _table=partial(_trim_table, {"raised": low, "within": free, "cut": high}, weights, new.weights),
        _notes=[note] if calibrated and (low | high).any() else [],
    )
    return reweighted(design, new, report)


def adjust_nonresponse(design: Design, responded: object, classes: Spec | None) -> Design:
    """Give the nonrespondents' weight to the respondents of their class."""
    chain = chain_to_adjust(design)
    weighted = chain.weights != 0
    answered = _read_response(design, responded, weighted)
    terms = () if classes is None else read_terms(classes, design._columns)
    nodes = list(dict.fromkeys(node for term in terms for node in term))
    groups = read_groups(nodes, design._columns, "class", design._active) if nodes else None
    if groups is not None and (empty := np.bincount(groups.codes, answered) == 0).any():
        raise SurveyError(
            f"There are no respondents in {name_classes(groups, empty)}. Merge that class with another."
        )
    where = (
        "" if groups is None else f" in {counted(groups.size, 'class', 'classes')} ({title_of(groups.names)})"
    )
    description = f"Adjusted for nonresponse{where}: {answered.sum():,} of {weighted.sum():,} rows responded"
    new = Transfer(answered, answered.astype(float), groups, description, is_random=True).applied_to(chain)
    table = partial(_class_table, groups, answered, chain.weights)
    report = WeightingReport(_title=description, _before=chain.weights, _after=new.weights, _table=table)
    return reweighted(design, new, report)


def _read_response(design: DesignBase, responded: object, weighted: Bools) -> Bools:
    if isinstance(responded, str):
        value = evaluate(design._expression(responded), design._columns)
        values = None if isinstance(value, Coded) else as_numbers(value)
    else:
        series = design._per_row(responded, "responded=")
        values = None if kind_of(series) == "labels" else floats(series)
    if values is None or (bad := weighted & (values != 0) & (values != 1)).any():
        found = "labels" if values is None else listing(np.unique(values[bad]))
        raise SurveyError(
            f"responded= must be true or false (1 or 0) in every weighted row, but it has {found}. Write a "
            "condition, such as \"status == 'complete'\" or '!is.na(income)'."
        )
    if not (answered := weighted & (values == 1)).any():
        raise SurveyError("No weighted row responded. Check responded=.")
    return answered


def _trim_table(kinds: dict[str, Bools], before: Floats, after: Floats) -> pd.DataFrame:
    rows = {kind: (which.sum(), before[which].sum(), after[which].sum()) for kind, which in kinds.items()}
    return pd.DataFrame(list(rows.values()), pd.Index(rows, name="rows"), ["sample", "before", "after"])


def _class_table(groups: Groups | None, answered: Bools, weights: Floats) -> pd.DataFrame:
    codes = np.zeros(len(weights), dtype=np.intp) if groups is None else groups.codes
    before, after = np.bincount(codes, weights * answered), np.bincount(codes, weights)
    columns = {
        "sample": np.bincount(codes, weights != 0).astype(int),
        "respondents": np.bincount(codes, answered).astype(int),
        "before": before,
        "after": after,
        "factor": after / before,
    }
    return pd.DataFrame(columns, pd.Index(["all"], name="class") if groups is None else groups.index())
