"""A command that may be killed. A fork server imports this, so that each of its children starts at once."""

import sys
import tempfile

import numpy as np
import s3fs  # noqa: F401

from dconsensus import consensus, ensemble
from dconsensus.cli import main

with tempfile.TemporaryDirectory() as folder:
    runs = ensemble(np.random.default_rng(0).random((40, 2)), inputs=2, clusters=2, progress=False)
    consensus(runs, method="pivot", block_rows=20, output=f"{folder}/out.zarr", progress=False)


def run(arguments):
    sys.exit(main(arguments))
