import dask.array as da
import numpy as np
import pandas as pd
import pytest
import slow
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics

from dconsensus import InputError, compare, consensus


def alone_apart(labels):
    return np.where(labels == -1, -1 - np.arange(len(labels)), labels)


@given(st.integers(1, 300), st.sampled_from([1, 3, 40, 10**12]), st.integers(0, 999), st.booleans())
def test_the_indices_are_those_of_scikit_learn(n, clusters, seed, by_id):
    a, b = slow.planted(n, 2, clusters, 0.3, seed, noise=0.1).T
    ids = pd.Index([f"i{i}" for i in range(n)])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dconsensus.io.meaning.matching.SPAN_ROWS", 70)
        patch.setattr("dconsensus.commands.compare.RECORD_BYTES", 10**6)
        found = compare(pd.Series(a, ids), pd.Series(b, ids)[::-1], memory="800MB") if by_id else compare(a, b)
    a, b = alone_apart(a), alone_apart(b)
    nats = sum(metrics.mutual_info_score(*pair) * sign for pair, sign in [((a, a), 1), ((b, b), 1), ((a, b), -2)])
    assert found["ari"] == pytest.approx(metrics.adjusted_rand_score(a, b), abs=1e-9)
    assert found["nmi"] == pytest.approx(metrics.normalized_mutual_info_score(a, b), abs=1e-9)
    assert found["vi"] == pytest.approx(nats / np.log(2), abs=1e-9)
    assert (found["n_clusters_a"], found["n_clusters_b"]) == (len(set(a)), len(set(b)))
    for name, size, match, size_b, shared, _ in zip(*found["matches"].values()):
        own = a == int(name)
        assert (size, size_b) == (own.sum(), (b == int(match)).sum())
        assert shared == (b[own] == int(match)).sum() == np.unique(b[own], return_counts=True)[1].max()


@pytest.mark.parametrize("name", ["out.csv", "out.zarr"])
def test_a_result_against_known_classes(cli, name):
    frame = pd.DataFrame(slow.planted(90, 5, 3, 0), [f"cell{i}" for i in range(90)]).add_prefix("run")
    result = consensus(frame, output=name)
    known = pd.DataFrame({"kind": frame["run0"].map(dict(enumerate("TBN"))), "batch": np.arange(90) % 2})[:9:-1]
    known.loc["extra"], known.iloc[0, 0] = ["T", 0], None
    known.to_csv("known.csv")
    assert "--column-b" in cli("compare", name, "known.csv", status=2).err
    found = cli("compare", name, "known.csv", "--column-b", "kind", "--json").json
    assert (found["ari"], found["n_items"], found["only_in_a"], found["only_in_b"]) == (1, 79, 11, 1)
    assert sorted(found["matches"]["b"]) == list("BNT") and found["matches"]["jaccard"] == [1, 1, 1]
    assert compare(result, known["kind"]) == found == compare(result, known["kind"].to_dict())
    assert "left out: 11" in cli("compare", name, "known.csv", "--column-b", "kind").out


def test_without_ids():
    labels = np.arange(40) // 3
    assert compare(da.from_array(labels, 7), list(map(str, labels)))["ari"] == 1
    assert compare(labels, pd.Series(labels).sample(30, random_state=0))["ari"] == 1  # its index names the rows
    with pytest.raises(InputError, match="no ids"):
        compare(labels, labels[1:])


def test_ids_that_do_not_match_or_repeat():
    a = pd.Series([0, 0, 1], list("abc"))
    with pytest.raises(InputError, match="spelled alike"):
        compare(a, a.rename(str.upper))
    with pytest.raises(InputError, match="twice"):
        compare(a, a.set_axis(list("aab")))


def test_families_of_inputs_get_a_note_and_ordinary_ensembles_none():
    stories = [slow.disputed(2000, 8, clusters=4, labels=8, seed=seed)[0] for seed in (0, 1)]
    frame = pd.DataFrame(
        np.stack(stories, axis=2).reshape(2000, 16), columns=[f"{s}{j}" for j in range(8) for s in "ab"]
    )
    summary = consensus(frame, method="pivot").summary
    assert sorted(summary["families"]) == [[f"{story}{j}" for j in range(8)] for story in "ab"]
    assert "--columns a0,a1,a2" in " ".join(summary["notices"])
    for labels in (slow.disputed(2000)[0], slow.planted(500, 20, 5), slow.mixed()):
        assert consensus(labels, method="pivot").summary["families"] == []


def test_coarse_and_fine_runs_are_one_family():
    fine = np.random.default_rng(0).integers(60, size=2000)
    assert consensus(np.stack([fine] * 5 + [fine % 2] * 5, axis=1), method="pivot").summary["families"] == []
