"""srvyr pipelines, which R runs too. ``python -m tests.r.pipelines`` rewrites reference/pipelines.jsonl.

It was made with srvyr 1.3.1, dplyr 1.2.1 and survey 4.5.
"""

import ast
import json
import re
import subprocess
import zlib
from itertools import product

from tests.r.cases import DESIGNS, REFERENCE, TOTALS
from tests.r.freeze import PRELUDE, in_r

CLUSTERS = 'as_survey_design(s, ids="psu", strata="h", weights="w", fpc="N1")'
SAMPLES = {
    "clusters": CLUSTERS,
    "stages": 'as_survey(s, ids=["psu", "id"], strata="h", fpc=["N1", "N2"])',
    "zeros": 'as_survey_design(s, id="psu", weight="w0")',
    "fay": 'as_survey_rep(s, repweights="matches(\'^r[0-9]\')", weights="w", type="Fay", rho=0.4, mse=True)',
    "jkn": f'as_survey_rep({CLUSTERS}, type="JKn")',
    "calibrated": f'as_survey(calibrate({DESIGNS["clusters"]}, "~sex + x", {TOTALS}))',
    "raked-jkn": f'as_survey(rake({DESIGNS["jkn"]}, ["~age", "~sex"], [ages, sexes]))',
    "brewer": 'as_survey_design(s, strata="h", fpc="p", pps="brewer")',
}
STEPS = {
    "all": "",
    "missing": '.mutate(g="if_else(id %% 7 == 0, NA, rooms)").group_by("g")',
    "two": '.group_by("owns", g="na_if(as.character(age), \'mid\')")',
    "interact": '.group_by("sex", "interact(owns, rooms)")',
    "filter-group": '.filter("x > 9", "psu != 7").group_by("sex", big="y > 45")',
    "group-filter": '.group_by("age").filter("y > quantile(y, 0.2) & n() > 30")',
    "unused": ".mutate(g=\"factor(age, c('young', 'none', 'old'))\").group_by(\"g\")",
    "one-psu": '.filter("psu %in% c(2, 5, 9)").group_by("psu")',
}
EVERY = "vartype = c('cv', 'ci', 'se', 'var')"
HALF, GAPS = "id %% 2", "id %% 2 + 0 * z"
SUMMARIES = {
    "mean": [f"survey_mean(y, {EVERY}, deff = TRUE)", "survey_mean(z > 15, TRUE, 'ci', df = 4)"],
    "total": [f"survey_total(z, na.rm = T, {EVERY}, level = 0.9)", "survey_total()"],
    "ratio": [f"survey_ratio(z, x, na.rm = TRUE, {EVERY})", "survey_ratio(y, 1, vartype = NULL)"],
    "share": [f"survey_mean({EVERY})", "100 * survey_mean(vartype = 'ci', level = c(0.8, 0.9))"],
    "prop": [f"survey_prop({EVERY})"],
    "beta": ["survey_prop(vartype = 'ci', prop_method = 'beta')"],
    "proportion": [f"survey_mean({HALF}, proportion = TRUE, {EVERY})"],
    "beta-na": [f"survey_mean({GAPS}, TRUE, 'ci', proportion = TRUE, prop_method = 'beta')"],
    "logit-na": [f"survey_mean({GAPS}, TRUE, 'ci', proportion = TRUE)"],
    "quantile": [f"survey_quantile(y, c(0.05, 0.5), {EVERY}, level = 0.8)", "survey_median(z, na.rm = TRUE)"],
    "var": ["survey_var(z, TRUE, c('se', 'ci'))", "survey_sd(y)"],
    "corr": ["survey_corr(x, z, na.rm = TRUE, vartype = c('se', 'ci'))"],
    "unweighted": ["unweighted(n())", "unweighted(mean(z, na.rm = TRUE))", "n()", "sum(w)", "d / c"],
}
OTHERS = [
    '.summarise(a="survey_mean(z)", b="survey_total(z)", c="mean(z)", d="sum(is.na(z))")',
    '.group_by("sex").summarise(a="survey_mean(y)", b="round(a * 2, 1)", c="survey_mean(y > median(y))")',
    '.group_by("sex").summarise(m="mean(y)", a="survey_mean(y > m)", b="1 - survey_mean(x > 9)")',
    '.group_by("sex").summarise(a="sd(y)", b="n_distinct(vote)",'
    ' c="weighted.mean(z, w, na.rm = TRUE)", d="max(x)")',
    '.group_by("h").summarise(a="any(z > 23)", b="all(z > 9)", c="length(z)", d="unweighted(sum(x) / n())")',
    '.group_by("sex").summarise("survey_mean(y)", "n()")',
    '.summarise(a="survey_mean(y)", b="survey_mean()", _by=["sex", "age"])',
    '.group_by("sex").summarise("across(c(y, x), ~ survey_mean(.x, vartype = \'ci\'))", _groups="drop")',
    '.group_by("rooms").summarise("across(x:y, list(m = survey_mean, t = ~ survey_total(. > 9)))")',
    ".summarise(\"across(num_range('m', 1:2), survey_total, .names = 'sum_{.col}')\")",
    '.group_by("across(c(sex, owns))").summarise(a="survey_prop(na.rm = TRUE)")',
    '.group_by("sex").group_by("x > 9", _add=True).summarise(a="survey_total(y)")',
    ".mutate(g=\"factor(sex, c('x', 'm', 'f'))\").group_by(\"g\", \"rooms\", _drop=False)"
    '.summarise(a="survey_total(y)", n="n()")',
    '.group_by("age").mutate(c="y - mean(y)", k="n()", u="as.numeric(scale(x))").ungroup()'
    '.summarise(a="survey_var(c)", b="survey_mean(k)", d="survey_mean(u^3)")',
    '.group_by("age").mutate(m="survey_mean(y)").filter("y > m")'
    '.summarise(a="survey_mean(m_se)", b="survey_total()")',
    '.group_by("sex").mutate(g="cut(x, 2, labels = c(\'low\', \'high\'))").group_by("g").survey_tally()',
    '.mutate(q="cut(y, quantile(y), include.lowest = TRUE)").survey_count("q")',
    '.mutate("across(c(x, y), ~ .x > mean(.x))").survey_count("x", "y", vartype="ci")',
    '.mutate(q="cut(y, quantile(y, 0:3 / 3), include.lowest = TRUE)").survey_count("q")',
    '.mutate(q="cut(y, -c(0, -4, -5, -20) * 10 + 1)").survey_count("q")',
    '.filter("x > 9").group_by("sex").mutate(q="ntile(z, 7)").survey_count("q")',
    '.filter("psu == 2").mutate(q="ntile(rooms, 50)").summarise(a="sum(q * y)")',
    ".survey_count(g=\"recode(factor(age), mid = 'z', 'young' = 'a', old = 'z')\")",
    ".survey_count(g=\"recode(factor(rooms, 5:1), `1` = 'few', `2` = 'few', .default = 'many')\")",
    ".survey_count(g=\"recode(as.character(vote), a = 'z', .missing = 'none')\")",
    ".survey_count(g=\"recode(rooms, `1` = 'one', `2` = 'two')\", k=\"recode(age, mid = 1, old = 0)\")",
    '.summarise(a="survey_mean(rowMeans(cbind(x, z), na.rm = TRUE))",'
    ' b="survey_total(rowSums(cbind(x, z)), na.rm = TRUE)")',
    '.filter("x > mean(x)", "y > mean(y)").survey_tally()',
    '.drop_na("z", "vote").summarise(a="survey_mean(z, na.rm = TRUE, vartype = \'ci\')")',
    '.group_by("sex").select("-(h:id)").rename(gender="sex", pay="y").summarise(a="survey_mean(pay)")',
    '.group_by("sex").transmute(gap="y - x").summarise("across(everything(), survey_mean)")',
    '.group_by("sex").survey_count("owns", wt="z", sort=True, name="k", vartype=["ci", "se"])',
    '.survey_count("vote", big="y > 40", vartype=None)',
    '.group_by("sex", "vote").cascade(a="survey_mean(y)", b="survey_mean()", _fill="All")',
    '.group_by("vote", "owns").cascade(a="survey_mean(y, vartype = \'ci\')", n="unweighted(n())")',
    '.group_by("sex", "owns").cascade(a="survey_total()", _fill="All", _fill_level_top=True)',
    '.group_by("age", "interact(sex, owns)").cascade(a="survey_prop()", _fill="All")',
    '.group_by("rooms").cascade(a="survey_median(y)", _fill=0)',
    ".summarise(a=\"survey_quantile(y, c(0.125, 0.999), qrule = 'hf7', interval_type = 'beta', df = 30)\")",
    *(
        f'.group_by("sex").summarise(a="survey_mean(y > 45, proportion = TRUE, prop_method = \'{method}\', '
        "vartype = 'ci')\")"
        for method in ("asin", "mean", "xlogit")
    ),
]

#: Pipelines that are not frozen, because R's answer is not the one wanted. See docs/from-r.md.
LEFT_OUT = r"/(all|one-psu)/(prop|beta)$"  # A share of 0 or 1, in the sample or in a replicate

SCRIPT = """
suppressMessages({library(dplyr); library(srvyr); library(jsonlite)})
table_of <- function(case) {
  found <- tryCatch(suppressMessages(suppressWarnings(eval(case, globalenv()))), error = function(e) NULL)
  cat(toJSON(as.list(found), digits = I(10), na = "null"), "\\n", sep = "")
}
"""
QUOTED = {"type", "pps", "name", "vartype", "_fill", "_groups"}


def piped(node):
    """Translate a pipeline: a method is a function of what came before, and a string is bare R text."""
    if isinstance(node.func, ast.Attribute):
        verb, parts, others = node.func.attr, [piped(node.func.value)], node.args
    elif node.func.id.startswith("as_survey"):
        first, *others = node.args
        verb, parts = node.func.id, [piped(first) if isinstance(first, ast.Call) else in_r(first)]
    else:
        return in_r(node)
    parts += map(bare, others)
    for each in node.keywords:
        parts.append(f"{re.sub('^_', '.', each.arg)} = {(in_r if each.arg in QUOTED else bare)(each.value)}")
    return f"{verb}({', '.join(parts)})"


def bare(node):
    return f"c({', '.join(map(bare, node.elts))})" if isinstance(node, ast.List) else in_r(node, True)


def every_pipeline():
    acs = 'as_survey_rep(s, repweights="num_range(\'r\', 1:8)", weights="w", type="ACS", degf=5)'
    for steps in "", '.filter("x > 9")', '.drop_na("z")':
        yield f"acs{steps}", f'{acs}{steps}.summarise(a="survey_mean(y, {EVERY})")'
    for (a, sample), (b, steps), (c, summaries) in product(SAMPLES.items(), STEPS.items(), SUMMARIES.items()):
        named = ", ".join(f'{name}="{text}"' for name, text in zip("abcde", summaries, strict=False))
        yield f"{a}/{b}/{c}", f"{sample}{steps}.summarise({named})"
    for name, steps in product(("clusters", "fay", "calibrated"), OTHERS):
        yield f"{name}{steps}", SAMPLES[name] + steps


def tables(pipelines):
    """Return R's table for each pipeline, by column; or an empty one if R fails."""
    calls = (f"table_of(quote({piped(ast.parse(each).body[0].value)}))\n" for each in pipelines)
    script = PRELUDE + SCRIPT + "".join(calls)
    done = subprocess.run(
        ["Rscript", "-"], input=script, cwd=REFERENCE, text=True, stdout=subprocess.PIPE, check=True
    )
    return [json.loads(line) for line in done.stdout.splitlines()]


def is_frozen(name):
    """Keep a twelfth of the grid, and the other pipelines on the clustered design."""
    return not re.search(LEFT_OUT, name) and (
        name.startswith(("clusters.", "acs")) or zlib.crc32(name.encode()) % 12 == 0
    )


if __name__ == "__main__":
    cases = {name: text for name, text in every_pipeline() if is_frozen(name)}
    found = zip(cases, tables(cases.values()), strict=True)
    lines = (json.dumps([name, table], separators=(",", ":")) + "\n" for name, table in found if table)
    (REFERENCE / "pipelines.jsonl").write_text("".join(lines), encoding="utf-8")
