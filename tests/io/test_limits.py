import bz2
import gzip
import os
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rdata
import slow
import zarr
from scipy.io import savemat

from dconsensus import consensus

LABELS = slow.planted(40, 12, 3)


@pytest.mark.parametrize(("shape", "cause"), [((10, 10**15), "inputs; the limit"), ((10**15, 10), "items; the limit")])
def test_an_array_that_claims_to_be_huge(cli, shape, cause):
    zarr.create_array("huge.zarr", shape=shape, chunks=(10, 10), dtype="i1")
    assert cause in cli("run", "huge.zarr", status=2).err


@pytest.mark.parametrize("name", ["t.csv.gz", "t.csv.bz2", "t.zip"])
def test_a_small_file_that_unpacks_to_a_huge_one(cli, name, monkeypatch):
    monkeypatch.setattr("dconsensus.io.limits.PLAIN_BYTES", 1 << 20)
    text = b"0,0\n" * (1 << 20)
    if name.endswith("zip"):
        with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("t.csv", text)
    else:
        Path(name).write_bytes((gzip if name.endswith("gz") else bz2).compress(text))
    assert "400 times" in cli("info", name, status=2).err


def test_deep_json(cli):
    Path("t.json").write_text("[" * 10**5 + "]" * 10**5)
    assert "nested more than 16" in cli("info", "t.json", status=2).err


class Trap:
    def __reduce__(self):
        return os.mkdir, ("sprung",)


def test_nothing_is_unpickled(cli):
    Path("t.pkl").write_bytes(pickle.dumps(Trap()))
    np.save("t.npy", np.array([[Trap()]]))
    np.savez("t.npz", labels=np.array([[Trap()]]))
    assert "pickle" in cli("info", "t.pkl", status=2).err
    for name in ("t.npy", "t.npz"):
        cli("info", name, status=2)
    assert not Path("sprung").exists()


def test_draws_from_r_and_matlab(cli):
    rdata.write_rds("t.rds", LABELS.T.astype(np.int32))
    rdata.write_rda("t.RData", {"draws": LABELS.T.astype(float), "data": np.eye(3)})
    savemat("t.mat", {"draws": LABELS.T, "data": np.eye(3)})
    assert "--transpose" in cli("run", "t.rds", status=2).err and "--sheet" in cli("run", "t.mat", status=2).err
    for source in (["t.rds"], ["t.RData", "--sheet", "draws"], ["t.mat", "--sheet", "draws"]):
        assert cli("run", *source, "--transpose", "--json").json["cost"] == consensus(LABELS).cost


@pytest.mark.parametrize("name", ["t.csv", "t.xlsx", "t.parquet"])
def test_a_line_break_gets_its_place(cli, name):
    frame = pd.DataFrame(LABELS[:, :3]).map("c{}".format).add_prefix("run")
    frame.iloc[6, 1] = "two\nlines"
    {"t.csv": frame.to_csv, "t.xlsx": frame.to_excel, "t.parquet": frame.to_parquet}[name](name, index=False)
    message = cli("run", name, status=2).err
    assert "column 'run1', item 7" in message and ("quote" in message) == (name == "t.csv")


def test_a_closed_pipe_is_no_error(root):
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "dconsensus", "info", root / "jobs/digits.csv"]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_limit_beyond_any_number_is_none():
    for method in ("auto", "tree", "vote"):
        assert consensus([[0, 0], [0, 0], [1, 1]], method=method, max_clusters=10**20).cost <= 4


def test_a_missing_bucket_is_the_users_to_fix(cli, monkeypatch):
    from fsspec.implementations.memory import MemoryFileSystem

    class NoBucket(MemoryFileSystem):
        def pipe_file(self, path, *args, **options):
            raise FileNotFoundError(path)

        put_file = pipe_file

    monkeypatch.setattr("fsspec.url_to_fs", lambda url, **options: (NoBucket(), url.partition(":/")[2]))
    np.save("in.npy", np.eye(3, dtype=int))
    for output in ("gs://none/out.zarr", "az://none/out.csv"):
        assert "does not exist" in cli("run", "in.npy", "-o", output, status=2).err
