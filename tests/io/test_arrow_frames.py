"""Frames that come through the Arrow interface, indices that pandas keeps in metadata, and columns of lists."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import slow

from dconsensus import ConsensusClustering, InputError, compare, consensus, ensemble

TRUTH = np.arange(60) % 3
RUNS = pd.DataFrame({"id": [f"r{i}" for i in range(60)], "a": TRUTH, "b": (TRUTH + 1) % 3, "c": (TRUTH + 2) % 3})
POINTS = 20 * np.eye(3)[TRUTH] + np.random.default_rng(0).normal(size=(60, 3))


@pytest.fixture(params=["arrow", "polars"])
def converted(request):
    if request.param == "arrow":
        return pa.Table.from_pandas
    polars = pytest.importorskip("polars")
    return polars.from_pandas


def test_names_and_ids_are_kept(converted):
    result = consensus(converted(RUNS.astype({"a": str}).astype({"a": "category"})))
    assert result.inputs["name"] == ["a", "b", "c"] and list(result.to_frame().index) == list(RUNS["id"])
    assert np.array_equal(result.assign(converted(RUNS[["c", "id", "a", "b"]])), result.labels)
    assert list(ConsensusClustering().fit(converted(RUNS)).feature_names_in_) == ["a", "b", "c"]


def test_a_list_of_them_is_joined_by_id(converted):
    frames = [
        converted(RUNS[["id", name]].sample(frac=1, random_state=j).reset_index(drop=True))
        for j, name in enumerate("abc")
    ]
    assert compare(consensus(frames), dict(zip(RUNS["id"], TRUTH)))["ari"] == 1


def test_features_keep_their_ids(converted):
    frame = pd.DataFrame(POINTS, columns=list("xyz")).assign(id=RUNS["id"])
    assert list(ensemble(converted(frame), inputs=2).index) == list(RUNS["id"])


@pytest.mark.parametrize("kind, block_rows", [("parquet", None), ("parquet", 7), ("feather", None)])
@pytest.mark.parametrize("index", [range(100, 160), range(118, -2, -2)])
def test_an_index_that_is_a_range_gives_the_ids(tmp_path, kind, block_rows, index):
    frame, path = RUNS[["a", "b", "c"]].set_axis(pd.RangeIndex.from_range(index)), tmp_path / f"runs.{kind}"
    frame.to_parquet(path, row_group_size=16) if kind == "parquet" else frame.to_feather(path, chunksize=16)
    found = consensus(path, block_rows=block_rows).to_frame()
    assert list(map(int, found.index)) == list(index) and slow.same(found["cluster"].to_numpy(), TRUTH)
    assert ensemble(pd.DataFrame(POINTS, frame.index), inputs=2).index.equals(frame.index)


def test_embeddings_in_a_column_are_the_features(tmp_path, caplog):
    frame = pd.DataFrame({"id": RUNS["id"], "words": np.arange(60) // 30 * 500.5, "embedding": list(POINTS)})
    frame.to_parquet(tmp_path / "texts.parquet")
    labels = ensemble(tmp_path / "texts.parquet")
    assert slow.same(consensus(labels, method="tree").labels, TRUTH) and list(labels.index) == list(RUNS["id"])
    assert "3 numbers in 'embedding'" in caplog.text and ensemble(frame, like=labels).equals(labels)
    with pytest.raises(InputError, match="Choose one"):
        ensemble(frame.assign(other=list(POINTS)))
    assert ensemble(frame.assign(other=list(POINTS[::-1])), columns="embedding").equals(labels)
    with pytest.raises(InputError, match="row 60"):
        ensemble(frame.assign(embedding=[*POINTS[:-1], POINTS[0, :2]]))
