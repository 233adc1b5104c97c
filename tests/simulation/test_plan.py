import pickle
from collections import Counter
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import postsurvey as ps
from postsurvey import sampling
from postsurvey.simulation import Plan, _plan
from tests.close import NOISE

pytestmark = pytest.mark.filterwarnings("ignore::postsurvey.SurveyWarning")

# Cluster labels repeat across strata, and the rows are out of order.
TOWNS = pd.DataFrame(
    {
        "region": list("N" * 10 + "S" * 7),
        "town": [1, 1, 1, 2, 2, 3, 3, 3, 4, 4, 1, 1, 2, 2, 2, 3, 3],
        "g": list("aabaaaaaabaaaacaa"),
        "y": [3.0, 8, 1, 9, 4, 7, 12, 5, 6, 2, 20, 14, 11, 30, 17, 9, 25],
    }
).sample(frac=1, random_state=0)
NORTH = TOWNS[TOWNS["region"] == "N"]


def every_design(plan, population, m):
    """Yield each two-stage sample's design, with its probability."""
    towns = [np.flatnonzero(population["town"] == town) for town in sorted(set(population["town"]))]
    for chosen in combinations(range(len(towns)), plan.scheme.n):
        samples = list(product(*(combinations(towns[j], min(m, len(towns[j]))) for j in chosen)))
        for parts in samples:
            yield plan._design(np.sort(np.concatenate(parts))), plan.scheme.probability(chosen) / len(samples)


def test_two_stage_total_and_variance_are_unbiased():
    plan = Plan(NORTH, 2, clusters="town", m=2)
    results, p = zip(*((d.total("y"), p) for d, p in every_design(plan, NORTH, 2)), strict=True)
    errors = np.array([each.estimate.item() for each in results]) - NORTH["y"].sum()
    assert errors @ p == approx(0, abs=NOISE * NORTH["y"].sum())
    assert np.dot([each.variance.item() for each in results], p) == approx(errors**2 @ p)


@pytest.mark.parametrize("scheme", [sampling.SRS, sampling.Sampford, sampling.Tille, sampling.Systematic])
def test_the_exact_chance_of_reaching_a_poststratum_makes_its_count_unbiased(scheme):
    plan, reached = Plan(NORTH, 2, clusters="town", m=2, scheme=scheme), 0
    for design, p in every_design(plan, NORTH, 2):
        reached += p * design.frame["g"].eq("b").any()
    adjusted = design.poststratify("y ~ g", estimator="T_U")
    assert adjusted.cells["known"].tolist() == [8, 2]
    assert adjusted.cells.loc["b", "occupancy"] == approx(reached)
    assert "exact" in adjusted.total().notes[0]


def test_samples_come_with_the_stated_probabilities():
    plan = Plan(TOWNS, {"N": 2, "S": 1}, strata="region", clusters="town", m=2, scheme=sampling.Chao)
    seen, draws = Counter(), 3000
    for rows, _ in _plan.draws(plan, np.random.default_rng(1), draws):
        assert len(rows) == len(set(rows)) == 6
        seen.update(rows.tolist())
    expected = np.where(TOWNS["region"] == "N", 2 * 2 / 10, 2 / 7)
    assert np.array([seen[row] for row in range(17)]) / draws == approx(expected, abs=4 * 0.5 / draws**0.5)
    design = plan.draw(rng=1)
    assert (1 / design.weights).tolist() == approx(expected[TOWNS.index.get_indexer(design.frame.index)])


def test_the_frame_alone_rebuilds_the_design():
    design = Plan(TOWNS, 2, strata="region", clusters="town", m=2).draw(rng=3)
    rebuilt = ps.SurveyDesign(
        design.frame, "region", "town", "design_weight", ["cluster_fraction", "row_fraction"]
    )
    for each in design, pickle.loads(pickle.dumps(design)):
        assert (
            each.assign(z="2 * y").mean("y", by="g").to_frame().equals(rebuilt.mean("y", by="g").to_frame())
        )
    assert design.frame[TOWNS.columns].equals(TOWNS.loc[design.frame.index])


def test_a_certain_cluster_adds_no_variance_between_clusters():
    population = NORTH.assign(x=np.where(NORTH["town"] == 1, 100, 1), design_weight=0)
    design = Plan(population, 3, clusters="town", size="x").draw(rng=1)
    shifted = design.assign(z="y + 50 * (town == 1)")
    assert shifted.total("z").variance.item() == approx(design.total("y").variance.item())
    assert design.frame["design_weight_"].tolist() == design.weights.tolist()


def test_without_fpc_clusters_count_as_drawn_with_replacement():
    for options in {"m": 2, "fpc": False}, {"m": 1}:
        design = Plan(NORTH, 3, clusters="town", **options).draw(rng=1)
        plain = ps.SurveyDesign(design.frame, clusters="town", weights="design_weight")
        assert design.total("y").variance.item() == approx(plain.total("y").variance.item())


def test_a_sample_of_rows_knows_its_scheme():
    plan = Plan(TOWNS, 3, strata="region", size="town", scheme=sampling.Tille)
    design = plan.draw(rng=5)
    rows = TOWNS.index.get_indexer(design.frame.index)
    expected = ps.SurveyDesign.from_sample(TOWNS, plan.scheme, rows).total("y", variance="v_xi")
    assert design.total("y", variance="v_xi").to_frame().equals(expected.to_frame())
    assert design.strata.tolist() == design.frame["region"].tolist()
    assert design.small_domains("y ~ g", estimator="drew").estimate.index.tolist() == ["a", "b", "c"]
    assert Plan(TOWNS, scheme=plan.scheme).draw(rng=5).frame.equals(design.frame)


def test_respondents_keep_the_population():
    design = Plan(TOWNS, 12).draw(rng=1).respondents("y < 20")
    assert design.poststratify("y ~ region").cells["known"].tolist() == [10, 7]
    with pytest.raises(ps.SurveyError, match="only if the whole sample was one"):
        Plan(TOWNS.assign(one=1), 4, size="one", scheme=sampling.Systematic).draw(1).respondents("y > 0")


def test_prints_its_stages():
    assert repr(Plan(TOWNS, 2, strata="region", clusters="town", m=2, size="y")).splitlines()[1:] == [
        "Stage 1: 4 of 7 clusters ('town') in 2 strata ('region'). Sampford's scheme",
        "Stage 2: up to 2 rows of each. Simple random sampling",
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "n, the number of units to draw, must be a whole number"),
        ({"n": 18}, "the population has only 17 rows"),
        ({"n": 4, "strata": "region", "clusters": "town"}, "stratum 'S' has only 3 clusters"),
        ({"n": {"N": 2}, "strata": "region"}, "no sample size for 'region' 'S'"),
        ({"n": {"N": 2, "S": 1.5}, "strata": "region"}, "not 1.5"),
        ({"n": 2, "m": 2}, "Name them in clusters="),
        ({"n": 2, "scheme": sampling.Tille}, "needs a measure of size"),
        ({"n": 2, "scheme": "tille"}, "such as sampling.Tille"),
        ({"n": 2, "size": "~I(y - 3)"}, "sizes of -2, -1, 0"),
        ({"n": 2, "scheme": sampling.SRS(17, 2)}, "already built"),
        ({"scheme": sampling.SRS(9, 2)}, "for 9 units, but there are 17 rows"),
    ],
)
def test_bad_plans(options, message):
    with pytest.raises(ps.SurveyError, match=message):
        Plan(TOWNS, **options)


def test_a_category_that_a_sample_misses_still_counts():
    rating = pd.Categorical(["poor", "fair", "good", "great"], ["poor", "fair", "good", "great"])
    plan = Plan(pd.DataFrame({"rating": rating, "score": [1, 2, 3, 4]}), n=2)
    for seed in range(5):
        design = plan.draw(seed)
        assert design.total("~as.numeric(rating)").estimate.item() == design.total("score").estimate.item()
