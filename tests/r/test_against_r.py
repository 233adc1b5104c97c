import numpy as np
import pandas as pd
import pytest

from tests.close import assert_close
from tests.r.cases import REFERENCE, every_case, namespace, run

CASES, NAMES = dict(every_case()), namespace()
ANSWERS = pd.read_csv(REFERENCE / "answers.csv", dtype=str).set_index("case")["answer"]


@pytest.mark.filterwarnings("ignore::postsurvey.SurveyWarning")
@pytest.mark.parametrize("name", ANSWERS.index)
def test_call_gives_what_r_gives(name):
    expected = np.array(ANSWERS[name].replace("NA", "nan").split(), dtype=float)
    # R's logistic and other iterated fits take their variance from the last step but one.
    iterated = "family=" in CASES[name] or "svyciprop" in CASES[name]
    assert_close(run(CASES[name], NAMES), expected, 1e-6 if iterated else 1e-8)
