"""Columns that are no clusterings, and tables whose cells are no labels. Where there is advice, it is followed."""

import json
import re
import shlex
from pathlib import Path

import igraph
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import slow

from dconsensus import InputError, agreement, compare, consensus, ensemble

RNG = np.random.default_rng(0)
TRUTH = np.arange(24) // 8
IDS = pd.Index([f"s{i}" for i in range(24)], name="sample")
RUNS = pd.DataFrame({"run 1": TRUTH, "run2": (TRUTH + 1) % 3, "run3": TRUTH // 2}, IDS)


def advised(text, flag="--columns"):
    """The flag with its value, as the text gives them."""
    return shlex.split(re.search(rf"{flag} ('[^']*'|[^\s;]+[^\s;.,])", text)[0])


def is_right(output, items=24):
    found = pd.read_csv(output)["cluster"].to_numpy()
    return len(found) == items and slow.same(found, TRUTH)


@pytest.mark.parametrize("tissue", [["liver"] * 24, ["liver"] * 23 + ["lung"]], ids=["constant", "nearly"])
@pytest.mark.parametrize("where", [[], ["--block-rows", 10]])
def test_a_constant_column_votes_with_a_note(cli, tissue, where):
    RUNS.assign(species="mouse", tissue=tissue).to_csv("in.csv")
    first = cli("run", "in.csv", "--json", *where)
    assert first.json["n_inputs"] == 5 and "input species, tissue" in first.err
    assert "note" not in cli("run", "in.csv", *advised(first.err), "-o", "out.csv", *where).err.replace(
        "note: the in", ""
    )
    assert is_right("out.csv")


def test_a_status_beside_the_assignment(cli):
    status = np.where(np.arange(24) % 3, "singlet", "doublet")
    for j in range(3):
        pd.DataFrame({"call": np.roll(status, j), "assignment": (TRUTH + j) % 3}, IDS).to_csv(f"tool{j}.csv")
    assert advised(cli("run", "tool0.csv").err) == ["--columns", "assignment"]
    files = [f"tool{j}.csv" for j in range(3)]
    note = re.search("3 sources each give several inputs.*call, assignment.*", cli("run", *files).err)[0]
    assert "several inputs" not in cli("run", *files, *advised(note), "-o", "out.csv").err and is_right("out.csv")
    answers = pd.DataFrame(np.where(RUNS == 0, "yes", "no"), IDS, list("abc"))
    assert not any("status" in notice for notice in consensus(answers).summary["notices"])


def shares(turn):
    own = RNG.dirichlet([1, 1, 1], 24) * 0.4 + 0.6 * np.eye(3)[(TRUTH + turn) % 3]
    return pd.DataFrame(own.round(3), IDS).add_prefix("topic")


SHARES = {
    "bare": lambda own, path: own.to_csv(path, sep=" ", header=False, index=False),
    "with ids": lambda own, path: own.to_csv(path),
    "decimal commas": lambda own, path: own.to_csv(
        path, sep=";", decimal=",", lineterminator="\r\n", encoding="utf-8-sig"
    ),
    "numbered and named": lambda own, path: own.reset_index().to_csv(path, sep="\t", header=False),
    "with a population": lambda own, path: (
        own.set_axis([f"{i}:" for i in range(24)]).assign(p=1).to_csv(path, sep=" ", header=False)
    ),
}


@pytest.mark.parametrize("form", SHARES)
def test_rows_of_shares(cli, form):
    for turn in range(3):
        SHARES[form](shares(turn), f"run{turn}.txt")
    assert "largest is its label" in cli("run", *sorted(Path().glob("run*")), "-o", "out.csv").err
    assert is_right("out.csv")


def test_shares_beside_labels_are_measurements():
    assert consensus(RUNS.join(shares(0))).inputs["name"] == list(RUNS)


def test_stacked_runs_are_refused(cli):
    for name, runs in {"shares": map(shares, range(3)), "labels": (RUNS[own].rename("label") for own in RUNS)}.items():
        pd.concat(runs).to_csv(f"{name}.csv")
        assert "several runs, one below the other" in cli("run", f"{name}.csv", status=2).err


@pytest.mark.parametrize(
    "line",
    [
        lambda c, own: f"{len(own)}\t0.{c + 3}1\t{own[0]}\t{','.join(own[1:-2]) or '*'}\t{','.join(own[-2:])}",
        lambda c, own: f"family_{c}\t{len(own)}\t{';'.join(own)}",
        lambda c, own: f"{c}\t{' '.join(own)}\t{len(own)}",
    ],
)
def test_rows_of_members(cli, line):
    clusters = np.split([f"g{i}" for i in range(24)], [3, 6, 11, 14, 20])
    Path("in.tsv").write_text("".join(line(c, list(own)) + "\n" for c, own in enumerate(clusters)))
    found = compare(consensus(["in.tsv", "in.tsv"]), [set(own) for own in clusters])
    assert (found["ari"], found["n_items"], found["only_in_a"]) == (1, 24, 0)


def test_lists_without_a_count_are_refused(cli):
    rows = (f"{i % 2}\t0.{i}1\ta{i}{f',a{i}x' * (i == 2)}\tb{i}{f',b{i}x' * (i == 5)}\n" for i in range(12))
    Path("in.tsv").write_text("kind\tscore\tA\tB\n" + "".join(rows))
    assert "each row may be a cluster" in cli("run", "in.tsv", status=2).err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("SPEAKER talk 1 {0:.2f} {2:.2f} <NA> <NA> {3} <NA> <NA>", "RTTM"),
        ("{0:.3f}\t{1:.3f}\tspeaker{3}", "common frames"),
        ("talk,{0:.2f},{2:.2f},{3}", "common frames"),
    ],
)
def test_turns_in_time_are_refused(cli, line, cause):
    for name in "ab":
        length = RNG.uniform(1, 3, 12)
        start = np.cumsum(length + 0.1) - length
        turns = zip(start, start + length, length, np.arange(12) % 3)
        Path(f"{name}.txt").write_text("".join(line.format(*turn) + "\n" for turn in turns))
    assert cause in cli("run", "a.txt", "b.txt", status=2).err


def test_segments_that_the_files_share_are_items(cli):
    for j in range(2):
        frame = pd.DataFrame({"start": np.arange(24) * 500, "end": np.arange(1, 25) * 500, "cluster": (TRUTH + j) % 3})
        frame.to_csv(f"{j}.csv", index=False)
    cli("run", "0.csv", "1.csv", "-o", "out.csv")
    assert is_right("out.csv")


def test_formats_of_their_own(cli):
    Path("out.I20").write_text(
        "# cline: mcl\n(mclheader\nmcltype matrix\ndimensions 3x1\n)\n(mclmatrix\nbegin\n0 0 1 2 $\n)\n"
    )
    assert "MCL's native" in cli("run", "out.I20", status=2).err
    Path("spans.json").write_text(json.dumps([[[0, 1], [7, 7]], [[2, 4], [9, 9], [11, 12]]]))
    assert consensus("spans.json").to_frame()["cluster"].to_dict() == {
        "(0, 1)": 1, "(7, 7)": 1, "(2, 4)": 0, "(9, 9)": 0, "(11, 12)": 0
    }  # fmt: skip
    members = "".join(f"P{i // 8 * 8}.1\tP{i}.1\n" for i in [*range(24), 0, 13])
    Path("a.tsv").write_text(members)
    cli("run", "a.tsv", "a.tsv", "-o", "out.csv")
    assert is_right("out.csv")


def test_a_header_of_two_words(cli):
    body = "".join(f"iso{i}\t{'cluster' if i < 8 else 'singleton'}_{max(i, 7) // 4 * i // 8}\n" for i in range(12))
    Path("a.tsv").write_text("sequence\tMST-7x1.0\n" + body)
    assert consensus("a.tsv").summary["n_items"] == 12
    Path("b.tsv").write_text("sequence\tlineage\n" + "".join(f"iso{i}\t{'AABBCDEFGHIJ'[i]}\n" for i in range(12)))
    assert "'sequence' counts as an item, like 'iso0'" in cli("run", "b.tsv").err
    assert "note" not in cli("run", "b.tsv", "--header").err


@pytest.mark.parametrize(
    ("theirs", "examples"),
    [
        ([*IDS[:22], "S22", "S23"], "'s22' where another has 'S22'"),
        ([*IDS[:14], *(f"batch2_{own}" for own in IDS[14:])], "10 of its 24 ids.*'s14' where another has 'batch2_s14'"),
        ([*IDS[:22], "s24", "s25"], None),
    ],
)
def test_ids_that_match_in_part(caplog, theirs, examples):
    a, b = pd.Series(TRUTH, IDS), pd.Series(TRUTH, theirs)
    for call in (lambda: consensus([a, b]), lambda: compare(a, b)):
        caplog.clear()
        call()
        assert re.search(examples, caplog.text) if examples else "spelled alike" not in caplog.text


def test_advice_that_cannot_work_is_not_given(cli):
    Path("ragged.csv").write_text("1,2,3\n1,2,3\n1,2,4\n1,2\n1,2,3\n")
    assert "--layout sets" not in cli("run", "ragged.csv", "--no-header", status=2).err
    Path("twice.csv").write_text("id,cluster\n" + "".join(f"s{i},{i // 8}\n" for i in range(24)) + "s3,2\n")
    error = cli("run", "twice.csv", status=2).err
    assert "--long" not in error and "--pairs" not in error
    cli("run", "twice.csv", *advised(error, "--repeated"), "-o", "out.csv")
    assert is_right("out.csv")
    for name in "ab":
        np.savetxt(f"{name}.txt", RNG.random((24, 3)), "%.4f")
    assert "ensemble" not in cli("run", "a.txt", "b.txt", status=2).err
    assert cli("run", "a.txt", "b.txt", "--columns", "*", "--json").json["n_items"] == 24


def test_fine_columns_beside_coarse_ones_are_not_turned():
    fine = np.where(RNG.random((96, 6)) < 0.3, -1, (np.arange(96)[:, None] // 8 + RNG.integers(12, size=6)) % 12)
    notices = consensus(np.c_[fine, np.tile(np.arange(96)[:, None] // 48, 4)]).summary["notices"]
    assert not any("--transpose" in notice for notice in notices)


def test_igraph_clusterings():
    graph = igraph.Graph.Full(8) * 3
    assert slow.same(consensus([graph.connected_components()] * 2).labels, TRUTH)
    graph.vs["name"] = list(IDS)
    turned = graph.permute_vertices(RNG.permutation(24).tolist())
    result = consensus([graph.connected_components(), turned.community_leiden("modularity")])
    assert result.cost == 0 and compare(result, turned.connected_components())["ari"] == 1


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(5, 53, 2),
        pd.CategoricalIndex(IDS),
        pd.date_range("2020", periods=24),
        pd.interval_range(0, 24),
        pd.period_range("2020", periods=24, freq="M"),
        pd.MultiIndex.from_product([list("abc"), range(8)]),
        pd.Index(np.arange(24) / 4),
    ],
    ids=lambda index: type(index).__name__,
)
def test_any_pandas_index_in_every_call(index):
    runs, mixed = RUNS.set_axis(index), RNG.permutation(24)
    truth = pd.Series(TRUTH, index).iloc[mixed]
    result = consensus(runs)
    assert result.to_frame().index.equals(index) and agreement(runs).index.equals(index)
    assert compare(result, truth)["ari"] == 1 and consensus(runs, partition=truth).cost == result.cost
    assert consensus([runs.iloc[:, :1], runs.iloc[mixed, 1:]]).cost == result.cost
    assert ensemble(runs * 1.5, inputs=2).index.equals(index)


def test_arrow_columns_and_repeated_ids(caplog):
    assert slow.same(consensus([pa.array(RUNS[name]) for name in RUNS]).labels, TRUTH)
    with pytest.raises(InputError, match="differ in length"):
        consensus([pa.array([1, 2]), pa.array([1])])
    assert len(consensus(RUNS.set_axis(["s0", *IDS[:-1]])).labels) == 24 and "'s0' is repeated" in caplog.text


def test_polars_in_every_call(tmp_path):
    polars = pytest.importorskip("polars")
    frame = polars.from_pandas(RUNS.astype(str).reset_index()).with_columns(polars.col("run2").cast(polars.Categorical))
    frame.write_ipc(tmp_path / "runs.feather")
    own = polars.DataFrame({"sample": list(IDS), "cluster": TRUTH})[::-1]
    result = consensus(tmp_path / "runs.feather")
    assert compare(result, own)["ari"] == 1 and list(agreement(frame).index) == list(IDS)
    assert consensus(frame, partition=own, annotate=own).cost == result.cost
    assert consensus([frame[name] for name in RUNS]).inputs["name"] == list(RUNS)


def test_one_odd_row_does_not_hide_a_layout(cli):
    shares(0).mask((np.arange(24) == 3)[:, None] & (np.arange(3) == 0)).to_csv("shares.csv")
    assert consensus("shares.csv").summary["missing_cells"] == 1
    rows = (f"f{c},{'' if c == 2 else len(own)},{' '.join(own)}\n" for c, own in enumerate(np.array_split(IDS, 7)))
    Path("members.csv").write_text("family,size,members\n" + "".join(rows))
    assert consensus("members.csv").summary["n_items"] == 24
