"""``postsurvey estimate``."""

from argparse import Namespace
from pathlib import Path

import pandas as pd

from postsurvey import Estimate, SurveyDesign
from postsurvey._display import display_of, readable
from postsurvey._messages import warn
from postsurvey.cli._inputs import adjust, as_spec, input_paths, open_design, replicate
from postsurvey.cli._options import check_options
from postsurvey.cli._output import as_csv, as_json, check_target, deliver
from postsurvey.core._holder import names_of
from postsurvey.errors import SurveyError
from postsurvey.formula._terms import read_formula, response_terms


def estimate(arguments: Namespace) -> None:
    check_options(arguments)
    check_target(arguments.output, input_paths(arguments))
    form = arguments.format or _format_of(arguments.output)
    result = _compute(arguments)
    table = result.to_frame(arguments.level, arguments.details)
    for note in result.notes:
        warn(note)
    if form == "table":
        level = "" if arguments.level == 0.95 else f"\n{100 * arguments.level:g}% intervals"
        text = f"{display_of(result)[0]}{level}\n{readable(table).to_string()}\n"
    else:
        text = (as_csv if form == "csv" else as_json)(_flat(table))
    deliver(text, arguments.output)


def _compute(arguments: Namespace) -> Estimate:
    design, outcome = weighted(arguments)
    statistic = design.mean if arguments.statistic == "mean" else design.total
    return statistic(outcome, by=arguments.by, variance=arguments.variance, dropna=arguments.dropna)


def weighted(arguments: Namespace) -> tuple[SurveyDesign, str]:
    """Return the design, weighted and then cut to the subset, and the outcomes that the formula names."""
    design = replicate(open_design(arguments), arguments)
    formula = read_formula(arguments.formula, names_of(design))
    if formula.response is None and arguments.population:
        raise SurveyError(
            "With --population, the formula names the outcome and the poststrata, as in "
            f"'income ~ age + sex', but got {arguments.formula!r}."
        )
    if formula.response is not None and formula.terms and not arguments.population:
        raise SurveyError(
            f"The right side of {arguments.formula!r} names poststrata, so give their counts with "
            "--population. For an estimate in each group, name only the outcome and use --by."
        )
    if arguments.population:
        design = adjust(design, arguments)
    if arguments.subset is not None:
        design = design.subset(arguments.subset)
    outcome = arguments.formula if formula.response is None else as_spec(response_terms(formula.response))
    return design, outcome


def _format_of(output: str | None) -> str:
    suffix = Path(output or "").suffix.lower()
    if suffix not in ("", ".txt", ".csv", ".json"):
        raise SurveyError(
            f"Estimates are not written as {suffix}. Name a .csv, .json or .txt file, or give --format."
        )
    return {".csv": "csv", ".json": "json"}.get(suffix, "table")


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    """Make the labels columns. A domain called 'se', say, must not displace the figures."""
    names = [f"by_{name}" if name in table else name for name in table.index.names]
    names = [f"by_{name}" if name in names[k + 1 :] else name for k, name in enumerate(names)]
    return table.rename_axis(names).reset_index()
