"""The vignette's Python gives what its R script gave."""

import doctest
import re
from pathlib import Path

import numpy as np
import pandas as pd

from postsurvey import r
from tests.r.cases import flat

FOLDER = Path(__file__).parent / "porting"
PAGE = (Path(__file__).parents[2] / "vignettes" / "porting-from-r.md").read_text(encoding="utf-8")


def test_the_page_shows_the_script():
    blocks, script = re.findall(r"```r\n(.*?)```", PAGE, re.DOTALL), (FOLDER / "analysis.R").read_text()
    assert blocks and all(block in script for block in blocks)


def test_the_port_gives_the_scripts_figures():
    names = {}
    exec("".join(example.source for example in doctest.DocTestParser().get_examples(PAGE)), names)
    for name, _, answer in pd.read_csv(FOLDER / "answers.csv", dtype=str).itertuples(index=False):
        x = names[name]
        x = x.iloc[:, 2:].to_numpy() if name == "shares" else x
        found = flat(x if isinstance(x, float | np.ndarray) else [r.coef(x), r.SE(x), r.confint(x)])
        # R stops its iterated fits at a relative change in deviance of 1e-8, a little short of the limit.
        rtol = 1e-4 if name in ("fit", "p_health", "shares") else 1e-8
        np.testing.assert_allclose(found, np.array(answer.split(), dtype=float), rtol=rtol, err_msg=name)
