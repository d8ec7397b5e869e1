"""etcd, the API server, the controller manager and the Dask operator: all real, and on loopback."""

import json
import os
import ssl
import subprocess
import sys
from contextlib import suppress
from importlib.metadata import distribution
from urllib.error import HTTPError
from urllib.request import HTTPSHandler, ProxyHandler, Request, build_opener

import processes

TOKEN = "dummy-admin-token"
CONTROLLERS = "deployment,replicaset,job,cronjob,garbagecollector,serviceaccount"


class ControlPlane:
    port = 6443

    def __init__(self, stack, folder):
        self.stack, self.folder = stack, folder
        self.certificate = folder / "certs" / "apiserver.crt"
        self.env = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
        self.env["KUBECONFIG"] = str(folder / "kubeconfig")
        self._start_api_server()
        crds = [file.locate() for file in distribution("dask-kubernetes").files if file.parent.name == "crds"]
        self.kubectl("create", "-f", crds[0].parent)
        self.kubectl("wait", "--for", "condition=established", "crd", "--all")
        self.kubectl("label", "namespace", "default", "pod-security.kubernetes.io/enforce=restricted")
        options = [f"--controllers={CONTROLLERS}", "--leader-elect=false", "--secure-port=0"]
        self.start("controllers", "kube-controller-manager", "--kubeconfig", self.env["KUBECONFIG"], *options)
        self.start("operator", sys.executable, "-m", "kopf", "run", "-m", "dask_kubernetes.operator.controller", "-A")

    def start(self, name, *command):
        log = self.stack.enter_context(open(self.folder / f"{name}.log", "w"))  # noqa: SIM115
        self.stack.enter_context(processes.started(command, cwd=self.folder, env=self.env, stdout=log, stderr=log))

    def _start_api_server(self):
        (self.folder / "tokens").write_text(f"{TOKEN},admin,admin,system:masters\n")
        subprocess.run(["openssl", "genrsa", "-out", self.folder / "key"], check=True, capture_output=True)
        server = {"server": f"https://127.0.0.1:{self.port}", "certificate-authority": str(self.certificate)}
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "current-context": "test",
            "clusters": [{"name": "test", "cluster": server}],
            "users": [{"name": "admin", "user": {"token": TOKEN}}],
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "admin", "namespace": "default"}}],
        }
        (self.folder / "kubeconfig").write_text(json.dumps(config))
        self.start("etcd", "etcd")
        options = (
            "--etcd-servers=http://127.0.0.1:2379 --bind-address=127.0.0.1 --advertise-address=127.0.0.1 "
            "--endpoint-reconciler-type=none --cert-dir=certs --token-auth-file=tokens --authorization-mode=RBAC "
            "--service-account-issuer=test --service-account-key-file=key --service-account-signing-key-file=key"
        )
        self.start("api", "kube-apiserver", *options.split())
        processes.wait_until(self._is_ready)

    def _is_ready(self):
        with suppress(OSError):
            return self.ask("GET", "/api/v1/namespaces/default")

    def ask(self, method, path, body=None):
        """None if the object is gone."""
        kind = "application/strategic-merge-patch+json" if method == "PATCH" else "application/json"
        headers = {"Authorization": f"Bearer {TOKEN}", "Content-Type": kind}
        request = Request(f"https://127.0.0.1:{self.port}{path}", body and json.dumps(body).encode(), headers)
        request.method = method
        opener = build_opener(
            ProxyHandler({}), HTTPSHandler(context=ssl.create_default_context(cafile=self.certificate))
        )
        try:
            return json.load(opener.open(request))
        except HTTPError as error:
            if error.code not in (404, 409):
                raise OSError(error.read().decode()) from None

    def kubectl(self, *arguments):
        done = subprocess.run(["kubectl", *arguments], env=self.env, cwd=self.folder, capture_output=True, text=True)
        assert done.returncode == 0 and "PodSecurity" not in done.stderr, done.stdout + done.stderr
        return done.stdout.strip()
