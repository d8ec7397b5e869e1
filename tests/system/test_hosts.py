"""A scheduler, three workers, an object store and the client, each in a network namespace with a folder of its own."""

import io
import json
import os
import shutil
import subprocess
import sys
import uuid
from contextlib import ExitStack

import numpy as np
import pandas as pd
import processes
import pytest
import slow

from dconsensus import consensus

HOSTS = ["scheduler", "store", "client", "worker0", "worker1", "worker2"]
ADDRESS = {host: f"10.77.0.{i}" for i, host in enumerate(HOSTS, 1)}
SCHEDULER = f"tcp://{ADDRESS['scheduler']}:8786"
ACCESS = {"key": "dummy-key-id", "secret": "dummy-s3cr3t", "endpoint_url": f"http://{ADDRESS['store']}:5000"}
# Dask waits minutes for a silent worker by default.
IMPATIENT = {
    "DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "10s",
    "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "10s",
    "DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "20s",
}
LABELS = slow.mixed(6000, 8)


class Network:
    """The hosts hang on a bridge in one more namespace, so that nothing touches this machine's own."""

    def __init__(self, stack, folder):
        self.stack, self.folder, self.prefix = stack, folder, f"dc{uuid.uuid4().hex[:6]}-"
        for host in ["switch", *HOSTS]:
            subprocess.run(["ip", "netns", "add", self.prefix + host], check=True, capture_output=True)
            stack.callback(subprocess.run, ["ip", "netns", "delete", self.prefix + host])
        self.ip("switch", "link add bridge0 up type bridge")
        for host in HOSTS:
            (folder / host).mkdir()
            self.ip("switch", f"link add {host} type veth peer name eth0 netns {self.prefix}{host}")
            self.ip("switch", f"link set {host} master bridge0 up")
            for command in (f"addr add {ADDRESS[host]}/24 dev eth0", "link set eth0 up", "link set lo up"):
                self.ip(host, command)
        self.ip("switch", "qdisc add dev client root tbf rate 8mbit burst 32kb latency 400ms", tool="tc")

    def ip(self, host, command, tool="ip"):
        subprocess.run([tool, "-n", self.prefix + host, *command.split()], check=True, capture_output=True)

    def start(self, host, *command, **keywords):
        """Its own folder is mounted over that of all hosts, so it cannot see another's files."""
        hide = ["sh", "-c", 'mount --bind "$1" "$2" && cd "$2" && shift 2 && exec "$@"', "sh", self.folder / host]
        env = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
        whole = ["ip", "netns", "exec", self.prefix + host, *hide, self.folder, *command]
        process = processes.started(whole, env=env | IMPATIENT | {"TMPDIR": str(self.folder)}, text=True, **keywords)
        return self.stack.enter_context(process)

    def client(self, *arguments):
        command = [*processes.COMMAND, *arguments, "--storage-options", json.dumps(ACCESS)]
        return self.start("client", *command, stderr=subprocess.PIPE)

    def python(self, source):
        opening = f"import s3fs, zarr; access = {ACCESS!r}; "
        process = self.start("client", sys.executable, "-c", opening + source, stdout=subprocess.PIPE)
        return process.stdout.read() if process.wait() == 0 else None


@pytest.fixture
def network(tmp_path):
    with ExitStack() as stack:
        try:
            network = Network(stack, tmp_path)
            if not shutil.which("mount") or network.start("client", "true").wait():
                raise OSError("no mounts")
        except (OSError, subprocess.CalledProcessError):
            pytest.skip("network namespaces cannot be made here")
        yield network


def until(process, line):
    assert any(f" {line}" in found for found in process.stderr), f"no {line!r}"


def succeeds(process):
    log = process.stderr.read()
    assert process.wait() == 0, log
    return log


def test_import_run_resume_and_report_across_hosts(network):
    network.start("store", sys.executable, "-m", "moto.server", "-H", ADDRESS["store"], "-p", 5000)
    network.start("scheduler", *processes.DASK, "scheduler", "--host", ADDRESS["scheduler"], "--no-dashboard")
    for host in HOSTS[3:]:
        options = ["--host", ADDRESS[host], "--nthreads", 1, "--no-nanny", "--memory-limit", "2GB", "--no-dashboard"]
        network.start(host, *processes.DASK, "worker", SCHEDULER, *options)
    processes.wait_until(lambda: network.python("s3fs.S3FileSystem(**access).mkdir('data')") is not None)
    pd.DataFrame(LABELS, [f"c{i}" for i in range(6000)]).add_prefix("run").to_csv(network.folder / "client/in.csv")
    succeeds(network.client("import", "in.csv", "-o", "s3://data/store.zarr"))

    job = ["run", "s3://data/store.zarr", "-o", "s3://data/out.zarr", "--block-rows", 1500, "--passes", 1, "--resume"]
    job += ["--scheduler", SCHEDULER, "--timeout", 120]
    driver = network.client(*job, "--wait-for-workers", 3)
    until(driver, "place items")
    driver.kill()
    driver = network.client(*job)
    until(driver, "resuming")
    until(driver, "regroup")  # the next stage has begun
    network.ip("switch", "link set worker1 down")
    succeeds(driver)
    succeeds(network.client("report", "s3://data/out.zarr", "-o", "report.html"))

    written = network.python("print(*zarr.open_group('s3://data/out.zarr', storage_options=access)['labels'][:])")
    local = consensus(network.folder / "client/in.csv", block_rows=1500, passes=1, memory="4GB")
    assert np.array_equal(np.loadtxt(io.StringIO(written)), local.labels)
    assert (network.folder / "client/report.html").stat().st_size > 10_000
