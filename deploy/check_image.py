"""Without Docker: run the Dockerfile's install steps in a fresh folder, then a job from the result, read-only.

python deploy/check_image.py     (as root, the job runs as the image's user, who must be able to read this Python)
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

if __name__ == "__main__":
    root = Path(__file__).resolve().parents[1]
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        text = (root / "deploy/Dockerfile").read_text().replace("\\\n", "")
        text = re.sub(r"/(opt|tmp)\b", rf"{folder}/\1", text).replace("$CPU", re.findall(r"CPU=(\S+)", text)[0])
        shutil.copytree(root, f"{folder}/opt/source", ignore=shutil.ignore_patterns(".*", "__pycache__"))
        build, image = (
            os.environ | dict(os.path.expandvars(pair).split("=", 1) for pair in shlex.split(line))
            for line in re.findall(r"^ENV (.*)", text, re.M)
        )
        for step in re.findall(r"^RUN (.*)", text, re.M):
            subprocess.run(re.sub("^python", sys.executable, step), shell=True, check=True, env=build)
        os.mkdir(image["HOME"])
        os.chmod(image["HOME"], 0o777)
        job = ["entrypoint", "dconsensus", "run", f"{folder}/opt/source/jobs/digits.csv", "-o", "out.zarr", "--force"]
        user = 10001 if os.geteuid() == 0 else None
        for more in ([], ["--block-rows", "600", "--report", "out.html"]):
            done = subprocess.run(
                [*job, *more], env=image, cwd=image["HOME"], user=user, capture_output=True, text=True
            )
            print(done.stdout)
            if done.returncode or "compiling" in done.stderr:
                sys.exit(done.stderr)
        size = sum(path.stat().st_size for path in Path(folder, "opt/dconsensus").rglob("*") if path.is_file())
        print(f"the environment takes {size / 1e6:.0f} MB, and no job compiled anything")
