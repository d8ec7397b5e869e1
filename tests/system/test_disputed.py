"""Inputs that cut a continuum in different places, in numbers that `auto` no longer searches whole."""

import numpy as np
import pytest
import slow
import zarr
from sklearn.metrics import adjusted_rand_score

from dconsensus import consensus
from dconsensus.core.effort import EFFORTS


@pytest.fixture(scope="module")
def labels():
    return slow.disputed(30_000)[0]


@pytest.mark.parametrize("block_rows", [None, 12_000])
def test_a_sample_and_windows_lose_little(labels, block_rows, monkeypatch):
    bounded = consensus(labels, block_rows=block_rows)
    monkeypatch.setitem(EFFORTS, "low", EFFORTS["low"]._replace(searched_rows=10**6))
    assert bounded.cost < 1.0005 * consensus(labels, effort="low").cost
    assert bounded.cost < 0.99 * consensus(labels, method="pivot").cost


@pytest.mark.parametrize("block_rows", [None, 12_000])
def test_small_groups_in_the_tail_are_put_together(labels, block_rows):
    rng = np.random.default_rng(0)
    groups = np.repeat(rng.integers(12, size=(400, 20)), 3, axis=0)
    groups = np.where(rng.random(groups.shape) < 0.08, rng.integers(12, size=groups.shape), groups)
    order = rng.permutation(len(labels) + len(groups))
    found = consensus(np.vstack([labels, groups])[order], block_rows=block_rows).labels[np.argsort(order)]
    assert (np.ptp(found[len(labels) :].reshape(-1, 3), axis=1) == 0).mean() > 0.95


@pytest.mark.parametrize("count", [12, 2000])
def test_limits_hold(labels, count):
    assert consensus(labels, clusters=count, effort="low").n_clusters == count


def test_generated_inputs_are_fair_but_differ(cli):
    command = ["generate", "-n", 5000, "-k", 6, "--sizes", "disputed", "--labels", 30, "--random-inputs", 1]
    cli(*command, "-o", "a.zarr"), cli(*command, "-o", "b.zarr", "--workers", 2)
    cells, truth = zarr.open_array("a.zarr")[:], zarr.open_array("a.truth.zarr")[:]
    fits = [adjusted_rand_score(truth, column) for column in cells.T]
    assert np.array_equal(cells, zarr.open_array("b.zarr")[:]) and cells.max() < 30
    assert 0.3 < min(fits[:5]) < max(fits[:5]) < 0.95 and abs(fits[5]) < 0.01


@pytest.mark.parametrize("seed", range(6))
def test_no_seed_ends_the_rounds_before_tiny_clusters_are_whole(seed):
    labels = slow.planted(3000, 5, 800, 0.1)
    assert consensus(labels, block_rows=150, seed=seed).n_clusters < 1.1 * consensus(labels).n_clusters
