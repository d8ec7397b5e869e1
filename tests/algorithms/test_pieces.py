"""`auto` on many tiny clusters."""

import numpy as np
import pandas as pd
import pytest
import slow
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components
from slow import Case

from dconsensus import consensus
from dconsensus.algorithms.auto import pieces as auto
from dconsensus.blockwise.components import Components, emit_edges
from dconsensus.blockwise.job import Job
from dconsensus.blockwise.plan import Plan
from dconsensus.core import pieces
from dconsensus.engine.backend import Threads
from dconsensus.engine.tasks import Step
from dconsensus.engine.verbs import Engine
from dconsensus.kernels import exact

WAYS = pytest.mark.parametrize("block_rows", [None, 400], ids=["in memory", "out of core"])


def matchers(n, k=5, seed=0, alone=0.2, merged=0.2, missing=0.1):
    rng = np.random.default_rng(seed)
    entity = np.cumsum(rng.random(n) < 0.45)
    labels = np.cumsum(rng.random((n + 1, k)) >= merged, axis=0)[entity].astype(float)
    labels[rng.random((n, k)) < alone] = -1
    labels[rng.random((n, k)) < missing] = np.nan
    return rng.permutation(labels)


@given(st.integers(1, 8), st.integers(0, 999))
def test_the_search_finds_the_exhaustive_optimum(size, seed):
    gain = np.triu(np.random.default_rng(seed).integers(-3, 4, (size, size)), 1)
    room = exact.room_for_a_search()
    room.gain[:size, :size] = gain + gain.T
    parts = slow.partitions(size)
    best = ((parts[:, :, None] == parts[:, None]) * gain).sum(axis=(1, 2)).max()
    assert exact.search(room, size)
    assert room.best_from[0] == best == gain[np.equal.outer(room.best[:size], room.best[:size])].sum()


@settings(max_examples=settings().max_examples // 3)
@given(
    st.integers(0, 999),
    st.sampled_from([[1, 1], [1, 1, 1], [2, 0, 1, 0.3, 1], [1] * 11]),
    st.sampled_from([0.2, 0.5, 0.75]),
    st.sampled_from([None, 140]),
    st.booleans(),
)
def test_each_piece_is_solved_to_its_optimum(seed, weights, threshold, block_rows, has_a_giant):
    labels = matchers(400, len(weights), seed, merged=0.1)
    labels[:130, 0] = 10**6 if has_a_giant else labels[:130, 0]
    case = Case(labels, weights, threshold)
    result = consensus(labels, block_rows=block_rows, **case.options)
    assert result.lower_bound <= result.cost == case.cost(result.labels)
    assert result.inputs["missing"] == np.isnan(labels).sum(axis=0).tolist()
    assert result.inputs["clusters"] == [len(np.unique(own[own >= 0])) for own in labels.T]
    count, piece = connected_components(case.gains() > 0)
    for rows in (np.flatnonzero(piece == own) for own in range(count)):
        if 2 < len(rows) <= 7 and result.summary["optimal"]:
            own = Case(labels[rows], weights, threshold)
            assert own.cost(result.labels[rows]) == slow.optimum(own)
    assert slow.best_move(case, result.labels) <= 0 or not result.summary["optimal"]
    assert result.summary["optimal"] or has_a_giant or threshold < 0.5


@WAYS
@pytest.mark.parametrize("has_a_giant", [False, True])
def test_the_clusters_do_not_depend_on_the_order_of_the_rows(block_rows, has_a_giant):
    labels = matchers(2000)
    labels[:150] = slow.planted(150, 5, 1, 0, noise=0.2) * 10**6 + (10**6 - 1) if has_a_giant else labels[:150]
    frame = pd.DataFrame(labels, [f"r{i}" for i in range(len(labels))])
    first, second = (
        consensus(own, columns="*", block_rows=block_rows) for own in (frame, frame.sample(frac=1, random_state=0))
    )
    assert slow.same(first.labels, second.to_frame()["cluster"][frame.index].to_numpy())
    assert slow.same(first.labels, consensus(frame, columns="*").labels)
    assert (first.summary["proven_share"] < 1) == has_a_giant


def test_without_ids_ties_go_by_the_inputs_and_not_by_the_rows():
    labels = matchers(2000, missing=0)
    order = np.random.default_rng(0).permutation(len(labels))
    assert slow.same(consensus(labels).labels[order], consensus(labels[order], block_rows=500).labels)


@WAYS
def test_a_pair_that_only_a_large_label_joins_is_found(block_rows):
    labels = matchers(1500, missing=0)
    labels[:300, 0] = 10**6
    labels[0, 1:3] = labels[1, 3:] = np.nan
    labels[0, 3:] = labels[1, 1:3] = -1
    result = consensus(labels, block_rows=block_rows)
    assert result.labels[0] == result.labels[1] and result.summary["proven_share"] > 0.99


@pytest.mark.parametrize("block_rows", [None, 1000, 200], ids=["in memory", "a small rest", "a large rest"])
def test_large_clusters_are_left_to_the_search(block_rows):
    labels = matchers(2000)
    labels[:600] = slow.planted(600, 5, 2, 0.3) + 10**6
    case = Case(labels, [1] * 5, 0.5)
    result = consensus(labels, block_rows=block_rows, runs=2)
    assert result.summary["proven_share"] == 0.7 and "70% of the items" in str(result) and len(result.run_costs) == 2
    assert result.lower_bound <= result.cost == case.cost(result.labels) == min(result.run_costs)
    assert result.cost <= 1.001 * consensus(labels, method="ls").cost
    order = [(-np.sum(result.labels == c), np.argmax(result.labels == c)) for c in range(result.n_clusters)]
    assert order == sorted(order)


@WAYS
def test_a_piece_that_the_search_gives_up_is_not_called_proven(block_rows):
    labels = matchers(1500)
    labels[:60] = slow.planted(60, 5, 2, 1) + 10**6
    result = consensus(labels, block_rows=block_rows)
    assert result.summary["proven_share"] == 0.96 and result.lower_bound < result.cost and not result.summary["optimal"]


@WAYS
def test_inputs_with_few_labels_are_not_split(block_rows, monkeypatch):
    monkeypatch.setattr(pieces, "settle", None)
    monkeypatch.setattr(auto.in_blocks, "settle_pieces", None)
    assert consensus(slow.disputed(3000, 6)[0], block_rows=block_rows).summary["proven_share"] is None


def emit(call, edges):
    return emit_edges(call, *edges.T)


@pytest.mark.parametrize("shape", ["random", "path", "star"])
def test_components_across_blocks(shape):
    n, rng = 300, np.random.default_rng(0)
    order = rng.permutation(n)
    edges = {"random": rng.integers(n, size=(200, 2)), "path": np.c_[order[1:], order[:-1]]}.get(
        shape, np.c_[np.full(n - 1, n - 1), np.arange(n - 1)]
    )
    edges = np.sort(edges[edges[:, 0] != edges[:, 1]])[:, ::-1]
    engine = Engine(Threads(1), progress=False)
    job = Job(engine, Plan(n, 1, 10**9, 40, 40, (40, 1), 40), None, None, 1, True)
    [sent] = engine.map([Step("emit", emit, (edges,))], 1)
    components = Components(job)
    components.add(sent.records("edges", sent))
    root = np.concatenate(list(engine.stream(components.roots())))
    graph = np.zeros((n, n))
    graph[tuple(edges.T)] = 1
    assert slow.same(root, connected_components(graph)[1]) and (root <= np.arange(n)).all()
