"""A matcher's scored pairs as Splink saves them, and Splink's own clustering of them.

python jobs/scored_pairs.py write FOLDER RECORDS   FOLDER/pairs and FOLDER/records, as Parquet parts
python jobs/scored_pairs.py peer FOLDER            connected components at 0.5, to FOLDER/out.parquet; needs splink
"""

import argparse
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from matchers import MOST_RECORDS, entities, ids_of

PAIRS_A_RECORD = 10 / 3
COMPARED = 0.9  # the share of the true pairs that are listed
TRUE_SCORES, FALSE_SCORES = (6, 0.6), (0.6, 5)  # beta distributions
PART_RECORDS = 300_000


def write(folder: Path, records: int, seed: int = 0) -> None:
    """A false pair joins a record to any other. Each part has records from everywhere, in a random order."""
    entity = entities(records, seed)
    order = np.random.default_rng(seed).permutation(records)
    for name in ("pairs", "records"):
        (folder / name).mkdir(parents=True)

    def write_part(number: int, rows: np.ndarray) -> None:
        rng = np.random.default_rng([seed, number])
        left = np.repeat(rows, MOST_RECORDS - 1)
        right = left + np.tile(np.arange(1, MOST_RECORDS), len(rows))
        is_true = (right < records) & (entity[left] == entity[right % records]) & (rng.random(len(left)) < COMPARED)
        true = int(is_true.sum())
        false = round(len(rows) * PAIRS_A_RECORD) - true
        mixed = rng.permutation(true + false)
        pairs = {
            "unique_id_l": ids_of(np.append(left[is_true], rng.choice(rows, false))[mixed]),
            "unique_id_r": ids_of(np.append(right[is_true], rng.integers(records, size=false))[mixed]),
            "match_probability": np.append(rng.beta(*TRUE_SCORES, true), rng.beta(*FALSE_SCORES, false))[mixed],
        }
        pq.write_table(pa.table(pairs), folder / "pairs" / f"part-{number:05}.parquet")
        pq.write_table(pa.table({"unique_id": ids_of(rows)}), folder / "records" / f"part-{number:05}.parquet")

    parts = np.array_split(order, max(2, records // PART_RECORDS))
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(write_part, range(len(parts)), parts))


def peer(folder: Path) -> None:
    import duckdb
    from splink import DuckDBAPI
    from splink.clustering import cluster_pairwise_predictions_at_threshold

    database = duckdb.connect(config={"temp_directory": f"{folder}/spilled"})
    for name in ("records", "pairs"):
        database.sql(f"CREATE VIEW {name} AS SELECT * FROM '{folder}/{name}/*.parquet'")
    found = cluster_pairwise_predictions_at_threshold(
        "records", "pairs", DuckDBAPI(database), "unique_id", threshold_match_probability=0.5
    )
    found.as_duckdbpyrelation().write_parquet(f"{folder}/out.parquet")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("job", choices=["write", "peer"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("records", type=float, nargs="?", default=3e6)
    given = parser.parse_args()
    if given.job == "write":
        write(given.folder, int(given.records))
    else:
        peer(given.folder)
