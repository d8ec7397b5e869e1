"""Our manifests against a real control plane. test_kubernetes.py runs this, in namespaces of its own."""

import json
import shutil
import socket
import subprocess
import threading
from contextlib import ExitStack

import numpy as np
import processes
import pytest
import slow
import zarr
from control_plane import ControlPlane
from kubelet import DEPLOY, PODS, Kubelet
from object_store import object_store

from dconsensus import consensus, load

LABELS = slow.planted(900, 8, 30)
OUTPUT = "s3://data/groups.zarr"
SETTINGS = {"labels.zarr": "runs.zarr", "consensus.zarr": "groups.zarr", "worker_cpu=2": "worker_cpu=1", "8Gi": "3Gi"}
SCHEDULERS = [f"consensus{form}-scheduler.default.svc.cluster.local" for form in ("", "-once", "-nightly")]


class World:
    def __init__(self, stack, folder):
        assert [name for _, name in socket.if_nameindex() if name.startswith(("eth", "en", "wl"))] == []
        subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
        (folder / "hosts").write_text(f"127.0.0.1 localhost {socket.gethostname()} {' '.join(SCHEDULERS)}\n")
        subprocess.run(["mount", "--bind", folder / "hosts", "/etc/hosts"], check=True)  # for the cluster's DNS
        self.folder, self.store = folder, stack.enter_context(object_store())
        self.api = ControlPlane(stack, folder)
        self.kubectl = self.api.kubectl
        self.kubelet = Kubelet(self.api, folder)
        self.kubelet.start()
        stack.callback(self.kubelet.join)
        stack.callback(self.kubelet.stopped.set)
        secret = {
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy-s3cr3t",
            "AWS_ENDPOINT_URL": self.store.options["endpoint_url"],
            "AWS_EC2_METADATA_DISABLED": "true",
            "DCONSENSUS_METHOD": "pivot",  # the last two let a small job have stages
            "DCONSENSUS_BLOCK_ROWS": "300",
        }
        literals = [f"--from-literal={name}={value}" for name, value in secret.items()]
        self.kubectl("create", "secret", "generic", "consensus-storage", *literals)
        processes.wait_until(lambda: self.kubectl("get", "serviceaccounts", "-o", "name"))

    def put(self, labels):
        zarr.create_array(
            "s3://data/runs.zarr", data=labels, chunks=(300, 8), overwrite=True, storage_options=self.store.options
        )

    def result(self):
        return load(OUTPUT, storage_options=self.store.options)

    def apply(self, form):
        """As the docs say: edit the kustomization, and apply it."""
        file = shutil.copytree(DEPLOY / "kubernetes", self.folder / "edited", dirs_exist_ok=True) / "kustomization.yaml"
        text = file.read_text().replace("- cluster-job.yaml", f"- {form}.yaml")
        for old, new in SETTINGS.items():
            text = text.replace(old, new)
        file.write_text(text)
        self.kubectl("apply", "-k", file.parent)

    def wait_for(self, name, condition):
        self.kubectl("wait", name, "--for", condition, "--timeout", "120s")

    def wait_until_no_cluster(self):
        processes.wait_until(lambda: not self.kubectl("get", "daskclusters,deployments", "-o", "name"))
        processes.wait_until(lambda: all(own.poll() is not None for own in self.kubelet.processes.values()))

    def evict_in_mid_job(self, selector):
        """The job is held at its second checkpoint until the pod has been told to go."""
        once = threading.Lock()

        def evict(request):
            if request.command == "PUT" and request.path.endswith("checkpoints/2") and once.acquire(blocking=False):
                [pod, *_] = self.api.ask("GET", f"{PODS}?labelSelector={selector}")["items"]
                name = pod["metadata"]["name"]
                eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": name}}
                self.api.ask("POST", f"{PODS}/{name}/eviction", eviction)
                processes.wait_until(lambda: pod["metadata"]["uid"] in self.kubelet.signalled)

        self.store.instead = evict

    def pods(self, word):
        """The commands and the logs of those that were started with this word."""
        return [(own, (self.folder / name / "log").read_text()) for name, own in self.kubelet.started if word in own]


@pytest.fixture(scope="module")
def lasting_world(tmp_path_factory):
    with ExitStack() as stack:
        yield World(stack, tmp_path_factory.mktemp("kubernetes"))


@pytest.fixture
def world(lasting_world):
    world = lasting_world
    world.store.objects.clear()
    world.store.instead = lambda request: None
    world.kubelet.started.clear()
    world.put(LABELS)
    yield world
    print(*(log[-1500:] for _, log in world.pods("run")), (world.folder / "operator.log").read_text()[-1500:])
    world.kubectl("delete", "cronjobs,jobs,daskjobs", "--all")
    world.wait_until_no_cluster()


@pytest.fixture(scope="module")
def expected():
    return consensus(LABELS, method="pivot", block_rows=300).labels


def test_a_daskjob_outlives_an_evicted_worker_and_removes_its_cluster(expected, world):
    world.evict_in_mid_job("dask.org/component=worker")
    world.apply("daskjob")
    world.wait_for("daskjob/consensus", "jsonpath={.status.jobStatus}=Successful")
    world.wait_until_no_cluster()
    assert np.array_equal(world.result().labels, expected)
    workers = [command for command, _ in world.pods("worker")]
    assert len(workers) == 3 and workers[0][-4:] == ["--nthreads", "1", "--memory-limit", str(3 << 30)]


def test_a_job_outlives_its_evicted_driver_and_removes_its_cluster(expected, world):
    world.evict_in_mid_job("job-name=consensus-once")
    world.apply("cluster-job")
    world.wait_for("job/consensus-once", "condition=complete")
    world.wait_until_no_cluster()
    assert np.array_equal(world.result().labels, expected)
    (_, first), (_, second) = world.pods("run")
    assert "interrupted" in first and "resuming" in second and len(world.pods("scheduler")) == 1
    account = "--as=system:serviceaccount:default:consensus"
    for verb, kind in [("get", "secrets"), ("create", "pods"), ("delete", "daskclusters/other")]:
        assert subprocess.run(["kubectl", "auth", "can-i", verb, kind, account], env=world.api.env).returncode == 1


@pytest.mark.parametrize(
    ("form", "name", "failed"),
    [
        ("job", "job/consensus", "condition=failed"),
        ("cluster-job", "job/consensus-once", "condition=failed"),
        ("daskjob", "daskjob/consensus", "jsonpath={.status.jobStatus}=Failed"),
    ],
)
def test_bad_input_fails_without_retries(world, form, name, failed):
    world.store.objects.clear()
    world.apply(form)
    world.wait_for(name, failed)
    world.wait_until_no_cluster()
    [(_, log)] = world.pods("run")
    assert log.count("error: ") == 1 and "does not exist" in log


def test_the_cronjob_keeps_ids_from_night_to_night(expected, world):
    world.apply("cronjob")
    grown = np.concatenate([LABELS, np.repeat(LABELS[expected == 5][:1], 60, axis=0)])
    for night, labels in enumerate([LABELS, grown]):
        world.put(labels)
        world.kubectl("create", "job", f"night-{night}", "--from", "cronjob/consensus-nightly")
        world.wait_for(f"job/night-{night}", "condition=complete")
        world.wait_until_no_cluster()
    frame = world.result().to_frame()[:900]
    assert (frame["stable_id"] == expected).mean() > 0.95 > (frame["cluster"] == expected).mean()
    assert json.loads(world.pods("run")[-1][1].splitlines()[-1])["stable_ids"]["kept"] > 25
