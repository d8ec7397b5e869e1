"""The tests in kubernetes/, within network, mount and process namespaces of their own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

PROGRAMS = ["etcd", "kube-apiserver", "kube-controller-manager", "kubectl", "ip", "openssl", "unshare"]
APART = ["unshare", "--net", "--mount", "--pid", "--mount-proc", "--kill-child"]


def test_the_manifests_against_a_real_control_plane(root):
    if lacking := [name for name in PROGRAMS if not shutil.which(name)]:
        pytest.skip(f"this needs {', '.join(lacking)}")
    if subprocess.run([*APART, "true"], capture_output=True).returncode:
        pytest.skip("this user may not make namespaces")
    folder = Path(__file__).with_name("kubernetes")
    command = [sys.executable, "-m", "pytest", "-n0", "-x", "--tb=short", "--durations=0", folder / "inside.py"]
    env = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")}
    done = subprocess.run(
        [*APART, *command], env=env | {"PYTHONPATH": folder}, cwd=root, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
