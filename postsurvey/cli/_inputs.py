"""From the files and options to a weighted design."""

import re
import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from postsurvey._display import readable
from postsurvey._messages import held_warnings, listing, warn
from postsurvey._typing import Label
from postsurvey.cli._large import open_large
from postsurvey.cli._relation import Uses
from postsurvey.cli._wording import READING, as_options
from postsurvey.core._holder import names_of
from postsurvey.design._survey import ReplicateDesign, SurveyDesign
from postsurvey.errors import SurveyError
from postsurvey.files._formats import read_file
from postsurvey.files._source import Options, Source
from postsurvey.formula._syntax import Name, deparse
from postsurvey.formula._terms import Formula, Term, read_formula, term_name
from postsurvey.tables._labels import loose_text, match_labels
from postsurvey.tables._numbers import plain_numbers

_NAME_COLUMNS = ("formula", "strata", "clusters", "weights", "probs", "fpc", "by", "subset", "auxiliary")


def open_design(arguments: Namespace) -> SurveyDesign:
    """Open the sample and make its design."""
    options = sample_options(arguments)
    frame = open_large(arguments, options, _uses(arguments))
    frame = read_file(arguments.sample, options) if frame is None else frame
    if arguments.replicate_weights is not None:
        return ReplicateDesign(
            frame,
            arguments.weights,
            arguments.replicate_weights,
            arguments.replicates,
            rho=arguments.rho,
            scale=arguments.scale,
        )
    return SurveyDesign(
        frame,
        arguments.strata,
        arguments.clusters,
        arguments.weights,
        arguments.fpc,
        probs=arguments.probs,
        lonely_psu=arguments.lonely_psu,
    )


def input_paths(arguments: Namespace) -> list[str]:
    totals = [each.partition("=")[2] for each in arguments.auxiliary or ()]
    paths = [arguments.sample, *(arguments.population or ()), *totals, arguments.catalog]
    return [path for path in [*paths, arguments.population_catalog] if path]


def replicate(design: SurveyDesign, arguments: Namespace) -> SurveyDesign:
    """Make the replicates that were asked for, unless the sample brought its own."""
    if arguments.replicates is None or arguments.replicate_weights is not None:
        return design
    return design.with_replicates(
        arguments.replicates, arguments.replicate_count, rho=arguments.rho, rng=arguments.seed
    )


def adjust(design: SurveyDesign, arguments: Namespace) -> SurveyDesign:
    """Poststratify or rake to the right side of the formula."""
    tables = [_counts(path, arguments) for path in arguments.population]
    if arguments.rake:
        margins = _margins(read_formula(arguments.formula, names_of(design)), tables, arguments.population)
        return design.rake(
            margins, shares=arguments.shares, bounds=arguments.bounds and tuple(arguments.bounds)
        )
    adjusted = design.poststratify(
        arguments.formula,
        tables[0],
        arguments.estimator,
        shares=arguments.shares,
        auxiliary=dict(_auxiliary(each, arguments) for each in arguments.auxiliary or ()) or None,
        collapse=arguments.collapse,
    )
    if len(merges := adjusted.merges):
        print(f"Merged poststrata:\n{readable(merges).to_string()}", file=sys.stderr)
    return adjusted


def _reading(arguments: Namespace, prefix: str = "") -> dict[str, Any]:
    given = {name: getattr(arguments, prefix + name) for name in READING}
    return {name: value for name, value in given.items() if value is not None}


def _uses(arguments: Namespace) -> Uses:
    texts = [str(getattr(arguments, name, None) or "") for name in (*_NAME_COLUMNS, "replicate_weights")]
    pattern, mentioned = arguments.replicate_weights, _named_in(" ".join(texts))
    ranking = [text for text in texts if re.search("[<>]", text)]
    if arguments.collapse is not None:  # Ordered levels merge only with their neighbours.
        ranking.append(arguments.formula)
    return Uses(
        computes=lambda name: mentioned(name) or (pattern is not None and _matches(pattern, name)),
        ranks=_named_in(" ".join(ranking)),
        copies=arguments.command == "weights",
    )


def sample_options(arguments: Namespace) -> Options:
    matters = _uses(arguments).computes
    options = Options(**_reading(arguments), keep_totals=arguments.keep_totals, matters=matters)
    if arguments.command != "estimate":  # A question of a crosstab may have numbers and words as answers.
        return options
    outcomes = {
        loose_text(name.strip("` ")) for name in arguments.formula.lstrip("~ ").partition("~")[0].split("+")
    }
    return replace(options, is_outcome=lambda name: loose_text(name) in outcomes)


def _matches(pattern: str, name: str) -> bool:
    try:
        return re.fullmatch(pattern, name) is not None
    except re.error:  # The design says what is wrong with it.
        return False


def _named_in(text: str) -> Callable[[str], bool]:
    """Return a test that passes every column that `text` names, and seldom another."""
    words = {loose_text(word) for word in re.findall(r"[\w.]+", text) + re.findall(r"`([^`]+)`", text)}
    whole = loose_text(text)
    return lambda name: (
        loose_text(name) in words or ((len(name) > 3 or not name.isalnum()) and loose_text(name) in whole)
    )


def _table(path: str, arguments: Namespace, counts: bool = False) -> pd.DataFrame:
    """Read a population table, with messages that name the options for that file."""
    options = Options(**_reading(arguments, "population_"), keep_totals=True, counts=counts)
    try:
        with held_warnings() as caught:
            table = read_file(path, options)
    except SurveyError as error:
        raise SurveyError(as_options(str(error), "population-")) from error
    for each in caught:
        warn(as_options(each, "population-"))
    return table


def _counts(path: str, arguments: Namespace) -> pd.DataFrame:
    table = _table(path, arguments, counts=not arguments.shares)
    if arguments.count is None:
        return table
    names = list(table)
    chosen = names.index(Source(path, b"", Options()).find(arguments.count, names, "column"))
    wanted = list(map(deparse, read_formula(arguments.formula, ()).variables))
    variables = match_labels(wanted, names, "the formula")
    # A variable without a column of its name may be the unnamed first one.
    return table.iloc[:, sorted({*np.maximum(variables, 0), chosen})]


def _margins(formula: Formula, tables: list[pd.DataFrame], paths: list[str]) -> dict[Label, pd.DataFrame]:
    """Pair each term with the table that has its columns; failing that, with the one in its place."""
    terms = formula.terms
    if len(terms) != len(tables):
        raise SurveyError(
            f"The margins are {listing(map(term_name, terms))}, and each needs its own --population file, "
            f"but got {listing(paths)}. Write a crossed margin as age:sex."
        )
    fits = [
        [(match_labels(list(map(deparse, term)), list(table), "the formula") >= 0).mean() for table in tables]
        for term in terms
    ]
    order = (np.array(fits) + 1e-6 * np.eye(len(terms))).argmax(axis=1).tolist()
    order = order if len(set(order)) == len(order) else list(range(len(order)))
    return {as_spec([term]): tables[k] for term, k in zip(terms, order, strict=True)}


def as_spec(terms: Sequence[Term]) -> str:
    """Write terms as a formula again."""
    spelled = (
        [f"`{node.name}`" if isinstance(node, Name) else deparse(node) for node in term] for term in terms
    )
    return "~" + " + ".join(map(":".join, spelled))


def _auxiliary(text: str, arguments: Namespace) -> tuple[str, Any]:
    name, _, totals = text.partition("=")
    if not (name and totals):
        raise SurveyError(f"--auxiliary takes a variable and its total, such as beds=1700, not {text!r}.")
    number = plain_numbers([totals])
    return name, _table(totals, arguments) if number is None else float(number[0])
