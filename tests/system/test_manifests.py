"""The manifests against their schemas, and their commands as local processes."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from importlib.metadata import distribution
from pathlib import Path

import jsonschema
import kubernetes_validate
import numpy as np
import processes
import pytest
import slow
import yaml
import zarr

from dconsensus import __version__, consensus
from dconsensus.io.storage.locations import Location

DEPLOY = Path(__file__).parents[2] / "deploy"
BIN = Path(sys.executable).parent
LABELS = slow.planted(600, 8, 6)


def manifest(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def strict(schema):
    """Kubernetes drops unknown keys in silence, so forbid them."""
    if not isinstance(schema, dict):
        return schema
    schema = {key: strict(value) for key, value in schema.items()}
    return (
        {"additionalProperties": False} | schema
        if schema.get("type") == "object" and "properties" in schema
        else schema
    )


def test_schemas():
    for name in ("job", "networkpolicy"):
        kubernetes_validate.validate(manifest(f"kubernetes/{name}.yaml"), "1.33", strict=True)
    [file] = [file for file in distribution("dask-kubernetes").files if str(file).endswith("crds/daskjob.yaml")]
    schema = strict(
        yaml.safe_load(file.read_text())["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"]["spec"]
    )
    spec = manifest("kubernetes/daskjob.yaml")["spec"]
    jsonschema.validate(spec, schema, jsonschema.Draft4Validator)
    spec["job"]["spec"]["restartPolcy"] = "Never"
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(spec, schema, jsonschema.Draft4Validator)
    subprocess.run(
        [BIN / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", DEPLOY / "compose.yaml"], check=True
    )


def test_the_dockerfile_passes_hadolint():
    assert subprocess.run([BIN / "hadolint", DEPLOY / "Dockerfile"]).returncode == 0


def test_every_manifest_names_this_version():
    images = {
        image for path in DEPLOY.rglob("*.yaml") for image in re.findall(r"dconsensus:\d[\d.]*", path.read_text())
    }
    assert images == {f"dconsensus:{__version__}"}


def test_compose_passes_temporary_credentials_on():
    for role in ("worker", "job"):
        assert {"AWS_SESSION_TOKEN", "AWS_REGION"} <= set(manifest("compose.yaml")["services"][role]["environment"])


@pytest.mark.parametrize(("status", "attempts"), [(0, 1), (1, 3), (2, 1)])
def test_retry(status, attempts):
    command = [DEPLOY / "retry", "3", "sh", "-c", f"echo; exit {status}"]
    done = subprocess.run(command, env=os.environ | {"RETRY_PAUSE": "0"}, capture_output=True)
    assert (done.returncode, len(done.stdout)) == (status, attempts)


def as_nobody():
    """A prefix that drops root. It keeps the right to read, since Python may live in root's home."""
    if os.geteuid():
        return []
    keep = [f"--{kind}-caps=+dac_read_search" for kind in ("inh", "ambient")]
    return [
        shutil.which("setpriv") or pytest.skip("root cannot be dropped"),
        "--reuid=10001",
        "--regid=10001",
        "--clear-groups",
        *keep,
    ]


def containers(kind):
    """(arguments, variables) of the scheduler, a worker and the job, or of the job alone."""
    if kind == "compose":
        services = manifest("compose.yaml")["services"]
        return [
            (s["command"], {k: re.sub(r"\$\{\w+:-(.*)\}", r"\1", v) for k, v in s.get("environment", {}).items() if v})
            for s in (services[role] for role in ("scheduler", "worker", "job"))
        ]
    [own] = manifest("kubernetes/job.yaml")["spec"]["template"]["spec"]["containers"]
    limit = own["resources"]["limits"]["memory"]
    return [(own["args"], {item["name"]: item.get("value", limit) for item in own["env"]})]


@pytest.fixture(scope="module")
def home():
    """The containers' /tmp, with the kernels that the image would bring."""
    import numba
    from numba.core.caching import UserProvidedCacheLocator

    from dconsensus import kernels

    str(consensus(LABELS))
    with tempfile.TemporaryDirectory() as folder:
        name = UserProvidedCacheLocator.get_suitable_cache_subpath(kernels.__file__)
        cache = (
            Path(numba.config.CACHE_DIR, name) if numba.config.CACHE_DIR else Path(kernels.__path__[0], "__pycache__")
        )
        shutil.copytree(cache, Path(folder, "kernels", name), ignore=shutil.ignore_patterns("*.tmp*"))
        subprocess.run(["chmod", "-R", "a+rwX", folder], check=True)
        yield folder


@pytest.mark.parametrize("kind", ["job", "compose"])
def test_the_commands_reach_the_right_result(s3, home, kind):
    zarr.create_array("s3://data/labels.zarr", data=LABELS, storage_options=s3, overwrite=True)
    Location.of("s3://data/consensus.zarr", s3).remove()
    port, (*cluster, job) = processes.free_port(), containers(kind)
    secret = {
        "AWS_ACCESS_KEY_ID": s3["key"],
        "AWS_SECRET_ACCESS_KEY": s3["secret"],
        "AWS_ENDPOINT_URL": s3["endpoint_url"],
    }
    image = {
        "PATH": f"{BIN}:{DEPLOY}:/usr/bin:/bin",
        "HOME": home,
        "TMPDIR": home,
        "NUMBA_CACHE_DIR": f"{home}/kernels",
    }
    given = image | secret | {"AWS_EC2_METADATA_DISABLED": "true", "RETRY_PAUSE": "0"}
    given |= {"DASK_SCHEDULER_ADDRESS": f"tcp://127.0.0.1:{port}"} if cluster else {}

    def launch(container, more=()):
        return [*as_nobody(), DEPLOY / "entrypoint", *container[0], *more], {"env": container[1] | given, "cwd": home}

    with ExitStack() as stack:
        for container, more in zip(cluster + cluster[1:], [["--port", port], [], []]):
            command, keywords = launch(container, [*processes.LOOPBACK, *more])
            stack.enter_context(processes.started(command, **keywords))
        command, keywords = launch(job)
        done = subprocess.run(command, capture_output=True, text=True, timeout=300, **keywords)
    assert done.returncode == 0, done.stderr
    result = zarr.open_group("s3://data/consensus.zarr", mode="r", storage_options=s3)
    assert json.loads(done.stdout)["cost"] == consensus(LABELS).cost
    assert np.array_equal(result["labels"][:], consensus(LABELS).labels)


def test_the_slurm_script(root):
    options = ["--print", "--cores", "4", "--memory", "16GiB", "--queue", "short"]
    script = subprocess.check_output([sys.executable, root / "jobs/slurm.py", *options], text=True)
    assert all(
        part in script for part in ("#SBATCH -p short", "--cpus-per-task=4", "--mem=16G", "--nthreads 4", "16.00GiB")
    )
    assert subprocess.run(["bash", "-n"], input=script, text=True).returncode == 0
