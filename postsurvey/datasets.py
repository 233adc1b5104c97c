"""Populations to try the methods on."""

import numpy as np
import pandas as pd

from postsurvey._typing import Seed

__all__ = ["kim_population", "rand_hie"]


def rand_hie() -> pd.DataFrame:
    """Return the RAND Health Insurance Experiment's 20,190 person-year records, as a population.

    The data are in the public domain and come with statsmodels, which takes them from Cameron and
    Trivedi's *Microeconometrics: Methods and Applications*.

    Returns
    -------
    DataFrame
        ``visits``: outpatient visits to a doctor. ``health``: self-rated, an ordered categorical.
        ``diseases``: an index of chronic diseases. ``limitation``: physical limitation, from 0 to 1.
        ``coinsurance``: the plan's rate in percent. ``deductible``: whether the plan has an
        individual deductible.

    Examples
    --------
    >>> import postsurvey as ps
    >>> ps.datasets.rand_hie()["health"].value_counts(sort=False).to_dict()
    {'poor': 302, 'fair': 1560, 'good': 7309, 'excellent': 11019}
    """
    from statsmodels.datasets import randhie

    raw = randhie.load_pandas().data
    health = np.select([raw["hlthp"] == 1, raw["hlthf"] == 1, raw["hlthg"] == 1], [0, 1, 2], 3)
    return pd.DataFrame(
        {
            "visits": raw["mdvis"].astype(int),
            "health": pd.Categorical.from_codes(health, ["poor", "fair", "good", "excellent"], True),
            "diseases": raw["disea"],
            "limitation": raw["physlm"],
            "coinsurance": np.expm1(raw["lncoins"]).round().astype(int),
            "deductible": raw["idp"] == 1,
        }
    )


def kim_population(rng: Seed = 0) -> pd.DataFrame:
    """Generate the clustered population of Kim's (2006) first simulation study.

    Its 50,000 units lie in four poststrata of 9,561, 18,800, 6,163 and 15,476, where y is normal with
    means 40, 60, 80 and 100 and variances of twice those. They are dealt at random into 10 strata of
    80 clusters each.

    Parameters
    ----------
    rng : int or Generator, optional
        The seed. None gives a new population each time.

    Returns
    -------
    DataFrame
        ``stratum``, ``cluster`` (numbered through the whole population), ``poststratum`` and ``y``.

    Examples
    --------
    >>> import postsurvey as ps
    >>> population = ps.datasets.kim_population(rng=1)
    >>> len(population), population["cluster"].nunique()
    (50000, 800)
    """
    generator = np.random.default_rng(rng)
    poststratum = generator.permutation(np.repeat(np.arange(4), [9_561, 18_800, 6_163, 15_476]))
    cluster = np.sort(generator.integers(800, size=len(poststratum)))
    mean = 40.0 + 20.0 * poststratum
    return pd.DataFrame(
        {
            "stratum": cluster // 80 + 1,
            "cluster": cluster + 1,
            "poststratum": poststratum + 1,
            "y": generator.normal(mean, np.sqrt(2 * mean)),
        }
    )
