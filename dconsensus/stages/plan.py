"""How a memory budget becomes block sizes.

Sizes follow from the budget and the matrix alone. The number of workers only decides how many tasks run at once,
so it cannot change a result.
"""

import os
from dataclasses import dataclass, replace
from typing import Any

from ..errors import InputError
from ..io.matrix import Cells
from ..kernels.codes import narrowest

MB = 10**6
PROCESS = 300 * MB  # the driver with its libraries and compiled kernels
WORKER = 230 * MB
TASKS = 8  # a task gets this share of the budget
DRIVER = 5  # and the driver's tables and pivots this share
LARGEST_TASK = 1000 * MB
SHARED_RUNS = 16  # the most runs that share each read
DENSE_ENTRIES = 1 << 20


def default_memory() -> int:
    """Half of what this machine or container has."""
    import psutil

    total = psutil.virtual_memory().total
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        if os.path.exists(path):
            with open(path) as file:
                limit = file.read().strip()
            total = min(total, int(limit)) if limit.isdigit() else total
    return max(total // 2, min(total, 600 * MB))


def cluster_memory(client: Any) -> int:
    """The budget that gives a task a quarter of the least memory that any worker thread has."""
    workers = client.run_on_scheduler(
        lambda dask_scheduler: [(w.memory_limit, w.nthreads) for w in dask_scheduler.workers.values()]
    )
    return min(((limit or 2000 * MB * threads) // threads for limit, threads in workers), default=0) // 4 * TASKS


def cores() -> int:
    from dask.system import CPU_COUNT

    return CPU_COUNT


def row_bytes(inputs: int) -> int:
    """What an item costs in an in-memory method, at worst: every cell is an entry of the count table."""
    return 64 * inputs + 300


def _narrow_rows(task_bytes: int, width: int) -> int:
    """The rows in a block where count tables are small. From 32 MiB on, malloc maps each array anew."""
    return max(1, min(task_bytes // (4 * width + 150), (3 << 23) // width, 1 << 20))


@dataclass(frozen=True)
class Plan:
    items: int
    inputs: int
    memory: int
    pool_rows: int  # the most rows that an in-memory method takes
    tile: tuple[int, int]  # rows and inputs in one read of the input
    chunk_rows: int
    most_rows: int  # the user's --block-rows
    runs: int = 1  # that share the driver's memory
    top: int = 0  # the largest code; this and the next are known once the input has been read
    block_rows: int = 0

    @property
    def in_memory(self) -> bool:
        return self.items <= self.pool_rows

    @property
    def task_bytes(self) -> int:
        return min(self.memory // TASKS, LARGEST_TASK)

    @property
    def table_entries(self) -> int:
        return min(self.task_bytes // 200 // self.runs, 1 << 22)

    @property
    def narrow(self) -> bool:
        """Whether codes are so few that count tables are small dense arrays."""
        return self.fits_dense(256)

    def fits_dense(self, clusters: int) -> bool:
        return clusters * self.inputs * (self.top + 1) <= min(DENSE_ENTRIES, self.task_bytes // 200)

    @property
    def heavy_clusters(self) -> int:
        """The most that are kept in the table by choice. A cluster too large for a block always is."""
        return min(DENSE_ENTRIES, self.task_bytes // 200) // (self.inputs * (self.top + 1)) if self.narrow else 4096

    @property
    def heavy_size(self) -> int:
        return max(4, self.pool_rows // 128)

    @property
    def shuffle_records(self) -> int:
        """The most small records (counts, ranks) in one task."""
        return min(self.task_bytes // 160, self.pool_rows * max(self.inputs, 8) * 4)

    @property
    def pivots(self) -> int:
        """The most candidates in one round of Pivot."""
        each = self.inputs * (4 * narrowest(self.top).itemsize + 20) + 100
        return max(64, min(self.task_bytes // each // self.runs, 4 * self.most_rows))

    def with_codes(self, top: int) -> "Plan":
        plan = replace(self, top=top)
        rows = self.pool_rows
        if plan.narrow:
            rows = min(_narrow_rows(self.task_bytes, self.inputs * narrowest(top).itemsize), self.most_rows)
        return replace(plan, block_rows=rows // self.chunk_rows * self.chunk_rows or rows)

    def describe(self) -> str:
        if self.in_memory:
            return f"plan: in memory, as one block (up to {self.pool_rows:,} rows fit in {self.memory / 1e9:.3g} GB)"
        return (
            f"plan: budget {self.memory / 1e9:.3g} GB, {self.task_bytes // MB} MB a task; "
            f"{-(-self.items // self.block_rows):,} blocks of {self.block_rows:,} rows; light clusters in blocks of "
            f"{self.pool_rows:,} rows; up to {self.heavy_clusters:,} heavy clusters and {self.pivots:,} pivots a round"
        )


def check_import_budget(memory: int) -> None:
    if memory < 2 * PROCESS:
        raise InputError(f"--memory {memory / MB:g}MB is too little; the least that will do is {2 * PROCESS // MB}MB.")


def _cell_bytes(cells: Cells) -> int:
    """While a cell is read: compressed, decoded, assembled, coded."""
    return 4 * cells.itemsize + 1


def _make(cells: Cells, memory: int, most_rows: int | None) -> Plan:
    n, k = cells.shape
    task, most = min(memory // TASKS, LARGEST_TASK), most_rows or n
    room, (rows, inputs) = min(task // _cell_bytes(cells), 1 << 25), cells.chunks
    if rows * k <= room:
        tile = max(1, min(room // k, most, _narrow_rows(task, k)) // rows) * rows, k
    else:
        tile = rows, min(k, max(1, room // (rows * inputs)) * inputs)
    return Plan(n, k, memory, min(task // row_bytes(k), most, 1 << 22), tile, rows, most)


def slots(plan: Plan, cells: Cells, workers: int | None, reading: bool = False) -> int:
    """How many tasks fit in a local budget at once."""
    need = min(plan.task_bytes, plan.items * row_bytes(plan.inputs)) if plan.in_memory else plan.task_bytes
    if reading:
        need = max(need, plan.tile[0] * plan.tile[1] * _cell_bytes(cells))
    return (plan.memory - plan.memory // DRIVER - PROCESS - (workers or 0) * WORKER) // need


def make_plan(cells: Cells, memory: int, most_rows: int | None, workers: int | None, remote: bool) -> Plan:
    def fits(memory: int) -> bool:
        plan = _make(cells, memory, None)
        if plan.pool_rows < min(plan.items, 64):
            return False
        plan = _make(cells, memory, most_rows)
        if remote:
            return plan.task_bytes >= 8 * MB and plan.tile[0] * plan.tile[1] * _cell_bytes(cells) <= memory // 3
        return slots(plan, cells, workers, reading=True) >= (workers or 1)

    if fits(memory):
        return _make(cells, memory, most_rows)
    least = (memory // (10 * MB) + 1) * 10 * MB
    while not fits(least):
        if least > 10**14:
            raise InputError(f"{cells.shape[1]:,} inputs are too many for one task.")
        least += 10 ** (len(str(least)) - 2)
    if remote:
        raise InputError(f"the workers have too little memory: each thread needs at least {least // 2 // MB} MB.")
    raise InputError(
        f"--memory {memory / MB:g}MB is too little for this job; the least that will do is {least // MB}MB."
    )
