"""How fast files are read.

python jobs/reading.py large   importing 2 GB of CSV and of Parquet, against pyarrow's read
python jobs/reading.py wide    a CSV of 6 × 100,000, against the same matrix as .npy
"""

import argparse
import shutil
import sys

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as pacsv
import pyarrow.parquet as pq
from measure import dconsensus, heading, main, measure, row


def large(given: argparse.Namespace) -> None:
    """Files of ids and 20 inputs of 200 labels. A small one comes first, and compiles the kernels."""
    rng, step, folder = np.random.default_rng(0), 1 << 20, given.folder
    heading("file", "GB", "items", "pyarrow, s", "import, s", "ratio", "peak GB")
    for kind, size in [("parquet", 1), ("csv", 2e9 * given.scale), ("parquet", 2e9 * given.scale)]:
        path, items, writer = folder / f"labels.{kind}", 0, None
        while not items or path.stat().st_size < size:
            ids = pc.binary_join_element_wise("cell", pa.array(np.arange(items, items + step)).cast("string"), "")
            batch = pa.table({"id": ids, **{f"run{j}": rng.integers(200, size=step, dtype="i4") for j in range(20)}})
            writer = writer or (pacsv.CSVWriter if kind == "csv" else pq.ParquetWriter)(path, batch.schema)
            writer.write_table(batch)
            items += step
        writer.close()
        reader = "import pyarrow.csv as p; p.read_csv" if kind == "csv" else "import pyarrow.parquet as p; p.read_table"
        alone = measure([sys.executable, "-c", f"{reader}({str(path)!r})"]).seconds
        done = dconsensus("import", path, "-o", folder / "store.zarr", "--memory", "1GB")
        shutil.rmtree(folder / "store.zarr")
        times = f"{alone:.1f}", f"{done.seconds:.1f}", f"{done.seconds / alone:.1f}"
        row(kind, f"{path.stat().st_size / 1e9:.2f}", f"{items:,}", *times, f"{done.peak / 1e9:.2f}")
        path.unlink()


def wide(given: argparse.Namespace) -> None:
    labels, names = np.random.default_rng(0).integers(3, size=(6, 100_000)), [f"draw{j}" for j in range(100_000)]
    np.save(given.folder / "wide.npy", labels)
    np.savetxt(given.folder / "wide.csv", labels, "%d", ",", header=",".join(names), comments="")
    text, array = (
        min(dconsensus("run", given.folder / name).seconds for _ in range(3)) for name in ("wide.csv", "wide.npy")
    )
    heading("CSV, s", ".npy, s", "ratio")
    row(f"{text:.1f}", f"{array:.1f}", f"{text / array:.1f}")


if __name__ == "__main__":
    main(__doc__, large, wide)
