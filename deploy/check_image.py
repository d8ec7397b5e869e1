"""Build the Dockerfile without a container engine or a registry, and run jobs from the result as its user.

python deploy/check_image.py [OPTION OF buildah build]...     as root, with Debian's buildah and debootstrap
"""

import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = "python3,python3-venv,python-is-python3,ca-certificates"
JOBS = [
    ["example"],
    ["run", "runs.csv", "-o", "out.csv"],
    ["generate", "-n", "5000", "-k", "10", "-o", "planted.zarr"],
    ["run", "planted.zarr", "-o", "out.zarr", "--block-rows", "2000", "--ids-from", "out.zarr"],
    ["run", "planted.zarr", "--method", "tree", "--report", "out.html"],
]


def check(folder: str, build_options: list[str]) -> None:
    def buildah(*arguments: str) -> str:
        storage = ["--root", f"{folder}/images", "--runroot", f"{folder}/run", "--storage-driver", "vfs"]
        done = subprocess.run(["buildah", *storage, *arguments], capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stdout + done.stderr)
        return (done.stdout + done.stderr).strip()

    base = f"{folder}/base"
    bootstrap = ["debootstrap", "--variant=minbase", f"--include={PACKAGES}", "bookworm", base]
    subprocess.run(bootstrap, check=True, stdout=subprocess.DEVNULL)
    empty = buildah("from", "scratch")
    buildah("add", empty, base, "/")
    buildah("config", "--env", "PATH=/usr/local/bin:/usr/bin:/bin", empty)
    buildah("commit", "--rm", empty, "base")
    dockerfile = ["-f", f"{ROOT}/deploy/Dockerfile", "--build-arg", "BASE=localhost/base", "-t", "dconsensus"]
    buildah("build", "--isolation", "chroot", "--pull-never", *build_options, *dockerfile, str(ROOT))
    inside = ["run", "--isolation", "chroot", buildah("from", "--pull-never", "localhost/dconsensus"), "--"]
    print("user", buildah(*inside, "id", "-u"))
    for job in JOBS:
        print(said := buildah(*inside, "entrypoint", "dconsensus", *job))
        if "compiling" in said:
            sys.exit("that job compiled kernels")
    print(buildah("images", "localhost/dconsensus"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        check(folder, sys.argv[1:])
