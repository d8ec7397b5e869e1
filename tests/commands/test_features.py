"""Tables of features as people have them."""

import gzip
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
import servers
import zarr
from scipy import io, sparse
from scipy.spatial.distance import pdist, squareform
from sklearn.cluster import AgglomerativeClustering

from dconsensus import InputError, compare, consensus, ensemble

RNG = np.random.default_rng(0)
KIND = pd.Series(np.arange(45) % 3, [f"s{i}" for i in range(45)])
FRAME = pd.DataFrame((RNG.normal(size=(45, 4)) + 14 * np.eye(4)[KIND]).round(3), KIND.index, list("wxyz"))
COUNTS = pd.DataFrame(
    RNG.poisson(RNG.lognormal(2, 1.5, (3, 120))[KIND] * RNG.uniform(1, 8, (45, 1))), KIND.index
).add_prefix("g")
TEXT = FRAME.to_csv(index_label="name")
FEW = ["-k", 4]


def finds_the_kinds(labels):
    found = compare(consensus(labels, method="tree"), KIND)
    return (found["ari"], found["n_items"]) == (1, 45)


def codes(store):
    return zarr.open_group(store, mode="r")["codes"][:]


@pytest.mark.parametrize(
    "text",
    [
        TEXT.replace("\n", ",\n"),
        TEXT.replace("\ns7,", "\n,,,,\ns7,") + ",,,,\n",
        "\ufeff" + TEXT.replace("\n", "\r\n"),
        FRAME.to_csv(sep=";", decimal=","),
        "Measurements of May,,,,\n" + TEXT,
        TEXT + "Total," + ",".join(FRAME.sum().round(3).astype(str)) + "\n",
        FRAME.reset_index(names="sample").to_csv(),
        FRAME.assign(remark=["looks odd to me" if i % 9 == 0 else "" for i in range(45)]).to_csv(),
    ],
)
def test_dialects_and_extras_change_nothing(cli, text):
    Path("plain.csv").write_text(TEXT)
    Path("in.csv").write_text(text, newline="")
    for name in ("plain", "in"):
        cli("ensemble", f"{name}.csv", "-o", f"{name}.zarr", *FEW)
    assert np.array_equal(codes("in.zarr"), codes("plain.zarr"))
    assert list(consensus("in.zarr").to_frame().index) == list(KIND.index)


def test_numbers_that_are_ids_or_classes(cli):
    FRAME.set_axis(pd.Index(np.arange(45) + 1001, name="Kunde")).to_csv("ids.csv")
    assert cli("ensemble", "ids.csv", "-o", "ids.zarr", *FEW, "--json").json["has_ids"]
    FRAME.assign(grade=KIND * 10).to_csv("classes.csv")
    assert "grade" in cli("ensemble", "classes.csv", "-o", "classes.zarr", *FEW).err


@pytest.mark.parametrize("form", ["tsv", "gct", "10x", "mtx"])
def test_genes_in_rows(cli, form):
    genes = COUNTS.T
    if form == "tsv":
        genes.to_csv("in.tsv", sep="\t")
        assert "--transpose" in cli("ensemble", "in.tsv", "-o", "genes.zarr", *FEW).err
    elif form == "gct":
        table = (
            genes.assign(Description="na").set_index("Description", append=True).rename_axis(["Name", "Description"])
        )
        Path("in.gct").write_text("#1.2\n120\t45\n" + table.to_csv(sep="\t"))
    elif form == "mtx":
        io.mmwrite("in.mtx", sparse.coo_array(genes))
    else:
        Path("in.10x").mkdir()
        with gzip.open("in.10x/matrix.mtx.gz", "wb") as file:
            io.mmwrite(file, sparse.coo_array(genes))
        Path("in.10x/barcodes.tsv").write_text("\n".join(KIND.index))
        Path("in.10x/features.tsv").write_text("".join(f"{gene}\tx\tGene Expression\n" for gene in genes.index))
    turn = ["--transpose"] * (form in ("tsv", "mtx"))
    assert "--log-counts" in cli("ensemble", f"in.{form}", *turn, "-o", "raw.zarr", *FEW).err
    cli("ensemble", f"in.{form}", *turn, "--log-counts", "--pca", 5, "-o", "runs.zarr")
    assert finds_the_kinds("runs.zarr")


def test_a_column_that_drowns_the_others(cli):
    FRAME.assign(income=RNG.normal(50_000, 9000, 45)).to_csv("in.csv")
    assert "--scale" in cli("ensemble", "in.csv", "-o", "raw.zarr", *FEW).err
    assert "note" not in cli("ensemble", "in.csv", "--scale", "-o", "runs.zarr").err
    assert compare(consensus("runs.zarr", method="tree", clusters=3), KIND)["ari"] > 0.8


def test_precomputed_distances_are_sampled_on_both_sides():
    distances = pd.DataFrame(squareform(pdist(FRAME)), KIND.index, KIND.index)
    clusterer = AgglomerativeClustering(3, metric="precomputed", linkage="average")
    assert finds_the_kinds(ensemble(distances, clusterers=[clusterer], inputs=12))


def test_warnings_become_one_note(cli):
    pd.DataFrame(np.eye(3)[np.arange(60) % 3] + 0.5, columns=list("abc")).to_csv("in.csv", index=False)
    assert cli("ensemble", "in.csv", "-o", "runs.zarr", "--clusters", "4-6", "-q").err.count("\n") == 1


def test_an_agreement_matrix_is_no_label_matrix(cli):
    pd.DataFrame(20 * np.equal.outer(KIND.values, KIND.values) + 1).to_csv("in.csv", index=False, header=False)
    assert "symmetric" in cli("run", "in.csv").err


def test_a_limit_on_features(tmp_path):
    zarr.create_array(tmp_path / "in.zarr", shape=(10, 10**12), chunks=(10, 1000), dtype="f4")
    with pytest.raises(InputError, match="features"):
        ensemble(tmp_path / "in.zarr")


def test_advice_names_only_flags_of_this_command(cli):
    Path("in.csv").write_text("a,b,c\n" + "1,2,3\n" * 5 + "4\n5,6\n")
    assert "--layout" not in cli("ensemble", "in.csv", "-o", "runs.zarr", status=2).err


@pytest.mark.parametrize("names", [["Start", "End", "Length"], ["from", "to", "bp"]])
def test_positions_of_genes_are_no_samples(cli, names):
    start, length = np.cumsum(RNG.integers(3000, 9000, 120)), RNG.integers(300, 2000, 120)
    about = pd.DataFrame(dict(zip(names, [start, start + length - 1, length])), COUNTS.columns)
    about.assign(strand="+").join(COUNTS.T).to_csv("in.tsv", sep="\t")
    assert names[2] in cli("ensemble", "in.tsv", "--transpose", "--log-counts", "-o", "runs.zarr").err
    assert finds_the_kinds("runs.zarr")
    COUNTS.T.assign(tag=start).iloc[:, ::-1].to_csv("odd.tsv", sep="\t")
    assert "tag counts as an item" in cli("ensemble", "odd.tsv", "--transpose", *FEW, "-o", "odd.zarr").err


def test_a_second_column_of_ids_is_no_feature(caplog):
    assert finds_the_kinds(ensemble(FRAME.assign(tube=RNG.permutation(60)[:45] + 500))) and "tube (ids)" in caplog.text
    ensemble(FRAME.assign(tube=RNG.choice(10**5, 45, replace=False) + 10**5), inputs=2)
    assert "tube counts as a feature, but its numbers look like ids" in caplog.text


def test_a_unicode_minus(cli):
    Path("in.csv").write_text(TEXT.replace("-", "−"))
    assert ensemble("in.csv", inputs=3).equals(ensemble(FRAME.rename_axis("item"), inputs=3))


@pytest.mark.parametrize("form", ["folder", "http", "h5"])
def test_counts_from_10x_without_their_antibodies(cli, form, caplog):
    if form == "http":
        pytest.importorskip("aiohttp")
        pytest.importorskip("requests")
    counts = sparse.csc_matrix(np.r_[COUNTS.T, RNG.integers(10**5, size=(2, 45))])
    genes, kinds = [*COUNTS.columns, "CD3", "CD4"], ["Gene Expression"] * 120 + ["Antibody Capture"] * 2
    with h5py.File("counts.h5", "w") as root:
        arrays = {name: getattr(counts, name) for name in ("data", "indices", "indptr", "shape")}
        texts = {"barcodes": list(KIND.index), "features/id": genes, "features/feature_type": kinds}
        for name, values in (arrays | {name: np.array(own, "S") for name, own in texts.items()}).items():
            root[f"matrix/{name}"] = values
    io.mmwrite("matrix.mtx", counts)
    Path("barcodes.tsv").write_text("\n".join(KIND.index))
    Path("barcodes.tsv.gz").write_bytes(gzip.compress(Path("barcodes.tsv").read_bytes()))
    Path("features.tsv").write_text("".join(f"{gene}\tx\t{kind}\n" for gene, kind in zip(genes, kinds)))
    with servers.files(Path.cwd()) as url:
        source = {"folder": "matrix.mtx", "http": f"{url}/matrix.mtx", "h5": "counts.h5"}[form]
        assert finds_the_kinds(ensemble(source, log_counts=True, pca=5)) and "Antibody Capture" in caplog.text


@pytest.mark.filterwarnings("ignore")
def test_old_anndata_and_raw(cli):
    with h5py.File("old.h5ad", "w") as root:
        root["X"] = FRAME.to_numpy()
        root["obs"] = np.rec.fromarrays([np.array(list(KIND.index), "S"), KIND], names="index,louvain")
        root["var"] = np.rec.fromarrays([np.array(list(FRAME), "S")], names="index")
    assert finds_the_kinds(ensemble("old.h5ad")) and finds_the_kinds("old.h5ad")
    cells = anndata.AnnData(FRAME.set_axis(KIND.index.astype(object)).set_axis(FRAME.columns.astype(object), axis=1))
    cells.raw = cells
    assert finds_the_kinds(ensemble(cells.raw))
