"""The user's own clusters, and their known columns."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import slow

from dconsensus import InputError, consensus, cost, load

RNG = np.random.default_rng(0)
FINE = RNG.choice(6, 900, p=[0.3, 0.25, 0.15, 0.15, 0.1, 0.05])
IDS = pd.Index([f"cell{i}" for i in range(900)], name="item")
NOISY = np.where(RNG.random((900, 7)) < 0.15, RNG.integers(6, size=(900, 7)), FINE[:, None])
LABELS = pd.DataFrame(NOISY, IDS).add_prefix("run")
NAMES = pd.Series(np.array(["T cells"] * 3 + ["B, naïve", "=NK()", "7"])[FINE], IDS, name="type")
SHUFFLED = NAMES.sample(frac=1, random_state=0)
WHERE = pytest.mark.parametrize("where", [{}, {"block_rows": 200}], ids=["in memory", "out of core"])


@WHERE
@pytest.mark.parametrize("loss", ["binder", "vi"])
def test_it_is_judged_as_a_consensus_would_be(where, loss):
    found = consensus(LABELS, loss=loss)
    given = consensus(LABELS, loss=loss, partition=found.to_frame()["cluster"][::-1], **where)
    assert np.array_equal(given.labels, found.labels) and np.allclose(
        given.confidence, found.confidence, equal_nan=True
    )
    assert (given.cost, given.summary["loss_value"]) == (found.cost, found.summary["loss_value"])
    assert given.inputs == found.inputs and given.summary["method"] == "partition"
    assert given._details.overview["exemplars"] == found._details.overview["exemplars"]


@WHERE
@pytest.mark.parametrize("output", [None, "out.csv", "out.parquet", "out.zarr"])
def test_names_are_kept_and_new_items_join_merged_clusters(cli, where, output):
    given = SHUFFLED.mask(SHUFFLED.index == "cell5", "-1")
    result = consensus(LABELS, partition=given, output=output, **where)
    assert result.cost == cost(LABELS, given) and list(result.clusters["name"])[::4] == ["T cells", None]
    expected = NAMES.mask(IDS == "cell5", None).tolist()
    assert (load(output) if output else result).to_frame()["cluster_name"].tolist() == expected
    assert result.to_dask().compute()["cluster_name"].dropna().tolist() == expected[:5] + expected[6:]
    placed = result.clusters["name"][result.assign(np.arange(6)[:, None].repeat(7, axis=1))]
    assert list(placed) == ["T cells"] * 3 + ["B, naïve", "=NK()", "7"]
    assert result.assign([[9] * 7]).tolist() == [-1]


def test_from_files_with_stable_ids_and_resuming(cli):
    LABELS.to_csv("in.csv")
    SHUFFLED.to_csv("own.csv")
    cli("run", "in.csv", "-o", "old.csv")
    cli("run", "in.csv", "--partition", "own.csv", "--ids-from", "old.csv", "-o", "out.csv")
    assert set(pd.read_csv("out.csv")["cluster_name"]) == {"T cells", "B, naïve", "'=NK()", "7"}
    assert load("out.csv").summary["stable_ids"]["merged"] >= 2
    job = ["run", "in.csv", "--partition", "own.csv", "--block-rows", 300, "--resume", "-o", "out.zarr"]
    cli(*job)
    assert "done already" in cli(*job).err
    cli("assign", "in.csv", "--to", "out.zarr", "-o", "new.csv")
    assert (pd.read_csv("new.csv")["cluster_name"].str.lstrip("'") == NAMES.values).mean() > 0.98
    SHUFFLED.replace("7", "T cells").to_csv("own.csv")
    assert "--partition has changed" in cli(*job, status=2).err
    assert "overlaps" in cli("run", "in.csv", "--partition", "own.csv", "-o", "own.csv", "--force", status=2).err


def test_tiny_clusters_take_new_items_by_their_cost():
    entity = np.arange(600) // 3
    result = consensus(np.c_[entity, entity, entity], partition=entity)
    assert result.assign([[5, 5, 999], [5, 999, 999]]).tolist() == [5, -1]


def test_on_a_cluster(client):
    result = consensus(LABELS, partition=SHUFFLED, annotate=SHUFFLED, block_rows=300, client=client)
    assert result.to_frame()["cluster_name"].tolist() == NAMES.tolist() and result.cost == cost(LABELS, NAMES)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"partition": NAMES[1:]}, "no label for item 'cell0'"),
        ({"partition": NAMES.add_prefix("x")}, "none of the input's items.*'cell0'.*'xcell0'"),
        ({"partition": NAMES.values[1:]}, "900 items.*899"),
        ({"partition": NAMES, "method": "tree"}, "skips the search.*--method"),
        ({"partition": NAMES, "apart": [("cell1", "cell2")]}, "constraints"),
        ({"annotate": IDS.to_series().to_frame("remark")}, "no column of classes"),
    ],
)
def test_a_clear_message_and_nothing_written(cli, options, cause):
    with pytest.raises(InputError, match=cause):
        consensus(LABELS, output="out.zarr", **options)
    assert not list(Path().iterdir())


@pytest.mark.parametrize("where", [{}, {"block_rows": 200}, {"apart": [("cell1", "cell2")]}])
def test_cross_tables_and_tracks(where, caplog):
    known = pd.DataFrame({"type": NAMES, "age": RNG.normal(50, 9, 900), "site": RNG.zipf(1.5, 900).astype(str)})
    known = known.assign(site="s" + known["site"], remark=IDS + "!").sample(800, random_state=0)
    result = consensus(LABELS, annotate=known, **where)
    assert "lacks 100" in caplog.text and "not remark" in caplog.text
    overview, clusters = result._details.overview, result.to_frame()["cluster"]
    kind, age, site = overview["annotations"]
    expected = pd.crosstab(clusters.clip(upper=30), known["type"].reindex(IDS).fillna("~"))
    assert kind["classes"] == list(expected.columns[:-1])
    assert np.array_equal(np.c_[kind["counts"], kind["unknown"]], expected)
    track = [[*kind["classes"], "~"][own] for own in kind["track"]]
    assert track == known["type"].reindex(IDS).fillna("~").iloc[overview["item_rows"]].tolist()
    assert np.sum(age["counts"], axis=0).tolist() == [200] * 4 and site["classes"][-1] == "(other)"


def test_typical_and_doubtful_items_are_the_extremes_of_their_cluster(monkeypatch):
    monkeypatch.setattr("dconsensus.assess.exemplars.FIRST_ROWS", 16)
    for where in ({}, {"block_rows": 150}):
        result = consensus(slow.mixed(missing=0.1), **where)
        frame = result.to_frame().astype({"confidence": "f4"})
        for cluster, own in enumerate(result._details.overview["exemplars"][:30]):
            confidence = frame["confidence"][frame["cluster"] == cluster].dropna()
            below = confidence < result.clusters["cohesion"][cluster] - 0.005
            assert [row for row, _ in own["doubtful"]] == list(confidence[below].nsmallest(5).index)
            assert [row for row, _ in own["typical"]] == list(confidence[~below].nlargest(3).index)
