"""Storage that differs from a local disk: nothing is lost, and each failure is told for what it is."""

import json
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import processes
import pytest
import s3fs
import servers
import slow
import zarr

from dconsensus import InputError, consensus, load

LABELS = slow.planted(900, 8, 30)
FRAME = pd.DataFrame(LABELS, [f"c{i}" for i in range(900)]).add_prefix("run")
PIVOT = {"method": "pivot"}


@pytest.fixture(scope="module")
def expected():
    return consensus(LABELS, **PIVOT).labels


@pytest.fixture
def fs(s3):
    return s3fs.S3FileSystem(**s3, use_listings_cache=False)


def test_a_path_is_no_pattern(s3, fs):
    consensus(LABELS, output="s3://data/literal/run1.zarr", storage_options=s3, **PIVOT)
    before = fs.cat(fs.find("data/literal/run1.zarr"))
    for _ in range(2):
        consensus(LABELS, output="s3://data/literal/run[1].zarr", force=True, storage_options=s3, **PIVOT)
    assert fs.cat(fs.find("data/literal/run1.zarr")) == before
    assert sorted(fs.ls("data/literal")) == ["data/literal/run1.zarr", "data/literal/run[1].zarr"]


@pytest.mark.parametrize("spelling", ["s3a://data/t.csv", "simplecache::s3://data/t.csv"])
def test_an_input_is_known_under_any_spelling(s3, fs, spelling):
    fs.pipe("data/t.csv", text := FRAME.to_csv().encode())
    with pytest.raises(InputError, match="overlaps the input"):
        consensus(spelling, output="s3://data/t.csv", force=True, storage_options=s3)
    assert fs.cat("data/t.csv") == text


@pytest.mark.parametrize("name", ["out.csv", "out.zarr"])
def test_of_two_jobs_with_one_output_only_one_succeeds(cli, name):
    def other():
        consensus(LABELS[:50], output=name, force=name == "out.zarr", progress=False, **PIVOT)

    with processes.after_stage("pivot round", other), pytest.raises((InputError, RuntimeError), match="job"):
        consensus(LABELS, output=name, block_rows=300, **PIVOT)
    assert cli("info", name, "--json").json["n_items"] == 50


def test_a_bulk_delete_that_fails_in_silence(s3, fs):
    def deaf(request):
        answer = b"<DeleteResult><Error><Key>x</Key><Code>InternalError</Code></Error></DeleteResult>"
        return (200, answer) if request.command == "POST" and "delete" in request.path else None

    consensus(FRAME, output="s3://data/deaf/out.zarr", storage_options=s3, **PIVOT)
    with servers.proxy(s3, deaf) as options:
        consensus(LABELS, output="s3://data/deaf/out.zarr", force=True, storage_options=options, **PIVOT)
    assert fs.ls("data/deaf") == ["data/deaf/out.zarr"] and not fs.find("data/deaf/out.zarr/item")


@pytest.mark.parametrize("name", ["in.csv", "in.parquet"])
def test_a_failing_server_is_retried_and_then_gives_status_1(cli, tmp_path, name):
    FRAME.to_csv("in.csv"), FRAME.to_parquet("in.parquet")
    requests = iter(range(10**6))
    with servers.files(tmp_path, lambda request: next(requests) < 3) as url:
        if name == "in.csv":  # this server gives no ranges, which Parquet needs
            assert cli("info", f"{url}/{name}", "--json").json["n_items"] == 900
    with servers.files(tmp_path, lambda request: True) as url:
        assert "keeps failing" in cli("info", f"{url}/{name}", status=1).err


def test_zarr_over_http_with_an_object_store_as_output(cli, tmp_path, s3, fs, expected):
    zarr.create_array("in.zarr", data=LABELS, chunks=(300, 8))
    with servers.files(tmp_path) as url:
        job = ["run", f"{url}/in.zarr", "--method", "pivot", "--block-rows", 300]
        cli(*job, "-o", "s3://data/web/out.csv", "--storage-options", json.dumps(s3))
    assert np.array_equal(pd.read_csv(fs.open("data/web/out.csv"))["cluster"], expected)


def test_a_zarr_output_on_a_back_end_with_real_folders(tmp_path, expected):
    options = {"path": str(tmp_path), "target_protocol": "file"}
    result = consensus(LABELS, output="dir://out.zarr", storage_options=options, block_rows=300, **PIVOT)
    assert np.array_equal(np.asarray(result.labels), expected) and [p.name for p in tmp_path.iterdir()] == ["out.zarr"]


def test_a_contiguous_hdf5_data_set(tmp_path, expected):
    with h5py.File(tmp_path / "in.h5", "w") as file:
        assert np.array_equal(consensus(file.create_dataset("x", data=LABELS), **PIVOT).labels, expected)


def test_a_damaged_gzip_chunk(cli):
    zarr.create_array("in.zarr", data=LABELS, chunks=(300, 8), compressors=zarr.codecs.GzipCodec())
    chunk = Path("in.zarr/c/1/0")
    chunk.write_bytes(chunk.read_bytes()[:12] + bytes([255] * 99))
    assert "damaged chunk" in cli("run", "in.zarr", status=2).err


def test_chained_urls(s3, tmp_path, expected):
    zarr.create_array("s3://data/chained.zarr", data=LABELS, storage_options=s3, overwrite=True)
    cached = consensus("simplecache::s3://data/chained.zarr", storage_options={"s3": s3}, block_rows=300, **PIVOT)
    with zarr.storage.ZipStore(tmp_path / "in.zip", mode="w") as store:
        zarr.create_array(store, data=LABELS)
    zipped = consensus(zarr.open_array(f"zip://::{tmp_path}/in.zip", mode="r"), block_rows=300, **PIVOT)
    assert np.array_equal(cached.labels, expected) and np.array_equal(zipped.labels, expected)


def test_a_folder_marker_and_a_policy_that_denies_deletes(s3, fs, expected):
    def no_deletes(request):
        return servers.error(403, "AccessDenied") if request.command in ("DELETE", "POST") else None

    fs.call_s3("put_object", Bucket="data", Key="marked/out.zarr/", Body=b"")
    with servers.proxy(s3, no_deletes) as options:
        for force in (False, True):
            result = consensus(
                LABELS, output="s3://data/marked/out.zarr", storage_options=options, force=force, **PIVOT
            )
            assert np.array_equal(result.labels, expected)


@pytest.mark.parametrize("name", ["out.zarr", "out.csv"])
def test_a_link_stays_and_a_replaced_result_says_so(tmp_path, name):
    consensus(LABELS[:50], output=tmp_path / name, **PIVOT)
    lazy = load(tmp_path / name)
    (link := tmp_path / f"latest_{name}").symlink_to(tmp_path / name)
    consensus(LABELS, output=link, force=True, **PIVOT)
    assert link.is_symlink() and load(tmp_path / name).summary["n_items"] == 900
    with pytest.raises(InputError, match="replaced"):
        np.asarray(lazy.labels)
