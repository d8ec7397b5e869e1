"""Against published and best known values on real data."""

import numpy as np
import pytest

from dconsensus import consensus

BEST_AND_BOUND = {
    "mushroom": (282_391_274, 277_292_828),
    "fb_government": (5_098_583, 5_081_979),
    "humanpilot": (24_193_234, 23_563_400),
    "libd_methods": (219_617_088, 213_622_804),
    "mcmc_draws": (1_700_761, 1_692_989),
    "salso_iris": (3_493_162, 3_428_954),
    "kmeans_semeion": (8_739_285, 8_565_049),
    "kmeans_forest": (42_859_413, 42_005_065),
    "kmeans_mnist": (57_473_279, 55_989_495),
}
OPTIMA = {"zoo": 31_007, "sponge": 47_864, "ta_evaluation": 17_342, "cetacea": 2_687, "soybean_21": 8_049}


def test_the_papers_figures_on_mushroom(data):
    def mean(**options):
        return np.mean(consensus(data / "matrices/mushroom.csv", **options).run_costs)

    pivot = mean(method="pivot", runs=300)
    assert pivot == pytest.approx(308e6, rel=0.01)
    assert mean(method="pivot", runs=300, sample=2) / pivot == pytest.approx(1.131, abs=0.03)
    assert mean(method="ls", runs=10) / pivot == pytest.approx(0.92, abs=0.01)


@pytest.mark.parametrize("name", BEST_AND_BOUND)
def test_auto_is_near_the_best_known(data, name):
    result = consensus(data / f"matrices/{name}.csv", seed=3)
    assert result.cost <= 1.0002 * BEST_AND_BOUND[name][0] and result.lower_bound == BEST_AND_BOUND[name][1]


@pytest.mark.parametrize("name", OPTIMA)
def test_proven_optima(data, name):
    path = data / f"optima/{name}.csv"
    assert {consensus(path, seed=seed).cost for seed in range(5)} == {OPTIMA[name]}
    result = consensus(path, method="lp")
    assert result.cost == result.lower_bound == OPTIMA[name] and "optimal" in str(result)


@pytest.mark.parametrize(
    ("name", "limit", "salso"),
    [("humanpilot", 8, 25_788_304), ("libd_methods", 21, 220_074_942), ("kmeans_semeion", 38, 8_742_855),
     ("kmeans_forest", 62, 42_865_393), ("kmeans_mnist", 69, 57_623_421)],
)  # fmt: skip
def test_no_worse_than_salso_under_its_limit(data, name, limit, salso):
    result = consensus(data / f"matrices/{name}.csv", max_clusters=limit)
    assert result.n_clusters <= limit and result.cost <= salso


def test_triples_halve_the_gap(data):
    result = consensus(data / "matrices/kmeans_semeion.csv", effort="high")
    assert 2 * (result.cost - result.lower_bound) < result.cost - BEST_AND_BOUND["kmeans_semeion"][1]
