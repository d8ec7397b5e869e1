"""What the engine costs, on worker processes and in storage.

python jobs/engine.py driver    what 10^8 × 32 adds to 10^7, for the driver, the scheduler and the workers
python jobs/engine.py graphs    the driver and the scheduler on the graphs of 10^10 × 32, with blocks a 1,024th the size
python jobs/engine.py storage   requests and bytes for light clusters, in 200 and in 2,000 blocks
python jobs/engine.py many      32 workers on a small job
python jobs/engine.py shuffle   our shuffle beside Dask's
"""

import argparse
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import zarr
from distributed import Client
from measure import compile_kernels, generate, heading, main, row, timed

from dconsensus import consensus
from dconsensus.blockwise import plan
from dconsensus.engine import shuffle as our_shuffle
from dconsensus.engine.cluster import Cluster
from dconsensus.engine.connect import local_cluster
from dconsensus.engine.scratch import Scratch
from dconsensus.engine.tasks import Step
from dconsensus.engine.verbs import Engine
from dconsensus.io.storage.destination import PROOF
from dconsensus.io.storage.locations import Location


def cpu_seconds(client: Client) -> np.ndarray:
    """Of this process, which is both the driver and the scheduler, and of all workers."""
    return np.array([time.process_time(), sum(client.run(time.process_time).values())])


@contextmanager
def counted_bytes(client: Client) -> Iterator[Counter]:
    """What reaches the client: its stream of reports, and the values that it fetches."""
    from distributed.comm import tcp

    count, plain = Counter(), tcp.from_frames
    scheduler = client.cluster.scheduler.address

    async def from_frames(frames: list, *args: Any, **options: Any) -> Any:
        message = await plain(frames, *args, **options)
        count[id(message)] = sum(memoryview(frame).nbytes for frame in frames)
        return message

    async def read(comm: Any, *args: Any, **options: Any) -> Any:
        message = await plain_read(comm, *args, **options)
        size = count.pop(id(message), 0)
        count["bytes"] += size * (comm.peer_address == scheduler)
        return message

    plain_read, tcp.from_frames, tcp.TCP.read = tcp.TCP.read, from_frames, read
    try:
        yield count
    finally:
        tcp.from_frames, tcp.TCP.read = plain, plain_read


def driver(given: argparse.Namespace) -> None:
    compile_kernels(given.folder, 32, (), "auto")
    heading("items", "blocks", "seconds", "CPU s of driver and scheduler", "of the workers", "kB to the client")
    spent = []
    with local_cluster(2) as client, counted_bytes(client) as count:
        for items in (1e6, 1e7 * given.scale, 1e8 * given.scale):  # the first loads the kernels
            matrix = generate(given.folder, items, 32)
            before, count["bytes"] = cpu_seconds(client), 0
            result = consensus(matrix, client=client, output=given.folder / "out.zarr", force=True, progress=False)
            spent.append(cpu_seconds(client) - before)
            blocks = -(-int(items) // result.summary["plan"]["block_rows"])
            seconds = (f"{value:.2f}" for value in (result.summary["seconds"], *spent[-1]))
            row(f"{items:,.0f}", blocks, *seconds, count["bytes"] // 1000)
    added = spent[2] - spent[1]
    print(f"\nThe last items add {added[0] / added[1]:.2%} as much to the driver and the scheduler as to the workers.")


def graphs(given: argparse.Namespace) -> None:
    """As many blocks and tasks as the real job has. Time that passes costs the scheduler too, so that is told apart."""
    shrink, path = 1024, given.folder / "small-chunks.zarr"
    compile_kernels(given.folder, 32, (), "auto")
    labels = zarr.open_array(generate(given.folder, 1e10 * given.scale / shrink, 32))[:]
    plan.BLOCK_BYTES, plan.TASK_CELLS = plan.BLOCK_BYTES // shrink, plan.TASK_CELLS // shrink
    zarr.create_array(path, data=labels, chunks=(plan.BLOCK_BYTES // 32, 32))
    with local_cluster(2) as client:
        before = time.process_time()
        time.sleep(20)
        idle, before = (time.process_time() - before) / 20, time.process_time()
        summary = consensus(path, client=client, output=given.folder / "result.zarr", progress=False).summary
        busy = time.process_time() - before
        tasks = sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    heading("blocks", "reads", "tasks", "seconds", "CPU s of driver and scheduler", "of an idle cluster in that time")
    seconds = (f"{value:.1f}" for value in (summary["seconds"], busy, idle * summary["seconds"]))
    row(f"{-(-len(labels) // summary['plan']['block_rows']):,}", summary["plan"]["reads"], f"{tasks:,}", *seconds)


def storage(given: argparse.Namespace) -> None:
    """Each read or write of scratch data would be one request to an object store."""
    count, lock, plain_read, plain_write = Counter(), threading.Lock(), Scratch.load, Scratch.write

    def note(size: int) -> None:
        with lock:
            count.update(requests=1, bytes=size)

    def read(scratch: Scratch, piece: Any) -> Any:
        note((data := plain_read(scratch, piece)).nbytes)
        return data

    def write(scratch: Scratch, name: str, data: Any) -> None:
        note(len(data))
        plain_write(scratch, name, data)

    Scratch.load, Scratch.write, counts, rows = read, write, [], int(10_000 * given.scale)
    heading("blocks", "requests", "GB", "÷ the row above")
    for blocks in (200, 2000):
        matrix = generate(given.folder, rows * blocks, 16, "--sizes", "mixed", "--clusters", rows * blocks // 5)
        count.clear()
        consensus(matrix, block_rows=rows, output=given.folder / "out.zarr", force=True, progress=False)
        counts.append(np.array([count["requests"], count["bytes"]]))
        row(blocks, f"{count['requests']:,}", f"{count['bytes'] / 1e9:.2f}", (counts[-1] / counts[0]).round(1).tolist())


def many(given: argparse.Namespace) -> None:
    matrix, options = generate(given.folder, 1e6, 16), {"block_rows": 10_000, "progress": False}
    expected = consensus(matrix, **options).labels
    with local_cluster(32) as client:
        labels = consensus(matrix, client=client, output=given.folder / "out.zarr", **options).labels
        tasks = client.run(lambda dask_worker: dask_worker.state.executed_count).values()
    heading("workers", "same labels", "fewest tasks of a worker", "most")
    row(len(tasks), np.array_equal(np.asarray(labels), expected), min(tasks), max(tasks))


def _records(index: int, rows: int) -> np.ndarray:
    rng = np.random.default_rng(index)
    return our_shuffle.records_of(key=rng.integers(2**63, size=rows), codes=rng.integers(2**63, size=(rows, 8)))


def _emit(call: Any, rows: int) -> list:
    return our_shuffle.emit(call, "records", _records(call.index, rows))


def _count(call: Any, records: np.ndarray) -> list[int]:
    return [len(records)]


def _frame(index: int, rows: int) -> Any:
    import pandas as pd

    records = _records(index, rows)
    return pd.DataFrame(records["codes"]).add_prefix("c").assign(key=records["key"])


def shuffle(given: argparse.Namespace) -> None:
    """Records of 72 bytes, as those of light clusters with 16 inputs. Dask's is its peer-to-peer shuffle."""
    import dask.dataframe as dd

    def ours(client: Client, blocks: int, rows: int) -> int:
        folder = Location.of(given.folder / f"job{blocks}")
        (folder / PROOF).write(b"")
        engine = Engine(Cluster(client, 300), folder, progress=False)
        [sent] = engine.map([Step("emit", _emit, (rows,))], blocks)
        parts = engine.shuffle(sent.records("records", sent), rows)
        return sum(engine.map([Step("count", _count, (parts,))], parts.count)[0].fetch())

    def dasks(client: Client, blocks: int, rows: int) -> int:
        frame = dd.from_map(_frame, range(blocks), rows=rows).shuffle("key", shuffle_method="p2p")
        return client.compute(frame.map_partitions(len).sum()).result()

    heading("blocks of 50,000 records", "ours, s", "Dask's, s", "ratio")
    with local_cluster(2) as client, client.as_current():
        client.run(_frame, 0, 1)  # two threads of a worker must not import pandas at once
        for blocks in (4, 100, 500):  # the first loads the libraries
            seconds = [timed(lambda way=way, n=blocks: way(client, n, 50_000))[0] for way in (ours, dasks)]
            row(blocks, *(f"{value:.1f}" for value in (*seconds, seconds[1] / seconds[0])))


if __name__ == "__main__":
    main(__doc__, driver, graphs, storage, many, shuffle)
