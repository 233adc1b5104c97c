from pathlib import Path

import pandas as pd
import pytest

import postsurvey as ps


@pytest.fixture
def frame():
    """A made-up sample of 24 PSUs in three strata, which reference/freeze.R writes."""
    return pd.read_csv(Path(__file__).parent / "reference" / "sample.csv")


@pytest.fixture
def design_of():
    return lambda frame: ps.SurveyDesign(frame, strata="h", clusters="psu", weights="w")


@pytest.fixture
def design(frame, design_of):
    return design_of(frame)
