"""`--memory` is a promise. Each kind of job runs as a command, on data that would break it if it were held whole."""

import runpy
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import slow
import zarr

LONG = "long/matcher0 long/matcher1 long/matcher2"
JOBS = [
    "run short/matcher0 short/matcher1 short/matcher2 short/matcher3 short/matcher4 -o short.parquet --parts",
    "run short/matcher0 short/matcher1 short/matcher2 short/matcher5 -o short.zarr --ids-from short.parquet",
    f"run {LONG} -o long.zarr",
    f"run {LONG} -o long.parquet --parts --ids-from long.zarr",
    f"run {LONG} -o long.csv --ids-from long.parquet",
    "run one.parquet -o one.zarr --ids-from long.csv",
    f"import {LONG} -o store.zarr",
    "run store.zarr -o stored.parquet",
    f"assign {LONG} --to long.zarr -o assigned.zarr",
    "compare long.zarr long/matcher0",
    "run scored/pairs --items scored/records -o scored.parquet --parts",
    "run short/matcher0 short/matcher1 scored/pairs --one-per short/matcher4 -o both.zarr --id-column unique_id",
    "run labels.zarr -o auto.zarr",
    "run labels.zarr -o tree.parquet --method tree",
    "run labels.zarr -o pivot.zarr --method pivot",
    "cost labels.zarr --labels pivot.zarr",
]
BUDGET = 600 * 10**6


@pytest.fixture(scope="module")
def folder(root, tmp_path_factory):
    folder = tmp_path_factory.mktemp("memory")
    matchers = runpy.run_path(root / "jobs/matchers.py")
    matchers["write"](folder / "short", 1_200_000, [*matchers["FIVE"], matchers["SIXTH"]])
    matchers["write"](folder / "long", 300_000, matchers["FIVE"][:3], id_bytes=400)
    subprocess.run([sys.executable, root / "jobs/scored_pairs.py", "write", folder / "scored", "6e5"], check=True)
    few = pa.Table.from_pandas(pd.DataFrame(slow.planted(300_000, 4, 9, 0.05)).add_prefix("run"))
    pq.write_table(few.add_column(0, "id", matchers["ids_of"](np.arange(300_000), 400)), folder / "one.parquet")
    zarr.create_array(folder / "labels.zarr", data=slow.planted(3_000_000, 16, 30, 0.1), chunks=(1 << 15, 16))
    return folder


@pytest.mark.parametrize("job", JOBS)
def test_the_peak_is_within_the_budget(root, folder, job):
    """Later jobs read what earlier ones wrote. Compiling, which happens once, is not within the promise."""
    dconsensus = runpy.run_path(root / "jobs/measure.py")["dconsensus"]
    arguments = [*job.split(), "--memory", BUDGET, *["--force"] * (" -o " in job)]
    done = dconsensus(*arguments, package=folder)
    if done.peak > BUDGET:  # it may have compiled
        done = dconsensus(*arguments, package=folder)
    assert done.peak <= BUDGET
