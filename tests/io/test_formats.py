import json
import shutil
import sys

import anndata
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import slow
import zarr
from sklearn.base import clone

import dconsensus
from dconsensus import InputError, consensus

LABELS = slow.planted(90, 4, 5, 0.3, missing=0.1, noise=0.05)
FRAME = pd.DataFrame(LABELS, [f"c{i}" for i in range(90)], ["a", "b", "c", "d"])
GAPS = np.isnan(LABELS)


def check(result):
    expected = consensus(LABELS)
    assert result.cost == expected.cost and np.array_equal(result.labels, expected.labels)


@pytest.mark.parametrize(
    "source",
    [
        FRAME,
        FRAME.astype("Int64"),
        FRAME.astype("category"),
        FRAME.astype("Int64").astype("string"),
        FRAME.rename_axis("id").reset_index(),
        dd.from_pandas(FRAME, 3, sort=False),
        anndata.AnnData(obs=FRAME),
        np.ma.array(np.nan_to_num(LABELS).astype(int), mask=GAPS),
        np.where(GAPS, None, LABELS).tolist(),
        LABELS.astype(str),
        np.asfortranarray(LABELS, np.float32),
        da.from_array(LABELS, (7, 3)),
        [FRAME[name] for name in FRAME],
        [FRAME[name].to_dict() for name in FRAME],
    ],
    ids=lambda source: type(source).__name__,
)
def test_objects(source):
    check(consensus(source))


def h5ad(path):
    anndata.AnnData(np.ones((90, 3)), FRAME).write_h5ad(path)


WRITERS = {
    "a.parquet": FRAME.to_parquet,
    "folder": lambda path: dd.from_pandas(FRAME, 12, sort=False).to_parquet(path),
    "a.xlsx": FRAME.to_excel,
    "a.h5ad": h5ad,
    "anndata.zarr": lambda path: anndata.AnnData(obs=FRAME).write_zarr(path),
    "a.npy": lambda path: np.save(path, LABELS),
    "two.zarr": lambda path: zarr.create_array(path, data=LABELS, chunks=(11, 1), zarr_format=2),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", WRITERS)
def test_files_and_their_stores(cli, tmp_path, name):
    WRITERS[name](tmp_path / name)
    check(direct := consensus(name))
    cli("import", name, "-o", "store.zarr")
    check(stored := consensus("store.zarr"))
    assert list(direct.to_frame().index) == list(stored.to_frame().index) in (list(FRAME.index), list(range(90)))
    assert cli("info", "store.zarr", "--json").json["missing_cells"] == GAPS.sum()


@pytest.mark.parametrize("name", ["a.parquet", "a.xlsx", "a.h5ad", "a.npy", "a.zarr"])
def test_files_that_are_not_what_they_claim(cli, tmp_path, name):
    (tmp_path / name).write_text("nothing of the kind")
    assert name in cli("run", name, status=2).err


def test_a_missing_extra_says_what_to_install(cli, tmp_path, monkeypatch):
    (tmp_path / "a.xlsx").touch()
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    assert ".[excel]" in cli("run", "a.xlsx", status=2).err


def test_any_64_bit_label():
    names = np.array([-2, -3, 2**63 - 1, -(2**63), 0, 2**32])
    labels = slow.planted(80, 5, 6)
    assert np.array_equal(consensus(names[labels]).labels, consensus(labels).labels)
    assert np.array_equal(consensus(np.uint64(2**64 - 1) - labels.astype("u8")).labels, consensus(labels).labels)


def test_a_reader_spools_what_does_not_fit(tmp_path):
    from dconsensus.io.sources import Opener
    from dconsensus.options import ReadOptions

    frame = pd.DataFrame(slow.planted(30_000, 3, 9), [f"c{i}" for i in range(30_000)])
    frame.to_parquet(tmp_path / "a.parquet", row_group_size=7000)
    small, large = (
        Opener(ReadOptions(), size, lambda: str(tmp_path)).open(tmp_path / "a.parquet") for size in (10**6, 10**9)
    )
    assert list(tmp_path.glob("*.npy")) and np.array_equal(small.cells.read(5, 29_000), large.cells.read(5, 29_000))
    assert small.ids.read(6990, 21_010).to_pylist() == list(frame.index[6990:21_010])


@pytest.mark.parametrize("block_rows", [None, 30])
@pytest.mark.parametrize(
    ("harm", "message"), [("lose", "lost a chunk"), ("flip", "damaged"), ("newer", "version 2"), ("cut", "unfinished")]
)
def test_a_harmed_store_is_an_error(cli, tmp_path, harm, message, block_rows):
    FRAME.to_csv("in.csv")
    cli("import", "in.csv", "-o", "s.zarr")
    chunk, meta = tmp_path / "s.zarr/codes/c/0/0", tmp_path / "s.zarr/zarr.json"
    if harm == "lose":
        chunk.unlink()
    elif harm == "flip":
        chunk.write_bytes(bytes(byte ^ (i == 40) for i, byte in enumerate(chunk.read_bytes())))
    else:
        text = json.loads(meta.read_text())
        text["attributes"]["dconsensus"] |= {"version": 2} if harm == "newer" else {"complete": False}
        meta.write_text(json.dumps(text))
    with pytest.raises(InputError, match=message):
        consensus("s.zarr", block_rows=block_rows, output="out.zarr")
    assert not list(tmp_path.glob("out*"))


@pytest.mark.parametrize("block_rows", [None, 30])
@pytest.mark.parametrize("name", ["o.csv", "o.tsv", "o.csv.gz", "o.parquet", "o.zarr"])
def test_outputs(cli, name, block_rows):
    ids = ["=1+1", "-5", "@x", 'a,"b"', *FRAME.index[4:]]
    FRAME.set_axis(ids).to_csv("in.csv")
    result = consensus("in.csv", output=name, block_rows=block_rows)
    assert list(result.to_frame().index) == ids and hasattr(result.labels, "dask") == bool(block_rows)
    if name == "o.zarr":
        group = zarr.open_group(name, mode="r")
        table = pd.DataFrame(
            {"item": group["item"][:], "cluster": group["labels"][:], "confidence": group["confidence"][:]}
        )
        assert group.attrs["cost"] == result.cost
    else:
        table = pd.read_parquet(name) if "parquet" in name else pd.read_csv(name, sep="\t" if "tsv" in name else ",")
    assert list(table["item"]) == (ids if name in ("o.zarr", "o.parquet") else ["'=1+1", "-5", "'@x", *ids[3:]])
    assert np.array_equal(table["cluster"], np.asarray(result.labels))
    assert np.allclose(table["confidence"], result.confidence, atol=1e-6, equal_nan=True)
    assert (
        dconsensus.cost("in.csv", name, block_rows=block_rows)
        == result.cost
        == cli("info", name, "--json").json["cost"]
    )


def test_a_partition_is_matched_by_id(cli):
    result = consensus(FRAME)
    result.to_frame()[::-1].to_csv("turned.csv")
    assert (
        dconsensus.cost(FRAME, "turned.csv")
        == dconsensus.cost(FRAME, result.to_frame()["cluster"][::-1])
        == result.cost
    )
    for bad, message in [
        (result.labels[1:], "89 items"),
        (LABELS[:, 0], "no label"),
        (FRAME["a"].add_prefix("x"), "none of the input"),
    ]:
        with pytest.raises(InputError, match=message):
            dconsensus.cost(FRAME, bad)


def test_format_1_opens(cli, root, tmp_path):
    """The archive was written by the first release, and is never rewritten."""
    shutil.unpack_archive(root / "tests/io/format-1.zip", tmp_path)
    assert consensus("store.zarr").to_frame()["cluster"].to_dict() == dict(zip("abcdef", [0, 0, 0, 1, 1, 2]))
    for name in ("out.zarr", "out.csv"):
        assert cli("info", name, "--json").json["cost"] == dconsensus.cost("store.zarr", name) == 4
        assert "wrote" in cli("report", name, "--force").out


def test_labels_go_into_anndata():
    adata = anndata.AnnData(obs=FRAME.copy())
    adata.obs["consensus"] = consensus(adata, columns="*").to_frame()["cluster"].astype("category")
    assert np.array_equal(adata.obs["consensus"], consensus(LABELS).labels)


@pytest.mark.parametrize("form", [np.asarray, lambda x: pd.DataFrame(x + 10**6).map("t{}".format).add_prefix("run")])
def test_estimator_and_new_items(form):
    labels = slow.planted(200, 6, 4, 0.1)
    model = clone(dconsensus.ConsensusClustering(seed=1, threshold=0.4))
    assert np.array_equal(model.fit_predict(form(labels)), consensus(labels, seed=1, threshold=0.4).labels)
    new = np.r_[labels[:150:-1], [[99] * 6]]
    assert model.predict(form(new)).tolist() == [*model.labels_[:150:-1], -1]
    with pytest.raises(InputError):
        model.predict(form(new[:, :5]))
