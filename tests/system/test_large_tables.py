"""Tables that tasks read and join give what the driver gives. `block_rows` makes small ones count as large."""

import gzip
import logging
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import slow
from hypothesis import given, settings
from hypothesis import strategies as st
from processes import after_stage

import dconsensus
from dconsensus import InputError, consensus
from dconsensus.commands.session import open_session
from dconsensus.io.matrix import Matrix
from dconsensus.io.meaning import hashed
from dconsensus.join.matrix import JoinedCells
from dconsensus.kernels.codes import FIRST
from dconsensus.options import ReadOptions, RunOptions

SPELLINGS = ["a", " a", "3", "3.0", "007", "7", "-1", "-2", "NA", "", "ä", "18446744073709551615", "x" * 40]


def matchers(n=300, k=3, seed=0):
    labels = slow.planted(n, k, n // 3, 0.1, seed)
    frames = [pd.DataFrame({"id": [f"r{i}" for i in range(n)], "cluster": [f"e{c}" for c in own]}) for own in labels.T]
    return [frame.sample(frac=0.9, random_state=j) for j, frame in enumerate(frames)]


def save(frames, kind="parquet"):
    paths = [f"m{j}.{kind}" for j in range(len(frames))]
    for frame, path in zip(frames, paths):
        if kind == "parts":
            Path(path).mkdir(exist_ok=True)
            for part, rows in enumerate(np.array_split(np.arange(len(frame)), 3)):
                frame.iloc[rows].to_parquet(f"{path}/part-{part}.parquet", index=False)
        else:
            frame.to_parquet(path, index=False) if kind == "parquet" else frame.to_csv(path, index=False)
    return paths


def read(source, block_rows, named_labels=1000, **options):
    """All that a reading gives, or its error."""
    try:
        running = RunOptions(block_rows=block_rows, progress=False)
        with open_session(ReadOptions(**options), running) as session, pytest.MonkeyPatch.context() as patch:
            patch.setattr("dconsensus.commands.session.NAMED_LABELS", named_labels)
            matrix = session.open(source)
            assert isinstance(matrix.cells, JoinedCells) == bool(block_rows)
            n = matrix.cells.shape[0]
            codes = matrix.cells.read(0, n)
            ids = matrix.ids and matrix.ids.read(0, n).to_pylist()
    except InputError as error:
        return str(error)
    if named_labels:
        cells = [
            [names[int(c) - FIRST].as_py() if c >= FIRST else c for c in own]
            for own, names in zip(codes.T, matrix.labels)
        ]
    else:
        cells = [np.where(own < FIRST, own, FIRST + pd.factorize(own)[0]).tolist() for own in codes.T]
    return ids, cells, matrix.names, matrix.facts, sorted(matrix.notices), matrix.roles, matrix.absent


@settings(max_examples=settings().max_examples // 2)
@given(
    st.integers(0, 999),
    st.sampled_from(["parquet", "parts", "csv", "csv.gz"]),
    st.sampled_from(["error", "first", "missing"]),
    st.sampled_from(["missing", "alone"]),
    st.sampled_from([0, 1000]),
    st.booleans(),
)
def test_the_join_is_the_same_at_every_size(tmp_path_factory, seed, kind, repeated, absent, named_labels, is_long):
    rng = np.random.default_rng(seed)
    frames = []
    for j in range(1 + seed % 3):
        ids = rng.permutation(60)[:40]
        ids = np.append(ids, ids[: 3 * (j == seed % 2)])
        frame = pd.DataFrame({"id": [f" r{i}" for i in ids], "cluster": rng.choice(SPELLINGS, len(ids))})
        frames.append(frame.assign(cluster2=rng.integers(-2, 5, len(ids)).astype(str)) if j == 1 or is_long else frame)
    options = {"repeated": repeated, "absent": absent}
    if is_long:
        frames = [frame.melt("id") for frame in frames]
        options["long"] = "id,variable,value"
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("tables"))
        paths = save(frames, kind)
        small, large = (read(paths, rows, named_labels, **options) for rows in (None, 17))
    assert type(small) is type(large)
    if is_long and isinstance(small, str):
        assert "has two labels in input" in small and "has two labels in input" in large
    elif isinstance(small, str):
        assert small == large
    else:
        assert small[:4] == large[:4] and small[5:] == large[5:]
        assert [note for note in small[4] if "repeat" in note] == [note for note in large[4] if "repeat" in note]


@pytest.mark.parametrize("kind", ["Int64", "float", "category", "uint64"])
def test_typed_columns_and_whole_numbers_as_ids(cli, kind):
    frames = [
        own.assign(id=own["id"].str[1:].astype(int) * 3, cluster=own["cluster"].str[1:].astype(int))
        for own in matchers()
    ]
    frames[0]["cluster"] = frames[0]["cluster"].where((frames[0]["id"] > 30) | (kind == "uint64")).astype(kind)
    paths = save(frames)
    assert read(paths, None) == read(paths, 100) and read(paths, None, 0) == read(paths, 100, 0)


def test_one_table_without_ids_and_ids_of_two_columns(cli):
    frame = pd.DataFrame(slow.planted(200, 3, 5), columns=["run1", "run2", "run3"])
    assert read(save([frame]), None) == read(["m0.parquet"], 60)
    paths = save([own.assign(source=own.index % 2, id=own.index // 2) for own in matchers()])
    assert read(paths, None, id_column="source,id") == read(paths, 60, id_column="source,id")


def test_the_notes_and_refusals_are_the_same(cli):
    a, b, _ = matchers()
    counted = [own.head(200).assign(id=np.arange(200) + j) for j, own in enumerate([a, b])]
    cases = {
        "spelled alike": [a, b.assign(id=b["id"].str.upper())],
        "count from 0": [counted[0].sample(frac=1, random_state=0), counted[1]],
        "is repeated": [a, pd.concat([b, b])],
        "if it is a sum": [a, pd.concat([b, pd.DataFrame({"id": ["Total"], "cluster": ["9"]})])],
    }
    for words, frames in cases.items():
        small, large = (read(save(frames), rows) for rows in (None, 100))
        assert small == large and words in str(small)
    assert "joined by position" in cli("run", *save(counted), "--block-rows", 100).err


def test_a_failing_part_is_named(cli):
    frames = matchers()
    frames[1].iloc[-5, 0] = ""
    paths = save(frames, "parts")
    assert "m1.parts/part-2.parquet: item 86 has labels but no id" in read(paths, 100)
    Path("m1.parts/part-2.parquet").write_bytes(b"PAR1 cut off")
    assert all("m1.parts/part-2.parquet cannot be read" in read(paths, rows) for rows in (None, 100))


@pytest.mark.parametrize("fault", [None, "a quoted line break", "a short line", "compressed"])
def test_a_large_text_file_is_cut_into_parts(cli, monkeypatch, fault):
    for name in ("CHUNK", "PART_BYTES"):
        monkeypatch.setattr(f"dconsensus.io.readers.text_parts.{name}", 700)
    monkeypatch.setattr("dconsensus.io.readers.text.SAMPLE_BYTES", 100)
    frame = matchers()[0].assign(
        remark="two\n" * 60 + "lines" if fault == "a quoted line break" else 'a "b"' * (not fault)
    )
    text = (
        "\ufeffA title\r\n"
        + frame.to_csv(index=False, lineterminator="\r\n")
        + "r,\r\nq\r\n" * (fault == "a short line")
    )
    Path("a.csv").write_bytes(gzip.compress(text.encode()) if fault == "compressed" else text.encode())
    small, large = (
        read("a.csv", rows, columns="cluster", id_column="id") for rows in (None, 2 if fault == "compressed" else 100)
    )
    assert small == large and isinstance(small, str) == (fault == "a short line")


def test_labels_that_share_half_of_their_hashes_stay_apart(cli, monkeypatch, caplog):
    def weak_hashes(text, decimal, strong=hashed._hashes):
        key, check = strong(text, decimal)
        return np.where(check > 0, key % np.uint64(50) + np.uint64(10**6), key), check

    paths = save(matchers())
    expected = read(paths, None)
    monkeypatch.setattr(hashed, "_hashes", weak_hashes)
    with caplog.at_level(logging.INFO, "dconsensus"):
        assert read(paths, 100) == expected
    assert "read again" in caplog.text


def test_dask_frames(cli):
    frames = matchers()
    lazy = [dd.from_pandas(frame.reset_index(drop=True), 3) for frame in frames]
    assert read(lazy, 100)[:2] == read(lazy, None)[:2] == read(save(frames), None)[:2]


def test_hashed_labels_serve_every_command(cli, monkeypatch):
    paths = save(matchers())
    cli("run", *paths, "-o", "small.zarr")
    expected = dconsensus.load("small.zarr").to_frame()
    placed = dconsensus.load("small.zarr").assign(paths)
    matches = dconsensus.compare(*paths[:2])["matches"]
    monkeypatch.setattr("dconsensus.commands.session.NAMED_LABELS", 0)
    monkeypatch.setattr("dconsensus.io.meaning.tables.JOINED_ROW_BYTES", 10**15)
    monkeypatch.setattr("dconsensus.io.meaning.tables.MOST_ROWS", 100)
    assert "hashed labels" in cli("import", *paths, "-o", "store.zarr").out
    for source in (paths, ["store.zarr"]):
        cli("run", *source, "-o", "large.zarr", "--force")
        assert dconsensus.load("large.zarr").to_frame().equals(expected)
        assert all(np.array_equal(dconsensus.load(to).assign(source), placed) for to in ("small.zarr", "large.zarr"))
    found = dconsensus.compare(*paths[:2])["matches"]
    assert sorted(zip(found["a"], found["shared"])) == sorted(zip(matches["a"], matches["shared"]))


@pytest.mark.parametrize("output", [{"output": "out.zarr"}, {"output": "out.parquet", "parts": True}])
def test_resuming_reads_nothing_again(cli, monkeypatch, output):
    def interrupt():
        raise KeyboardInterrupt

    paths = save(frames := matchers(), "parts")
    options = {"block_rows": 100, "resume": True, **output}
    expected = consensus(paths).to_frame()
    with pytest.raises(KeyboardInterrupt), after_stage("gather pieces", interrupt):
        consensus(paths, **options)
    with monkeypatch.context() as patch:
        patch.setattr("dconsensus.join.stages.read_share", None)
        for _ in ("it goes on", "it is done"):
            assert (
                consensus(paths, **options)
                .to_frame()["cluster"]
                .equals(expected["cluster"].astype(np.int32 if "parts" not in output else np.int64))
            )
    save(frames, "parts")  # new files with the same content
    assert consensus(paths, **options).n_clusters == expected["cluster"].nunique()
    save(matchers(seed=1), "parts")
    with pytest.raises(InputError, match="the input has changed"):
        consensus(paths, **options)


def test_a_job_is_not_resumed_on_other_tables(cli):
    def interrupt():
        raise KeyboardInterrupt

    options = {"block_rows": 100, "resume": True, "output": "out.zarr"}
    with pytest.raises(KeyboardInterrupt), after_stage("gather pieces", interrupt):
        consensus(save(matchers()), **options)
    paths = save(matchers(330))
    with pytest.raises(InputError, match="the input has changed"):
        consensus(paths, **options)
    assert consensus(paths, force=True, **options).cost == consensus(paths).cost


@pytest.mark.parametrize("block_rows", [None, 50])
def test_one_matchers_link_against_silent_ones(cli, block_rows):
    matched = pd.DataFrame({"id": [f"r{i}" for i in range(200)], "cluster": np.arange(200) // 2})
    paths = save([matched, matched.head(180), matched.head(180)])
    silent, alone = (consensus(paths, absent=absent, block_rows=block_rows) for absent in ("missing", "alone"))
    assert (silent.n_clusters, alone.n_clusters) == (100, 110)
    assert [note[:60] for note in silent.summary["notices"]] == [
        "for 20 of the 200 items that share a cluster, the links rest"
    ]
    assert not any("single input" in note for note in alone.summary["notices"])
    assert consensus(save(matchers(3000, 5))).summary["notices"] == []


def test_a_store_has_settled_what_is_absent(cli):
    cli("import", *save(matchers()), "--absent", "alone", "-o", "store.zarr")
    assert cli("run", "store.zarr", "--json").json["missing_cells"] == 0
    assert "settled at its import" in cli("run", "store.zarr", "--absent", "alone", status=2).err


@pytest.mark.parametrize("keeps_the_column", [False, True])
def test_the_column_of_a_partitioned_folder_does_not_vote(cli, keeps_the_column):
    frame = matchers()[0].assign(state=lambda own: np.where(own.index % 2, "New York", "a/b"))
    for state, folder in (("New York", "state=New%20York"), ("a/b", "state=a%2Fb")):
        Path("m", folder).mkdir(parents=True)
        own = frame[frame["state"] == state]
        (own if keeps_the_column else own.drop(columns="state")).to_parquet(f"m/{folder}/0.parquet", index=False)
    for rows in (None, 100):
        _, _, names, _, notices, _, _ = read("m", rows)
        assert names == ["cluster"] and "partitioned by it: state" in notices[0]
        assert set(read("m", rows, columns="state")[1][0]) == {"New York", "a/b"}


def test_a_folder_may_be_partitioned_by_its_labels(cli):
    matchers()[0].rename(columns={"cluster": "entity"}).to_parquet("m", partition_cols=["entity"], index=False)
    assert read("m", None)[2] == ["entity"]


def test_sparse_linkage_gets_no_false_notes(cli):
    frames = [own.sample(frac=0.25, random_state=j) for j, own in enumerate(matchers(6000, 6))]
    frames = [
        pd.DataFrame({"id": own["id"], "entity": pd.util.hash_array(own["cluster"].to_numpy(object))}) for own in frames
    ]
    notes = cli("run", *save(frames), "--absent", "alone").err + cli("run", *save(frames)).err
    assert "measurements" not in notes and "--method tree" not in notes


def test_small_tables_are_left_to_no_task(cli):
    with open_session(ReadOptions(), RunOptions()) as session:
        assert isinstance(session.survey(save(matchers())), Matrix)
