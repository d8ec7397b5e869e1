import gzip
import io
import sys

import numpy as np
import pandas as pd
import pytest
import slow

from dconsensus import InputError, consensus
from dconsensus.io.readers import stream

LABELS = slow.planted(60, 4, 5, 0.3)
FRAME = pd.DataFrame(LABELS, [f"célula{i}" for i in range(60)], ["a", "b", "c", "d"])
CLEAN = FRAME.rename_axis("id").to_csv()
HEAD, BODY = CLEAN.split("\n", 1)
VARIANTS = {
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "aligned": CLEAN.replace(",", "   ").replace("\n", " \n  "),
    "spaces after commas": CLEAN.replace(",", ", "),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without bom": CLEAN.encode("utf-16-le"),
    "cp1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "quoted": FRAME.to_csv(quoting=1),
    "blank rows": "\n" + CLEAN.replace("\ncélula7,", "\n\n,,,,\n  \ncélula7,") + ",,,,\n\n",
    "title": "Clusterings, exported in May\n\n" + CLEAN,
    "padded title": "Clusterings,,,,\n,,,,\n" + CLEAN,
    "comments": "# made by a script, v2\n#second\n" + CLEAN,
    "excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "write.table": '"a" "b" "c" "d"\n' + BODY.replace(",", " "),
    "unnamed index": FRAME.to_csv(),
    "pandas' names": FRAME.set_axis(range(4), axis=1).to_csv(),
    "floats": FRAME.astype(float).to_csv(),
    "no header": BODY,
    "padded title, no header": "Clusterings of May,,,,\n,,,,\n" + BODY,
    "no last newline": CLEAN.rstrip(),
}


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "in.txt").write_bytes(text if isinstance(text, bytes) else text.encode())
        return consensus(tmp_path / "in.txt", **options)

    return read


@pytest.mark.parametrize("name", VARIANTS)
def test_saved_another_way(read, name):
    result = read(VARIANTS[name])
    assert result.to_frame()["cluster"].to_dict() == consensus(FRAME).to_frame()["cluster"].to_dict()
    assert result.cost == consensus(LABELS).cost


@pytest.mark.parametrize("options", [{"header": False, "index": False}, {"index": False}, {}, {"header": False}])
@pytest.mark.parametrize("words", [False, True])
def test_with_and_without_header_and_ids(read, options, words):
    frame = pd.DataFrame(np.tile(LABELS, 2))
    frame = frame.map("type {}".format).add_prefix("way") if words else frame
    result = read(frame.to_csv(**options))
    assert result.cost == 2 * consensus(LABELS).cost and len(result.labels) == 60


def test_many_chunks(read, monkeypatch):
    monkeypatch.setattr(stream, "CHUNK", 400)
    assert read(FRAME.to_csv(quoting=1)).cost == consensus(LABELS).cost
    with pytest.raises(InputError, match="line 62: 2 fields"):
        read(CLEAN + "x,1\n")


def test_standard_input(cli, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CLEAN.encode()))))
    assert cli("run", "-", "--json").json["cost"] == consensus(LABELS).cost


@pytest.mark.parametrize(
    ("a", "b", "together"),
    [("3", "3.0", True), (" 3", "3 ", True), ("1.1", "1.10", False), ("7", "007", False), ("?", "?", True),
     ("none", "none", True), ("0", "0", True), ("-1", "-1.0", False), ("NA", "NA", False), ("<NA>", "<NA>", False),
     ("#N/A", "#N/A", False), ("9007199254740993", "9007199254740992", False)],
)  # fmt: skip
def test_spelling(read, a, b, together):
    labels = read(f"id,run\nx,{a}\ny,{b}\n", header=True).labels
    assert (labels[0] == labels[1]) == together


@pytest.mark.parametrize(("a", "b"), [("T cell", "t cell"), ("caf\xe9", "cafe\u0301"), ("1", "\uff11")])
def test_labels_that_look_alike_stay_two_and_are_pointed_out(read, a, b):
    result = read(f"id,run\nx,{a}\ny,{b}\nz,other\n", header=True)
    assert result.n_clusters == 3 and f"{a!a} and {b!a} look alike" in result.summary["notices"][0]


def test_rows_that_may_be_no_items_are_pointed_out(read):
    assert "line 2" in read(f"{HEAD}\ncell,fine,coarse,old,new\n{BODY}").summary["notices"][0]
    assert "'Total'" in read(CLEAN + "Total,90,91,92,93\n").summary["notices"][0]


def test_own_marks(read):
    text = "id,run\nv,?\nw,?\nx,-1\ny,-1\nz,0\n"
    summary = read(text, missing="?", noise=0).summary
    assert (summary["missing_cells"], summary["noise_cells"], summary["n_clusters"]) == (2, 1, 4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("\n \n", "is empty"),
        ("id,run1,run2\n", "--header or --no-header"),
        ("1,2,3\n1,2,3\n1,2\n1,2,3\n", "line 3: 2 fields, but the lines before have 3"),
        ("1,2,3\n4,5\n", "line 2: 2 fields"),
        (CLEAN + "célula3,1,1,1,1\n", "'célula3' is repeated"),
        (CLEAN + ",1,1,1,1\n", "has labels but no id"),
        (CLEAN.replace("\ncélula9,", '\nx,1,1,1,"1\ncélula9,'), "quote"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "is not text"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-30], "gzip"),
        ("0,1\n0,1\n1,0\n", "--header or --no-header"),
        ("id,a\nx," + "y" * 200_000 + "\n", "longer than the limit"),
        (",".join("1" * 100_001), "the limit is 100,000"),
        ("a,b\n" + "".join(f"{i / 7},{i / 9}\n" for i in range(30)), "measurements"),
    ],
    ids=lambda value: str(value)[:20],  # the same in every test process, hence no time stamp in the gzip
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_columns(read):
    rng = np.random.default_rng(0)
    text = FRAME.assign(share=rng.random(60), reads=rng.integers(500, 9000, 60), blank=None).to_csv()
    result = read(text)
    assert result.inputs["name"] == ["a", "b", "c", "d", "blank"] and result.cost == consensus(LABELS).cost
    assert "share, reads" in result.summary["notices"][0] and "input blank" in result.summary["notices"][1]
    assert read(text, columns="[ac],reads").inputs["name"] == ["a", "c", "reads"]
    with pytest.raises(InputError, match=r"no column matches 'z\*'.*share, reads"):
        read(text, columns="z*")


def test_transposed(read):
    text = FRAME.T.to_csv()
    assert (
        read(text, transpose=True).to_frame()["cluster"].to_dict() == consensus(FRAME).to_frame()["cluster"].to_dict()
    )
    assert read(pd.DataFrame(LABELS.T).to_csv(header=False, index=False), transpose=True).cost == consensus(LABELS).cost
    assert any("--transpose" in notice for notice in read(text).summary["notices"])


def test_one_file_per_clustering(tmp_path):
    files = {
        "one.csv": "Barcode,Cluster\na,1\nb,1\nc,1\nd,2\ne,2\nf,3\n",
        "two.tsv": "e\tf\nd\td\na\ta\na\tb\na\tc\n".replace("e\tf\n", "e\te\ne\tf\n"),
        "three.txt": "e\td\nc\nb\ta\nf\n",
        "four.txt": "c 0\nb 0\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    result = consensus([tmp_path / name for name in files])
    assert result.to_frame()["cluster"].to_dict() == dict(zip("abcdef", [0, 0, 0, 1, 1, 2]))
    assert result.cost == 4 and result.inputs["missing"] == [0, 0, 0, 4]
    (tmp_path / "four.txt").write_text("c 0\nb 0\na 1\nc 1\n")
    with pytest.raises(InputError, match="'c' is repeated"):
        consensus([tmp_path / name for name in files])


@pytest.mark.parametrize(
    ("pattern", "inputs"),
    [
        ("seurat_metadata.csv", ["orig.ident", "RNA_snn_res.4", "seurat_clusters", "celltype", "age"]),
        ("scanpy_obs.csv", ["leiden", "cell_type"]),
        ("cellranger/kmeans_[23]_*/clusters.csv", ["kmeans_2_clusters", "kmeans_3_clusters"]),
        ("mmseqs_cluster.tsv", ["0"]),
        ("mcl_clusters.txt", ["cluster"]),
    ],
)
def test_files_as_their_makers_saved_them(data, pattern, inputs):
    result = consensus(sorted((data / "as-saved").glob(pattern)), method="vote")
    assert result.inputs["name"] == inputs and isinstance(result.to_frame().index[0], str)
