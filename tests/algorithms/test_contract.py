"""Each method does what its entry in the registry claims."""

import numpy as np
import pytest
import slow

from dconsensus import InputError, consensus
from dconsensus.registry import METHODS

LABELS = slow.planted(150, 5, 6, 0.3)
WAYS = pytest.mark.parametrize("block_rows", [None, 50], ids=["in memory", "out of core"])


@WAYS
@pytest.mark.parametrize("method", slow.methods(lambda method: method.limits))
def test_limits_are_kept(method, block_rows):
    assert consensus(LABELS, method=method, clusters=4, block_rows=block_rows).n_clusters == 4
    assert consensus(LABELS, method=method, max_clusters=3, block_rows=block_rows).n_clusters <= 3
    assert np.bincount(consensus(LABELS, method=method, min_size=26, block_rows=block_rows).labels).min() >= 26


@pytest.mark.parametrize(("claim", "option"), [("limits", {"clusters": 2}), ("vi", {"loss": "vi"})])
def test_what_a_method_does_not_claim_is_refused(claim, option):
    for method in slow.methods(lambda method: not getattr(method, claim)):
        with pytest.raises(InputError, match=f"but not with {method}"):
            consensus(LABELS, method=method, **option)


@WAYS
@pytest.mark.parametrize("limit", [{"clusters": 2}, {"max_clusters": 2}])
def test_a_false_claim_of_limits_is_found(monkeypatch, block_rows, limit):
    monkeypatch.setitem(METHODS, "pick", METHODS["pick"]._replace(limits=True))
    with pytest.raises(AssertionError, match="pick has not kept the limits"):
        consensus(LABELS, method="pick", block_rows=block_rows, **limit)


@WAYS
def test_a_false_claim_of_a_loss_runs_no_other_method(monkeypatch, block_rows):
    monkeypatch.setitem(METHODS, "pick", METHODS["pick"]._replace(vi=True))
    with pytest.raises(NotImplementedError, match="no search for pick"):
        consensus(LABELS, method="pick", loss="vi", block_rows=block_rows)


def test_a_run_on_two_inputs_is_no_worse_than_the_best_input():
    rng = np.random.default_rng(0)
    truth = rng.integers(6, size=(900, 1))
    labels = np.where(rng.random((900, 8)) < [0.02, *[0.4] * 7], rng.integers(6, size=(900, 8)), truth)
    best = consensus(labels, method="pick").cost
    assert all(consensus(labels, sample=2, seed=seed, block_rows=300).cost <= best for seed in range(4))
