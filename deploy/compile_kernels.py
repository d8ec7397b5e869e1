"""Fill Numba's cache with the kernels that common jobs need, so that a container starts at once."""

import tempfile
from pathlib import Path

import numpy as np

from dconsensus import consensus

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    labels = np.where(rng.random((900, 6)) < 0.2, rng.integers(150, size=(900, 6)), rng.integers(150, size=(900, 1)))
    labels[::2] %= 3
    # Codes of one, two and four bytes; heavy weights bring the 64-bit contingency tables of very large inputs.
    for cells in (labels, np.where(rng.random(labels.shape) < 0.7, labels, np.arange(900)[:, None] + 300)):
        for weights in (None, [10**7, 10**7 + 1] * 3):
            for block_rows in (None, 800):
                str(consensus(cells, weights=weights, block_rows=block_rows))
                str(consensus(cells, weights=weights, block_rows=block_rows, method="tree"))
    for options in ({}, {"loss": "vi"}, {"method": "tree"}):
        str(consensus(np.tile(labels[:100], 50), **options))
    for scale in (1, 300, 10**5):
        consensus(labels * scale, method="pivot", block_rows=300)
    consensus(np.tile(np.arange(140_000)[:, None] // 2, 2), method="ls", block_rows=139_000)
    consensus(np.tile(np.arange(140_000)[:, None] // 2, 2), method="ls").confidence  # noqa: B018
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "labels.csv").write_text("id,run\na,1\nb,1\n")
        for _ in range(2):
            output = Path(folder, "out.zarr")
            consensus(Path(folder, "labels.csv"), output=output, ids_from=output, force=True)
