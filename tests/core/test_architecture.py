"""What docs/architecture.md says holds."""

import re
from pathlib import Path

import pytest

import postsurvey as ps
from tests.close import assert_close
from tests.pages import DOCS
from tests.samples import AGES, clustered

PAGE = (DOCS / "architecture.md").read_text(encoding="utf-8")


def test_the_files_that_it_names_exist():
    named = re.findall(r"`(\w+/[\w/]+\.py)`", PAGE)
    assert len(named) > 10
    assert [name for name in named if not (Path(ps.__file__).parent / name).exists()] == []


@pytest.mark.parametrize("by", [None, "sex"])
def test_its_statistic_has_the_errors_of_a_function_of_a_mean(by):
    names = {}
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], names)
    design = clustered().poststratify("~age", AGES).subset("x > 3")
    result, squares = names["root_mean_square"](design, "~y + x", by), design.mean("~I(y^2) + I(x^2)", by)
    assert_close(result.estimate, squares.estimate**0.5)
    assert_close(result.se, squares.se / (2 * squares.estimate**0.5))


def test_the_class_lists_each_member_under_a_task():
    tasks = ps.SurveyDesign.__doc__.partition("by task:")[2].partition("Parameters")[0]
    assert sorted(re.findall(r"`(\w+)`", tasks)) == [name for name in dir(ps.SurveyDesign) if name[0] != "_"]


def test_a_subclass_keeps_its_attributes():
    class Tagged(ps.SurveyDesign):
        def __init__(self, frame):
            super().__init__(frame, weights="w")
            self._tag = "wave 2"

    design = Tagged(clustered().frame).subset("x > 3")
    assert (type(design), design._tag, design.with_replicates()._tag) == (Tagged, "wave 2", "wave 2")
