"""srvyr's summaries. Each gives its figures for every group, by the suffix of their column's name."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from postsurvey._messages import held_warnings, listing, show, suggestion, warn
from postsurvey._typing import Floats, Ints
from postsurvey.core._reading import MAX_LEVELS
from postsurvey.core._statistic import Indicator, One, Ratios
from postsurvey.design._survey import ReplicateDesign
from postsurvey.errors import SurveyError
from postsurvey.formula._evaluate import evaluate_constants
from postsurvey.formula._syntax import Call, Name, Node, deparse
from postsurvey.r._arguments import choose, completed, positive
from postsurvey.r._contents import degf, nrow
from postsurvey.r._intervals import PROPORTION_INTERVALS, proportion_plan, svyquantile, with_limits
from postsurvey.r._readers import svycontrast
from postsurvey.r._results import Named, Svystat, plain, read_figures, renamed, replicates_in
from postsurvey.r._summaries import AT_ONCE, Plan, svymean, svyratio, svytotal, svyvar
from postsurvey.r.srvyr._groups import Grouped
from postsurvey.results._figures import Figures, critical_values
from postsurvey.tables._columns import floats, kind_of

Block: TypeAlias = dict[str, Floats]

#: The arguments that are expressions in the columns. The summaries get the names of their values.
_VARIABLES = ("x", "y", "numerator", "denominator")


def summary(call: Call, on: Grouped) -> Block:
    """Run a call such as ``survey_mean(x, na.rm = TRUE)``."""
    if call.name not in _SUMMARIES:
        raise SurveyError(f"{call.name[:60]}() is not supported. {suggestion(call.name, _SUMMARIES)}")
    signature = inspect.signature(function := _SUMMARIES[call.name])
    names = list(signature.parameters)[1:]
    keywords = {completed(key.replace(".", "_"), names): each for key, each in call.keywords}
    # R fills in the named arguments first, and gives the others what is left.
    free = [name for name in names if name not in keywords]
    try:
        given = signature.bind(on, **dict(zip(free, call.arguments, strict=False)), **keywords).arguments
    except TypeError as error:
        raise SurveyError(f"In {deparse(call)[:200]}: {error}. It takes {', '.join(names)}.") from None
    if len(call.arguments) > len(free):
        raise SurveyError(f"{deparse(call)[:200]} has too many arguments. It takes {', '.join(names)}.")
    arguments: dict[str, Any] = {}
    for name, node in list(given.items())[1:]:
        if name in _VARIABLES:
            on, arguments[name] = _with_variable(on, node, call.name)
        else:
            values = () if node == Name("NULL") else evaluate_constants(node, on.view.columns)
            arguments[name] = values[0] if len(values) == 1 else list(values) or None
    for name in {"na_rm", "proportion"} & set(arguments):
        if arguments[name] not in (True, False):
            raise SurveyError(f"In {deparse(call)[:200]}, {name.replace('_', '.')} must be TRUE or FALSE.")
    return function(on, **arguments)


def _with_variable(on: Grouped, node: Node, function: str) -> tuple[Grouped, list[str]]:
    values, name = on.column(node), deparse(node)
    if kind_of(values) == "labels":
        raise SurveyError(
            f"{function}() needs numbers or a condition, but {name!r} holds the labels "
            f"{listing(values.dropna().unique())}. For the share of each, use group_by({name!r}) and "
            "survey_mean() without a variable."
        )
    name = f"({name})" if name in on.view.columns and kind_of(values) != "numbers" else name
    return on.seeing({name: floats(values)}), [name]


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]


def _vartypes(vartype: Any) -> list[str]:
    return [choose("vartype", each, ("se", "ci", "var", "cv")) for each in _listed(vartype)]


def _levels(level: Any) -> dict[str, float]:
    """Return the confidence levels, by what each adds to ``_low`` and ``_upp``."""
    levels = [positive("level", each) for each in _listed(level) or [None]]
    for each in levels:
        critical_values(each, 1)  # It refuses a level outside 0 to 1.
    return {show(100 * each) if len(levels) > 1 else "": each for each in levels}


def _block(result: Figures, vartype: Any, level: Any, df: Callable[[], Any]) -> Block:
    """Lay out estimates. The degrees of freedom are counted only for an interval."""
    block, levels = {"": result.values}, _levels(level)
    for kind in _vartypes(vartype):
        if kind == "ci":
            freedom = df()
            for mark, each in levels.items():
                block[f"_low{mark}"], block[f"_upp{mark}"] = result.limits(each, freedom)
        else:
            with np.errstate(divide="ignore", invalid="ignore"):
                cv = result.errors / result.values
            block[f"_{kind}"] = {"se": result.errors, "var": result.variances, "cv": cv}[kind]
    effects = getattr(result, "effects", None)
    return block if effects is None else block | {"_deff": effects}


def _with_t(on: Grouped, result: Figures, vartype: Any, level: Any, df: Any) -> Block:
    return _block(result, vartype, level, lambda: on.view.degf if df is None else _given(df))


def _given(df: Any) -> float:
    return np.inf if df == np.inf else positive("df", df)


def survey_mean(
    on: Grouped,
    x: Any = None,
    na_rm: bool = False,
    vartype: Any = "se",
    level: Any = 0.95,
    proportion: bool = False,
    prop_method: str = "logit",
    deff: Any = False,
    df: float | None = None,
) -> Block:
    view, method = on.view, choose("prop_method", prop_method, PROPORTION_INTERVALS)
    if x is None:
        plan, order = _shares(on)
    elif proportion:
        plan, order = proportion_plan(view, x, on.scope, method, na_rm), np.arange(on.size)
    else:
        plan, order = AT_ONCE[svymean](view, x, on.scope, na_rm), np.arange(on.size)
    if not proportion:
        return _with_t(on, _picked(plan.run(view, deff), order), vartype, level, df)
    if deff or df is not None:
        warn("As in srvyr, deff and df have no effect with proportion = TRUE.")
    if "ci" not in _vartypes(vartype):
        return _with_t(on, _picked(plan.run(view), order), vartype, level, None)
    own = np.full(plan.scope.width, view.degf) if x is None else np.array([*map(degf, on.subsets())])
    held = np.full(len(own), nrow(on.design)) if x is None else np.array([*map(nrow, on.subsets())])
    result = with_limits(view, plan, method, held, own)
    block = _block(result, vartype, level, partial(np.repeat, own, len(plan.names)))
    return {suffix: each[order] for suffix, each in block.items()}


def _picked(result: Named, order: Ints) -> Named:
    effects = None if result.effects is None else result.effects[order]
    return renamed(result, list(order), order, effects=effects)


def _shares(on: Grouped) -> tuple[Plan, Ints]:
    """Plan each group's share of the groups before the last term. Return also where each one's stands."""
    outer = replace(on, terms=on.terms[:-1])
    place = {tuple(key): k for k, key in enumerate(outer.keys.tolist())}
    within = np.array([place[tuple(key)] for key in on.keys[:, : len(outer.names)].tolist()])
    rank = np.arange(on.size) - np.searchsorted(within, within)
    if (count := int(rank.max()) + 1) > MAX_LEVELS:
        raise SurveyError(
            f"{listing(on.terms[-1])} has {count:,} groups to share among, and the limit is {MAX_LEVELS:,}."
        )
    order, blank, codes = within * count + rank, np.ones(outer.size * count, dtype=bool), rank[on.codes]
    blank[order] = False
    statistic = Ratios(
        tuple((Indicator(codes, k), One()) for k in range(count)), outer.scope.codes, outer.size
    )
    return Plan("Share", [f"share {k + 1}" for k in range(count)], statistic, outer.scope, blank), order


def survey_prop(
    on: Grouped,
    vartype: Any = "se",
    level: Any = 0.95,
    proportion: bool = True,
    prop_method: str = "logit",
    deff: Any = False,
    df: float | None = None,
    na_rm: bool = False,
) -> Block:
    return survey_mean(on, None, na_rm, vartype, level, proportion, prop_method, deff, df)


def survey_total(
    on: Grouped,
    x: Any = None,
    na_rm: bool = False,
    vartype: Any = "se",
    level: Any = 0.95,
    deff: Any = False,
    df: float | None = None,
) -> Block:
    if x is None:
        on, x = on.seeing({"(count)": np.ones(1)}), ["(count)"]
    return _with_t(on, AT_ONCE[svytotal](on.view, x, on.scope, na_rm).run(on.view, deff), vartype, level, df)


def survey_ratio(
    on: Grouped,
    numerator: Any,
    denominator: Any,
    na_rm: bool = False,
    vartype: Any = "se",
    level: Any = 0.95,
    deff: Any = False,
    df: float | None = None,
) -> Block:
    plan = AT_ONCE[svyratio](on.view, numerator, on.scope, denominator, na_rm)
    return _with_t(on, plan.run(on.view, deff), vartype, level, df)


def survey_var(
    on: Grouped, x: Any, na_rm: bool = False, vartype: Any = "se", level: Any = 0.95, df: float | None = None
) -> Block:
    return _with_t(on, AT_ONCE[svyvar](on.view, x, on.scope, na_rm).run(on.view), vartype, level, df)


def survey_sd(on: Grouped, x: Any, na_rm: bool = False, vartype: Any = None) -> Block:
    if vartype is not None:
        warn("As in srvyr, survey_sd() gives no standard error, whatever vartype is.")
    with np.errstate(invalid="ignore"):
        return {"": np.sqrt(survey_var(on, x, na_rm, None)[""])}


def survey_corr(
    on: Grouped,
    x: Any,
    y: Any,
    na_rm: bool = False,
    vartype: Any = "se",
    level: Any = 0.95,
    df: float | None = None,
) -> Block:
    if x == y:
        raise SurveyError("survey_corr() needs two different variables.")
    found, designs = [], list(on.subsets())
    for each in designs:
        matrix = read_figures(svyvar(x + y, each, na_rm, return_replicates=isinstance(each, ReplicateDesign)))
        moments = renamed(matrix, ["xx", "xy", "yx", "yy"], replicates=replicates_in(matrix))
        found.append(read_figures(svycontrast(Svystat(moments), "xy / sqrt(xx * yy)")))
    result = plain(
        "Correlation", range(on.size), *np.hstack([(each.values, each.variances) for each in found])
    )
    return _block(
        result, vartype, level, lambda: np.array([*map(degf, designs)]) if df is None else _given(df)
    )


def survey_quantile(
    on: Grouped,
    x: Any,
    quantiles: Any,
    na_rm: bool = False,
    vartype: Any = "se",
    level: float = 0.95,
    interval_type: str = "mean",
    qrule: str = "math",
    df: float | None = None,
) -> Block:
    if len(levels := list(_levels(level).values())) > 1:
        raise SurveyError("A quantile takes one confidence level.")
    shares, blocks, troubled = _listed(quantiles), [], dict[str, list[int]]()
    options: dict[str, Any] = {"na_rm": na_rm, "ci": bool(_vartypes(vartype)), "qrule": qrule, "df": df}
    for k, each in enumerate(on.subsets()):
        with held_warnings() as doubts:
            result = read_figures(svyquantile(x, each, shares, 1 - levels[0], interval_type, **options))
        for doubt in doubts:
            troubled.setdefault(doubt, []).append(k)
        blocks.append(_block(result, vartype, level, partial(getattr, result, "freedom")))
    for doubt, groups in troubled.items():
        warn(doubt if on.domains is None else f"In the group {listing(on.domains.named(groups))}: {doubt}")
    marks = [f"_q{show(100 * p).replace('.', '').zfill(2)}" for p in shares]
    if len(set(marks)) < len(marks):
        raise SurveyError(f"The quantiles {listing(shares)} would share a name. Ask for them apart.")
    return {
        mark + suffix: np.array([each[suffix][k] for each in blocks])
        for suffix in blocks[0]
        for k, mark in enumerate(marks)
    }


def survey_median(
    on: Grouped,
    x: Any,
    na_rm: bool = False,
    vartype: Any = "se",
    level: float = 0.95,
    interval_type: str = "mean",
    qrule: str = "math",
    df: float | None = None,
) -> Block:
    block = survey_quantile(on, x, 0.5, na_rm, vartype, level, interval_type, qrule, df)
    return {suffix.removeprefix("_q50"): each for suffix, each in block.items()}


_SUMMARIES: dict[str, Callable[..., Block]] = {
    each.__name__: each
    for each in (
        survey_mean,
        survey_prop,
        survey_total,
        survey_ratio,
        survey_var,
        survey_sd,
        survey_corr,
        survey_quantile,
        survey_median,
    )
}
