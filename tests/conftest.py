import json
import os
import runpy
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import processes
import pytest
from hypothesis import HealthCheck, settings

from dconsensus.cli import main

settings.register_profile(
    "quick", max_examples=60, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck)
)
settings.register_profile("deep", settings.get_profile("quick"), max_examples=1500)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
for name in [name for name in os.environ if name.startswith("DCONSENSUS_") or name == "DASK_SCHEDULER_ADDRESS"]:
    del os.environ[name]


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parents[1]


@pytest.fixture(scope="session")
def data(root):
    folder = root.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the reference data is not here")
    return folder


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        got = main(list(map(str, arguments)))
        out, err = capsys.readouterr()
        assert got == status, err
        if status:
            assert err.count("error: ") == 1 and "Traceback" not in err
        return SimpleNamespace(out=out, err=err, json=json.loads(out) if "--json" in arguments and not status else None)

    return run


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    """The address of a scheduler with two workers, whose working folder is not the tests'."""
    folder = tmp_path_factory.mktemp("cluster")
    with ExitStack() as stack:
        address = stack.enter_context(processes.scheduler(folder))
        for _ in range(2):
            stack.enter_context(processes.worker(address, folder))
        yield address


@pytest.fixture
def client(cluster):
    from distributed import Client

    with Client(cluster, set_as_default=False) as client:
        client.wait_for_workers(2, 60)
        yield client


@pytest.fixture(scope="session")
def s3():
    """Storage options for a moto server with the bucket `data`."""
    import logging

    import s3fs
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    options = {
        "key": "dummy-key-id",
        "secret": "dummy-s3cr3t",
        "endpoint_url": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
    }
    s3fs.S3FileSystem(**options).mkdir("data")
    yield options
    server.stop()


@pytest.fixture(scope="session")
def tree_rules(root):
    return runpy.run_path(root / "jobs" / "rules.py")
