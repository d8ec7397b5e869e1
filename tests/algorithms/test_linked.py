"""Scored pairs and constraints, against recounts and exhaustive optima."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import slow
from hypothesis import given, settings
from hypothesis import strategies as st

import dconsensus
from dconsensus import InputError, consensus
from dconsensus.core.objective import Objective
from dconsensus.core.pair_inputs import PairObjective


class Linkage(NamedTuple):
    """Items are called r0, r1 and so on."""

    labels: np.ndarray
    scores: list  # for each table, n × n with NaN where a pair is not listed
    weights: list
    threshold: float
    unlisted: float
    constraints: dict

    def solve(self, **options):
        ids = [f"r{i}" for i in range(len(self.labels))]
        frames = [pd.DataFrame({"id": ids, "cluster": own}) for own in self.labels.T]
        for score in self.scores:
            left, right = np.nonzero(np.triu(~np.isnan(score), 1))
            frames.append(
                pd.DataFrame({"left": np.take(ids, right), "right": np.take(ids, left), "score": score[left, right]})
            )
        named = {
            name: [(ids[a], ids[b] if name in ("together", "apart") else b) for a, b in own]
            for name, own in self.constraints.items()
        }
        options |= {"items": ids, "unlisted": self.unlisted} if self.scores else {}
        result = consensus(frames, weights=self.weights, threshold=self.threshold, progress=False, **named, **options)
        return result, result.to_frame().loc[ids]

    def sums(self):
        k = self.labels.shape[1]
        agree, differ = (own / 10 for own in slow.Case(self.labels, self.weights[:k], 0.5).pairs())
        for score, weight in zip(self.scores, self.weights[k:]):
            agree = agree + weight * np.nan_to_num(score)
            differ = differ + weight * np.nan_to_num(1 - score, nan=self.unlisted)
        return np.triu(agree, 1), np.triu(differ, 1)

    def costs(self, partitions):
        agree, differ = self.sums()
        joined = partitions[:, :, None] == partitions[:, None]
        return 2 * np.where(joined, self.threshold * differ, (1 - self.threshold) * agree).sum(axis=(1, 2))

    def allows(self, partitions):
        rules = [(*pair, True) for pair in self.constraints.get("together", ())]
        rules += [(*pair, False) for pair in self.constraints.get("apart", ())]
        rules += [(a, b, x == y) for (a, x), (b, y) in combinations(self.constraints.get("known", ()), 2)]
        rules += [(a, b, False) for (a, x), (b, y) in combinations(self.constraints.get("one_per", ()), 2) if x == y]
        return np.all([(partitions[:, a] == partitions[:, b]) == same for a, b, same in rules] or [[True]], axis=0) & (
            partitions[:, 0] >= 0
        )


def linkage(n, inputs, tables, seed, kinds=(), clusters=None, listed=0.5, **options):
    """The constraints hold for some partition."""
    rng = np.random.default_rng(seed)
    clusters = clusters or n // 3 + 1
    labels = slow.planted(n, inputs, clusters, 0.3, seed, missing=0.1, noise=0.1) if inputs else np.empty((n, 0))
    scores = [np.where(rng.random((n, n)) < listed, rng.integers(11, size=(n, n)) / 10, np.nan) for _ in range(tables)]
    truth, some = rng.integers(clusters, size=n), rng.permutation(n)[: n // 2].tolist()
    pairs = rng.integers(n, size=(n, 2)).tolist()
    constraints = {
        "together": [(a, b) for a, b in pairs if truth[a] == truth[b]],
        "apart": [(a, b) for a, b in pairs if truth[a] != truth[b]][: n // 2],
        "known": [(a, f"class {truth[a]}") for a in some[: n // 3]],
        "one_per": [(a, int((truth[:a] == truth[a]).sum())) for a in some],
    }
    options = {"weights": [1] * (inputs + tables), "threshold": 0.5, "unlisted": 0.05} | options
    return Linkage(labels, scores, constraints={kind: constraints[kind] for kind in kinds}, **options)


KINDS = ("together", "apart", "known", "one_per")
SHAPES = st.sampled_from([(0, 1), (0, 3), (2, 1), (3, 0)])
fewer = settings(max_examples=settings().max_examples * 2 // 3)


@fewer
@given(
    st.integers(2, 7),
    SHAPES,
    st.integers(0, 999),
    st.sets(st.sampled_from(KINDS)),
    st.sampled_from([0.3, 0.5, 0.8]),
    st.sampled_from([0, 0.05, 1]),
)
def test_small_cases_reach_the_exhaustive_optimum(n, shape, seed, kinds, threshold, unlisted):
    case = linkage(
        n,
        *shape,
        seed,
        kinds or ["apart"] * (not shape[1]),
        threshold=threshold,
        unlisted=unlisted,
        weights=[2, 0.3, 1][: sum(shape)],
    )
    result, frame = case.solve(block_rows=3 if seed % 2 else None)
    found, partitions = frame["cluster"].to_numpy()[None], slow.partitions(n)
    optimum = case.costs(partitions[case.allows(partitions)]).min()
    assert case.allows(found) and result.cost == pytest.approx(case.costs(found)[0], abs=1e-9)
    assert result.cost == pytest.approx(optimum, abs=1e-9) and result.lower_bound == result.cost
    agree, differ = (own + own.T for own in case.sums())
    ours = (found == found.T) & ~np.eye(n, dtype=bool)
    with np.errstate(invalid="ignore"):
        confidence = (agree * ours).sum(axis=1) / ((agree + differ) * ours).sum(axis=1)
    assert not unlisted or np.allclose(frame["confidence"], confidence, atol=1e-5, equal_nan=True)


@fewer
@given(
    SHAPES,
    st.integers(0, 999),
    st.sets(st.sampled_from(KINDS), min_size=1),
    st.sampled_from(["auto", "ls", "vote"]),
    st.sampled_from([3, 100]),
)
def test_no_constraint_is_broken_by_a_search(shape, seed, kinds, method, clusters):
    case = linkage(300, *shape, seed, kinds, clusters, listed=0.02)
    result, frame = case.solve(method=method, bound=True, runs=1 + seed % 2, block_rows=120 if seed % 3 else None)
    found = frame["cluster"].to_numpy()[None]
    assert case.allows(found) and result.cost == pytest.approx(case.costs(found)[0]) == min(result.run_costs)
    assert result.lower_bound <= result.cost


@pytest.mark.parametrize("shape", [(0, 2), (2, 1), (3, 0)])
@pytest.mark.parametrize("method", ["auto", "ls"])
def test_the_bound_of_a_search_is_below_the_optimum(monkeypatch, shape, method):
    monkeypatch.setattr(
        "dconsensus.algorithms.linked._small_pieces", lambda graph, component, names: np.full(len(names), -1)
    )
    partitions = slow.partitions(7)
    for seed in range(5):
        case = linkage(7, *shape, seed, KINDS[seed % 4 :][:2])
        result, _ = case.solve(method=method, bound=True)
        assert result.lower_bound <= case.costs(partitions[case.allows(partitions)]).min() + 1e-9 <= result.cost + 2e-9


@pytest.mark.parametrize("shape", [(0, 2), (2, 1)])
def test_pivot_follows_its_rule_and_ls_ends_in_a_local_optimum(shape):
    case = linkage(90, *shape, 0, listed=0.08)
    agree, differ = (own + own.T for own in case.sums())
    gain = (agree - differ).round(9)
    found = case.solve(method="pivot")[1]["cluster"].to_numpy()
    accepts = ((agree > 0) & (gain >= 0)) | np.eye(90, dtype=bool)
    assert all(accepts[np.ix_(found == c, found == c)].all(axis=1).any() for c in set(found))
    lone = np.bincount(found)[found] == 1
    assert accepts[np.ix_(lone, lone)].sum() == lone.sum()
    assert np.array_equal(case.solve(method="pivot", block_rows=20)[1]["cluster"], found)
    found = case.solve(method="ls")[1]["cluster"].to_numpy()
    pulls = gain @ np.eye(found.max() + 2)[found]
    assert shape[0] or (pulls.max(axis=1) <= pulls[np.arange(90), found] + 1e-9).all()


def test_the_order_of_the_pairs_does_not_matter():
    rng = np.random.default_rng(0)
    left = rng.integers(900, size=4000)
    pairs = pd.DataFrame({"left": left, "right": left + rng.integers(1, 9, 4000), "score": rng.random(4000).round(1)})
    first, second = consensus(pairs), consensus(pairs[::-1], block_rows=300)
    assert first.cost == second.cost and dconsensus.compare(first, second)["f1"] == 1
    assert not first.summary["optimal"] and first.cost < consensus(pairs, method="ls").cost


def test_weights_that_are_too_fine_give_no_proof():
    assert PairObjective(Objective.of(2, [1, 0.3]), {0: 1, 1: 1}).has_exact_gains
    result, _ = linkage(7, 0, 2, 0, weights=[1, 0.3333331]).solve()
    assert result.lower_bound is None and not result.summary["optimal"]


CHAIN = [("r0", "r1"), ("r2", "r1"), ("r2", "r3")]


@pytest.mark.parametrize(
    ("constraints", "words"),
    [
        (
            {"together": CHAIN, "apart": [("r3", "r0")]},
            "--apart parts 'r0' and 'r3', but --together joins 'r0' and 'r1'; "
            "--together joins 'r1' and 'r2'; --together joins 'r2' and 'r3'.",
        ),
        (
            {"together": CHAIN, "known": {"r0": "a", "r2": "b"}},
            "--known gives two classes to 'r0' and 'r2', but --together joins 'r0' and 'r1'",
        ),
        (
            {"known": {"r0": "a", "r4": "a"}, "one_per": {"r0": 7, "r4": 7}},
            "--one-per has one source for 'r0' and 'r4', but --known gives one class to 'r0' and 'r4'",
        ),
        ({"known": [("r0", "a"), ("r0", "b")]}, "--known gives 'r0' two classes"),
        ({"one_per": [("r0", "a"), ("r0", "b")]}, "--one-per gives 'r0' two sources"),
        ({"apart": [("r1", "r1")]}, "--apart parts 'r1' from itself"),
    ],
)
def test_a_contradiction_is_refused_with_its_chain(constraints, words):
    with pytest.raises(InputError) as refusal:
        consensus([{f"r{i}": i // 2 for i in range(6)}], **constraints)
    assert words in str(refusal.value)


def test_constraints_say_nothing_of_other_pairs_and_are_counted():
    labels = np.repeat(np.arange(40) // 4, 3).reshape(40, 3)
    result = consensus(
        labels,
        together=[(0, 1), (4, 8), (4, 99)],
        apart=pd.DataFrame([(12, 13), (12, 20), (9, 9)]).head(2),
        one_per=pd.Series(["a", "a", "b"], [24, 25, 26]),
        known={28: "x", 32: "x", 36: "y"},
    )
    assert slow.same(result.labels[[0, 1, 2, 3, 16, 17, 18, 19, 36, 37]], [0] * 4 + [1] * 4 + [2] * 2)
    assert result.summary["constraints"] == {
        "together": {"given": 2, "overruled": 1},
        "apart": {"given": 2, "overruled": 1},
        "one_per": {"given": None, "overruled": 1},
        "known": {"given": 3, "overruled": 1},
    }
    assert "such as '99'" in result.summary["notices"][0] and not result.summary["has_ids"]
    assert result.cost == dconsensus.cost(labels, result.labels) and result.assign(labels[:1]).tolist() == [
        result.labels[0]
    ]


def test_a_piece_that_no_task_can_hold_is_refused(monkeypatch):
    monkeypatch.setattr("dconsensus.algorithms.linked.PAIR_BYTES", 10**7)
    with pytest.raises(InputError, match="must fit in one task"):
        consensus(pd.DataFrame({"left": range(200), "right": range(1, 201)}), memory="1GB")


@pytest.mark.parametrize("name", ["fake", "febrl3", "historical"])
def test_public_records(data, name):
    folder = data / "linkage" / name
    result = consensus(folder / "all.parquet", items=folder / "truth.csv")
    best_components = {"fake": 0.844, "febrl3": 0.996, "historical": 0.94}[name]
    assert dconsensus.compare(result, folder / "truth.csv")["f1"] >= best_components - 0.02
