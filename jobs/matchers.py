"""The record linkage workload, and the script that a user would write for it.

python jobs/matchers.py write FOLDER RECORDS [--sixth]   one folder of Parquet parts for each matcher
python jobs/matchers.py peer OUT.parquet FOLDER...       DuckDB and connected components
"""

import argparse
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

MEAN_RECORDS, MOST_RECORDS = 2.2, 12  # of an entity
OMITTED = 0.03
PART_ROWS = 500_000
ID_DIGITS = 11


class Matcher(NamedTuple):
    alone: float  # the share of the records that it leaves alone
    merged: float  # the share of the entities that it merges with the next one
    hashes: bool  # whether it names a cluster by a 64-bit hash, and not by a member's id
    giant: float = 0  # the share of the records that it puts in one cluster


FIVE = [
    Matcher(0.03, 0.06, hashes=False),
    Matcher(0.05, 0.02, hashes=True),
    Matcher(0.06, 0.01, hashes=False),
    Matcher(0.08, 0.006, hashes=True),
    Matcher(0.10, 0.003, hashes=False),
]
SIXTH = Matcher(0.05, 0.01, hashes=False, giant=0.2)


def ids_of(records: np.ndarray, width: int = 15) -> pa.Array:
    """Text of `width` bytes that tells nothing of a record's entity."""
    number = (records.astype(np.uint64) * np.uint64(1_234_567_891) + np.uint64(7)) % np.uint64(10**ID_DIGITS)
    letters = np.full((len(records), width), ord("r"), np.uint8)
    for place in range(1, ID_DIGITS + 1):
        number, digit = np.divmod(number, np.uint64(10))
        letters[:, -place] = digit + ord("0")
    ends = np.arange(len(records) + 1, dtype=np.int32) * width
    return pa.Array.from_buffers(pa.string(), len(records), [None, pa.py_buffer(ends), pa.py_buffer(letters)])


def entities(records: int, seed: int = 0) -> np.ndarray:
    """Each record's entity."""
    sizes = np.minimum(np.random.default_rng(seed).geometric(1 / MEAN_RECORDS, records // 2 + 100), MOST_RECORDS)
    return np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)[:records]


def clusters_of(entity: np.ndarray, matcher: Matcher, rng: np.random.Generator) -> np.ndarray:
    """Each record's cluster, named by its first record."""
    starts_anew = rng.random(entity[-1] + 1, np.float32) >= matcher.merged
    group = np.cumsum(starts_anew, dtype=np.int32)[entity]
    if matcher.giant:
        group[rng.random(len(entity), np.float32) < matcher.giant / (1 - matcher.alone)] = group[-1] + 1
    joined = np.flatnonzero(rng.random(len(entity), np.float32) >= matcher.alone).astype(np.int32)
    first = np.empty(group.max() + 1, np.int32)
    first[group[joined[::-1]]] = joined[::-1]
    cluster = np.arange(len(entity), dtype=np.int32)
    cluster[joined] = first[group[joined]]
    return cluster


def write(folder: Path, records: int, matchers: list[Matcher] = FIVE, id_bytes: int = 15, seed: int = 0) -> list[Path]:
    entity = entities(records, seed)
    paths = [folder / f"matcher{number}" for number in range(len(matchers))]

    def write_one(number: int) -> None:
        rng = np.random.default_rng([seed, number])
        cluster = clusters_of(entity, matchers[number], rng)
        listed = rng.permutation(records)[: round(records * (1 - OMITTED))]
        paths[number].mkdir(parents=True)
        for part, rows in enumerate(np.array_split(listed, max(2, -(-len(listed) // PART_ROWS)))):
            hashes = (cluster[rows].astype(np.uint64) + np.uint64(9)) * np.uint64(0x9E3779B97F4A7C15)
            names = hashes.view(np.int64) if matchers[number].hashes else ids_of(cluster[rows], id_bytes)
            table = pa.table({"unique_id": ids_of(rows, id_bytes), "cluster_id": names})
            pq.write_table(table, paths[number] / f"part-{part:05}.parquet")

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(write_one, [number for number, path in enumerate(paths) if not path.exists()]))
    return paths


def peer(output: Path, folders: list[Path]) -> None:
    """The connected components of the pairs that most of the matchers that know both records keep together."""
    import duckdb
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    inputs = range(len(folders))
    rows = " UNION ALL ".join(
        f"SELECT unique_id, {j} AS input, hash(cluster_id) AS label FROM '{folders[j]}/*.parquet'" for j in inputs
    )
    labels = ", ".join(f"any_value(label) FILTER (input = {j}) AS c{j}" for j in inputs)
    votes = " + ".join(f"coalesce(2 * (a.c{j} = b.c{j})::INT - 1, 0)" for j in inputs)
    pairs = " UNION ".join(
        f"SELECT a.rowid AS a, b.rowid AS b FROM t a JOIN t b ON a.c{j} = b.c{j} AND a.rowid < b.rowid "
        f"WHERE {votes} > 0"
        for j in inputs
    )
    database = duckdb.connect(config={"temp_directory": f"{output}.tmp"})
    database.sql(f"CREATE TABLE t AS SELECT unique_id, {labels} FROM ({rows}) GROUP BY unique_id")
    edges = database.sql(pairs).fetchnumpy()
    ids = pa.table(database.sql("SELECT unique_id FROM t"))["unique_id"]
    graph = coo_array((np.ones(len(edges["a"]), bool), (edges["a"], edges["b"])), (len(ids), len(ids)))
    pq.write_table(pa.table({"item": ids, "cluster": connected_components(graph, directed=False)[1]}), output)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("job", choices=["write", "peer"])
    parser.add_argument("path", type=Path)
    parser.add_argument("more", nargs="+")
    parser.add_argument("--sixth", action="store_true", help="add a matcher with one cluster of a fifth of the records")
    given = parser.parse_args()
    if given.job == "write":
        write(given.path, int(float(given.more[0])), FIVE + [SIXTH] * given.sixth)
    else:
        peer(given.path, list(map(Path, given.more)))
