"""How often 95% intervals cover with few PSUs: python -m benchmarks.few_psus [--draws N]

The population is made up: 600 clusters of lognormal size, and a normal outcome that varies as much between
clusters as within. Every sample takes whole clusters at random, and is poststratified to three groups.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import postsurvey as ps

CLUSTERS = 600
METHODS = "jackknife_linearization", "jackknife", "bell_mccaffrey"
#: The clusters in a sample, and the standard deviation of the logarithm of their sizes.
SETTINGS = (10, 0.3), (10, 1.0), (40, 1.0)


def population(spread, rng):
    cluster = np.repeat(np.arange(CLUSTERS), np.ceil(rng.lognormal(3, spread, CLUSTERS)).astype(int))
    group = rng.integers(3, size=len(cluster))
    x, error = rng.normal(size=(2, CLUSTERS))[:, cluster] + rng.normal(size=(2, len(cluster)))
    return pd.DataFrame({"cluster": cluster, "group": group, "x": x, "y": group + 0.5 * x + error})


def study(n, spread, draws):
    """Return the coverage of each method, and its median width over the default's."""
    rng = np.random.default_rng(1)
    people = population(spread, rng)
    counts = people["group"].value_counts()
    truth = {"mean": people["y"].mean(), "slope": np.polyfit(people["x"], people["y"], 1)[0]}
    rows = []
    for _ in range(draws):
        sample = people[people["cluster"].isin(rng.choice(CLUSTERS, n, replace=False))]
        design = ps.SurveyDesign(sample, clusters="cluster", fpc=CLUSTERS).poststratify("~group", counts)
        for method in METHODS:
            results = design.mean("y", variance=method), design.glm("y ~ x", variance=method)
            for (target, value), result in zip(truth.items(), results, strict=True):
                lower, upper = result.confint().iloc[-1]
                rows.append((target, method, 100 * (lower <= value <= upper), upper - lower))
    table = pd.DataFrame(rows, columns=["target", "variance", "coverage", "width"])
    table = table.groupby(["target", "variance"], sort=False).agg({"coverage": "mean", "width": "median"})
    return table.assign(width=table["width"] / table["width"].groupby("target").transform("first"))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--draws", type=int, default=2000)
    draws = parser.parse_args().draws
    warnings.simplefilter("ignore", ps.SurveyWarning)
    for n, spread in SETTINGS:
        print(f"{n} clusters, log sizes with a standard deviation of {spread}")
        print(study(n, spread, draws).round(2), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
