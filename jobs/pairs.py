"""Scored pairs and constraints, from the files to the output. Each job makes its own data under --folder.

python jobs/pairs.py large      10^7 pairs beside Splink's clustering (pip install splink), and 10^8 pairs
python jobs/pairs.py verdicts   five matchers of 3×10^6 records, without and with 10^4 verdicts and --one-per
python jobs/pairs.py copies     three good matchers, with a poor one or with four near copies of it
"""

import argparse
import shutil
import sys
from pathlib import Path

import matchers
import numpy as np
import pandas as pd
import scored_pairs
from linkage import f1_of, figures, run
from measure import Measured, heading, main, measure, row

from dconsensus import compare, consensus

VERDICTS = 10_000
POOR = matchers.Matcher(0.3, 0.3, hashes=True)
CHANGED_IN_A_COPY = 0.005


def run_pairs(folder: Path, *more: object) -> Measured:
    return run([folder / "pairs"], "--items", folder / "records", *more)


def large(given: argparse.Namespace) -> None:
    scored_pairs.write(given.folder / "small", 400_000)
    run_pairs(given.folder / "small", "--memory", "600MB", "--block-rows", 100_000)
    heading("pairs", "job", "seconds", "peak GB", "proven optimal", "F1")
    folder = given.folder / "data"
    for size in (3e6, 3e7):
        records = int(size * given.scale)
        scored_pairs.write(folder, records)
        pairs = f"{round(records * scored_pairs.PAIRS_A_RECORD):,}"
        if size == 3e6:
            theirs = measure([sys.executable, scored_pairs.__file__, "peer", folder])
            row(pairs, "Splink", *figures(theirs), "", f1_of(folder / "out.parquet", records))
        done = run_pairs(folder, "--memory", "4GB")
        f1 = f1_of(folder / "out.parquet", records) if size == 3e6 else ""
        row(pairs, "dconsensus, 4GB", *figures(done), f"{done.answer['proven_share']:.1%}", f1)
        shutil.rmtree(folder)


def write_constraints(folder: Path, records: int) -> dict[str, pd.DataFrame]:
    """True verdicts on neighbouring records. An entity's records come from different sources."""
    entity = matchers.entities(records)
    ids = np.array(matchers.ids_of(np.arange(records)))
    rows = np.random.default_rng(0).choice(records - 1, min(VERDICTS, records // 10), replace=False)
    reviewed, is_same = pd.DataFrame({"left": ids[rows], "right": ids[rows + 1]}), entity[rows] == entity[rows + 1]
    sources = pd.DataFrame({"id": ids, "source": np.arange(records) - np.searchsorted(entity, entity)})
    tables = {"together": reviewed[is_same], "apart": reviewed[~is_same], "one-per": sources.sample(frac=1)}
    for name, table in tables.items():
        table.to_parquet(folder / f"{name}.parquet", index=False)
    return tables


def broken(output: Path, tables: dict[str, pd.DataFrame]) -> int:
    cluster = pd.read_parquet(output).set_index("item")["cluster"]
    count = tables["one-per"].assign(id=lambda own: own["id"].map(cluster)).dropna().duplicated().sum()
    for name, is_wanted in [("together", True), ("apart", False)]:
        left, right = (tables[name][side].map(cluster) for side in ("left", "right"))
        count += (((left == right) != is_wanted) & left.notna() & right.notna()).sum()
    return int(count)


def verdicts(given: argparse.Namespace) -> None:
    heading("records", "job", "seconds", "peak GB", "constraints broken", "F1")
    for size in (4e5, 3e6):  # the first also compiles
        records, folder = int(size * given.scale), given.folder / f"{size:.0f}"
        folders = matchers.write(folder, records)
        tables = write_constraints(folder, records)
        flags = [part for name in tables for part in (f"--{name}", folder / f"{name}.parquet")]
        for name, more in [("without", []), ("with constraints", flags)]:
            done, output = run(folders, "--memory", "1GB", *more), folder / "out.parquet"
            row(f"{records:,}", name, *figures(done), f"{broken(output, tables):,}", f1_of(output, records))


def copies(given: argparse.Namespace) -> None:
    rng = np.random.default_rng(0)
    entity = matchers.entities(int(2e5 * given.scale))
    *good, poor = (matchers.clusters_of(entity, own, rng) for own in [*matchers.FIVE[:3], POOR])
    alone = len(entity) + np.arange(len(entity))
    near = [np.where(rng.random(len(entity)) < CHANGED_IN_A_COPY, alone, poor) for _ in range(4)]
    heading("beside three good matchers", "F1", "with --weights auto")
    for name, more in [("nothing", []), ("a poor one", [poor]), ("four near copies of it", near)]:
        labels = np.column_stack(good + more)
        found = (consensus(labels, weights=weights, progress=False) for weights in (None, "auto"))
        row(name, *(f"{compare(own, entity)['f1']:.4f}" for own in found))


if __name__ == "__main__":
    main(__doc__, large, verdicts, copies)
