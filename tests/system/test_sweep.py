"""Fail the i-th request to storage. A whole output must remain, and a second run must give the right one.

SWEEP_STEP=1 tries every request; by default a seeded few are.
"""

import itertools
import json
import multiprocessing
import os
import re
import signal
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import servers
import slow
import zarr
from object_store import object_store

from dconsensus.cli import main

STEP, SEED, FEW = int(os.environ.get("SWEEP_STEP", 0)), int(os.environ.get("SWEEP_SEED", 0)), 3
MARKER = r"(zarr\.json|summary\.parquet)"
RUN = ["run", "s3://data/{}.zarr", "--method", "pivot", "--resume"]
JOBS = {
    "run in memory": RUN,
    "run out of core": [*RUN, "--block-rows", "30"],
    "join to parts": [
        "run",
        "s3://data/{}.csv",
        "s3://data/{}.tsv",
        "--method",
        "pivot",
        "--resume",
        "--parts",
        "--block-rows",
        "50",
    ],
    "import": ["import", "s3://data/{}.csv"],
    "ensemble": ["ensemble", "s3://data/{}.csv", "-k", "2", "--clusters", "3"],
    "assign": ["assign", "s3://data/{}.csv", "--to", "s3://data/result.zarr"],
}


@pytest.fixture(scope="module")
def store():
    with object_store() as store:
        for name, items in (("old", 45), ("new", 60), ("other", 55)):
            labels = slow.planted(items, 3, 3, redraw=0, seed=items).astype(np.int8)
            zarr.create_array(f"s3://data/{name}.zarr", data=labels, chunks=(30, 3), storage_options=store.options)
            ids = [f"c{i}" for i in range(items)]
            store.objects[f"{name}.csv"] = pd.DataFrame(labels, ids, list("abc")).to_csv(index=name != "new").encode()
            store.objects[f"{name}.tsv"] = pd.Series(labels[:, 0], ids, name="cluster").to_csv(sep="\t").encode()
        assert main(command(store, ["run", "s3://data/old.csv", "--method", "pivot"], "", "result.zarr")) == 0
        store.inputs = dict(store.objects)
        yield store


def output_of(job):
    return "out.parquet/" if "--parts" in job else "out.zarr/"


def command(store, job, which, output=None):
    which = "other" if which == "new" and "--parts" in job else which
    more = [
        "-o",
        f"s3://data/{output or output_of(job)}",
        "--force",
        "-q",
        "--storage-options",
        json.dumps(store.options),
    ]
    return [word.format(which) for word in job] + more


def is_whole(marker):
    return marker.startswith(b"PAR1") or json.loads(marker).get("attributes", {}).get("dconsensus", {}).get("complete")


def whole_outputs(objects):
    """By its folder, the data of each output that is marked as whole."""
    marks = (key for key in objects if re.fullmatch(rf"out\.\w+(\.partial/job-\w+/new[.\w]*)?/{MARKER}", key))
    folders = [key.rpartition("/")[0] + "/" for key in marks if is_whole(objects[key])]
    return {
        folder: {
            key[len(folder) :]: None if re.search(f"{MARKER}$", key) else data
            for key, data in objects.items()
            if key.startswith(folder)
        }
        for folder in folders
    }


class Fault:
    """From the i-th request on: 503 for that very request, 403 for all, or the end of the job's process."""

    def __init__(self, kind, i, objects):
        self.kind, self.i, self.objects = kind, i, objects
        self.counter, self.lock = itertools.count(), threading.Lock()
        self.failing = self.process = None
        self.checkpoints = set()

    def __call__(self, request):
        with self.lock:
            if next(self.counter) == self.i:
                self.failing = request.command, request.path
                self.checkpoints = {key for key in list(self.objects) if "/checkpoints/" in key}
                if self.process:
                    os.kill(self.process.pid, signal.SIGKILL)
        if self.kind == "503":
            return servers.error(503, "ServiceUnavailable") if self.failing == (request.command, request.path) else None
        return self.failing and servers.error(403, "AccessDenied")

    def run(self, arguments):
        if self.kind != "kill":
            return main(arguments)
        import doomed

        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(["doomed"])
        self.process = context.Process(target=doomed.run, args=(arguments,))
        self.process.start()
        self.process.join()
        return self.process.exitcode


@pytest.mark.parametrize("kind", ["503", "403", "kill"])
@pytest.mark.parametrize("job", JOBS)
def test_nothing_is_lost(store, job, kind, monkeypatch, capfd, record_property):
    monkeypatch.setattr("dconsensus.io.storage.remote.FIRST_PAUSE", 0)
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[1]))
    objects, arguments, out = store.objects, command(store, JOBS[job], "new"), output_of(JOBS[job])

    def begin(content, fault):
        objects.clear()
        objects.update(content)
        store.instead = fault

    begin(store.inputs, lambda request: None)
    assert main(command(store, JOBS[job], "old")) == 0
    before = dict(objects)
    begin(before, counting := Fault(kind, -1, objects))
    assert main(arguments) == 0
    old, new, requests = whole_outputs(before)[out], whole_outputs(objects)[out], next(counting.counter)
    assert old != new
    rng = np.random.default_rng([SEED, *job.encode(), *kind.encode()])
    chosen = range(SEED % STEP, requests, STEP) if STEP else ((np.arange(FEW) + rng.random(FEW)) * requests // FEW)
    record_property("requests", f"{len(chosen)} of {requests}")
    mended = set()  # in a long sweep, faults that leave files of the same names share one second run
    for i in chosen:
        begin(before, fault := Fault(kind, i, objects))
        status, said = fault.run(arguments), capfd.readouterr().err
        case = f"request {i}, {fault.failing}: {said}"
        store.instead = lambda request: None
        found = whole_outputs(objects.copy())
        assert found and all(own in (old, new) for own in found.values()), case
        assert status in {"503": (0, 1), "403": (0, 1, 2), "kill": (0, -signal.SIGKILL)}[kind], case
        assert "damaged" not in said and "-v shows where" not in said, case
        assert status or found[out] == new, case
        assert new in found.values() or fault.checkpoints <= set(objects), case
        left = re.sub(r"job-\w+", "job", str((sorted(objects), sorted(found), found.get(out) == new)))
        if STEP and left in mended:
            continue
        mended.add(left)
        assert main(arguments) == 0, case + capfd.readouterr().err
        assert whole_outputs(objects) == {out: new} and not any(".partial" in key for key in objects), case
