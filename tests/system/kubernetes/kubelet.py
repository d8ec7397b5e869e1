"""A stand-in for the scheduler and the kubelet. It runs each pod's command as a process, and reports its status.

There is no image, no user of its own and no limit on resources, and all pods share one network.
"""

import base64
import os
import re
import signal
import subprocess
import sys
import threading
from pathlib import Path

from dconsensus.options.running import parse_bytes

DEPLOY = Path(__file__).parents[3] / "deploy"
PODS = "/api/v1/namespaces/default/pods"
# In a mount namespace of the pod's own.
WITH_ACCOUNT = 'mount --bind "$0" /run && exec "$@"'


def expanded(text, variables):
    return re.sub(r"\$\((\w+)\)", lambda found: variables.get(found[1], found[0]), text)


def value_from(source, pod, container):
    if "resourceFieldRef" in source:
        kind, resource = source["resourceFieldRef"]["resource"].split(".")
        return str(parse_bytes(container["resources"][kind][resource]))
    return pod["metadata"]["labels"][re.fullmatch(r"metadata.labels\['(.*)'\]", source["fieldRef"]["fieldPath"])[1]]


class Kubelet(threading.Thread):
    def __init__(self, api, folder):
        super().__init__(daemon=True)
        self.api, self.folder = api, folder
        self.processes, self.signalled, self.reported = {}, set(), set()
        self.started = []  # every pod, with its command
        self.stopped = threading.Event()

    def run(self):
        while not self.stopped.wait(0.3):
            for pod in self.api.ask("GET", PODS)["items"]:
                self.tend(pod)
        for process in self.processes.values():
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)

    def tend(self, pod):
        name, uid = pod["metadata"]["name"], pod["metadata"]["uid"]
        process, is_leaving = self.processes.get(uid), "deletionTimestamp" in pod["metadata"]
        if process is None:
            if not is_leaving:
                binding = {"metadata": {"name": name}, "target": {"name": "stand-in"}}
                self.api.ask("POST", f"{PODS}/{name}/binding", binding)
                self.start_pod(pod)
        elif process.poll() is None:
            if is_leaving and uid not in self.signalled:
                self.signalled.add(uid)
                process.terminate()
        elif pod["spec"]["restartPolicy"] == "Always" and not is_leaving:
            self.start_pod(pod)
        elif uid not in self.reported:
            self.reported.add(uid)
            status = process.returncode if process.returncode >= 0 else 128 - process.returncode
            self.report(pod, "Failed" if status else "Succeeded", {"terminated": {"exitCode": status}})
        elif is_leaving:
            self.api.ask("DELETE", f"{PODS}/{name}", {"gracePeriodSeconds": 0})

    def report(self, pod, phase, state):
        [container], ready = pod["spec"]["containers"], phase == "Running"
        own = {"name": container["name"], "image": container["image"], "imageID": "", "restartCount": 0}
        status = {
            "phase": phase,
            "conditions": [{"type": "Ready", "status": str(ready)}],
            "containerStatuses": [own | {"ready": ready, "state": state}],
        }
        self.api.ask("PATCH", f"{PODS}/{pod['metadata']['name']}/status", {"status": status})

    def environment(self, pod, container):
        variables = {"KUBERNETES_SERVICE_HOST": "127.0.0.1", "KUBERNETES_SERVICE_PORT": str(self.api.port)}
        for source in container.get("envFrom", []):
            secret = self.api.ask("GET", f"/api/v1/namespaces/default/secrets/{source['secretRef']['name']}")
            variables |= {name: base64.b64decode(value).decode() for name, value in secret["data"].items()}
        for own in container.get("env", []):
            given = (
                expanded(own["value"], variables) if "value" in own else value_from(own["valueFrom"], pod, container)
            )
            variables[own["name"]] = given
        return variables

    def mount_account(self, pod, run):
        account = run / "secrets/kubernetes.io/serviceaccount"
        account.mkdir(parents=True, exist_ok=True)
        if pod["spec"].get("automountServiceAccountToken", True):
            path = f"/api/v1/namespaces/default/serviceaccounts/{pod['spec']['serviceAccountName']}/token"
            (account / "token").write_text(self.api.ask("POST", path, {"spec": {}})["status"]["token"])
            (account / "namespace").write_text("default")
            (account / "ca.crt").write_bytes(self.api.certificate.read_bytes())

    def start_pod(self, pod):
        [container], home = pod["spec"]["containers"], self.folder / pod["metadata"]["name"]
        self.mount_account(pod, home / "run")
        variables = self.environment(pod, container)
        command = [expanded(word, variables) for word in container["args"]]
        image = {"PATH": f"{Path(sys.executable).parent}:{DEPLOY}:/usr/bin:/bin", "HOME": home, "TMPDIR": home}
        image |= {name: os.environ[name] for name in ["NUMBA_CACHE_DIR"] if name in os.environ}
        with open(home / "log", "a") as log:
            self.processes[pod["metadata"]["uid"]] = subprocess.Popen(
                ["unshare", "--mount", "sh", "-c", WITH_ACCOUNT, home / "run", DEPLOY / "entrypoint", *command],
                env=image | variables,
                cwd=home,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        self.started.append((pod["metadata"]["name"], command))
        self.report(pod, "Running", {"running": {}})
