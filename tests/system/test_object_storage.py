import json

import numpy as np
import pandas as pd
import processes
import pytest
import s3fs
import slow
from servers import error, proxy

from dconsensus import consensus

LABELS = slow.planted(900, 8, 30)
FRAME = pd.DataFrame(LABELS, [f"c{i}" for i in range(900)]).add_prefix("run")


@pytest.fixture
def fs(s3):
    fs = s3fs.S3FileSystem(**s3, use_listings_cache=False)
    fs.pipe("data/in.csv", FRAME.to_csv().encode())
    return fs


def test_import_run_kill_resume_replace_and_report(cli, s3, fs):
    access = ["--storage-options", json.dumps(s3)]
    cli("import", "s3://data/in.csv", "-o", "s3://data/a/store.zarr", *access)
    job = [
        "run",
        "s3://data/a/store.zarr",
        "-o",
        "s3://data/a/out.zarr",
        "--block-rows",
        300,
        "--method",
        "pivot",
        "-v",
        *access,
    ]
    _, log = processes.cut_off(job, "pivot round")
    assert not fs.exists("data/a/out.zarr/zarr.json")
    log += cli(*job, "--resume").err
    assert "resuming" in log and "done already" in cli(*job, "--resume").err
    cost = cli("cost", "s3://data/in.csv", "--labels", "s3://data/a/out.zarr", "--json", *access).json["cost"]
    assert cost == consensus(LABELS, method="pivot").cost
    replaced = consensus(FRAME, output="s3://data/a/out.zarr", force=True, storage_options=s3, block_rows=500, passes=1)
    assert np.array_equal(np.asarray(replaced.labels), consensus(FRAME, block_rows=500, passes=1).labels)
    cli("report", "s3://data/a/out.zarr", *access)
    assert sorted(fs.ls("data/a")) == ["data/a/out.html", "data/a/out.zarr", "data/a/store.zarr"]
    stored = b"".join(fs.cat(fs.find("data/a")).values()) + log.encode()
    assert s3["secret"].encode() not in stored and s3["key"].encode() not in stored


def test_passing_errors_are_retried(s3, fs):
    requests = iter(range(10**6))
    with proxy(s3, lambda request: error(503, "SlowDown") if next(requests) % 40 == 1 else None) as options:
        result = consensus("s3://data/in.csv", output="s3://data/b/out.zarr", storage_options=options)
    assert next(requests) > 40 and result.cost == consensus(LABELS).cost and fs.exists("data/b/out.zarr/labels/c/0")


@pytest.mark.parametrize("places", [["s3://data/in.csv"], ["in.npy", "-o", "s3://data/c/out.zarr"]])
def test_denied_access_is_a_clear_error(cli, s3, fs, places):
    np.save("in.npy", LABELS)
    with proxy(s3, lambda request: error(403, "AccessDenied")) as options:
        message = cli("run", *places, "--storage-options", json.dumps(options), status=2).err
    assert "access is denied" in message and s3["secret"] not in message
