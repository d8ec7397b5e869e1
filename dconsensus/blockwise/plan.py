"""How a memory budget becomes block sizes.

Sizes follow from the budget and the matrix alone. The number of workers only decides how many tasks run at once,
so it cannot change a result.
"""

from dataclasses import dataclass

from ..core.rows import ROWS_AN_INPUT
from ..engine import budget
from ..engine.budget import MB
from ..errors import InputError
from ..io.matrix import Cells
from ..kernels.codes import narrowest
from ..kernels.frozen import SCREEN_CELLS

SHARED_RUNS = 16  # the most runs that share each read
DENSE_ENTRIES = 1 << 20  # of a contingency table that is kept as one array
ENTRY_BYTES = 200  # what an entry of a contingency table takes in all, on its way through a task
RECORD_BYTES = 160  # likewise a small record of a shuffle
BLOCK_ROW_BYTES = 220  # and a row of a block, beside its codes
BLOCK_BYTES = 3 << 23  # of a block's codes; from 32 MiB on, malloc maps each array anew
TASK_CELLS = 1 << 27  # a pass over this many takes about a second
WIDE_SHARE = 3  # a matrix of few rows and many inputs is one block if it needs one part in this many of the budget
LISTED_HEAVY = 4096  # heavy clusters, where labels are too many for a dense table


def row_bytes(inputs: int) -> int:
    """What an item costs in an in-memory method, at worst: every cell is an entry of the contingency table."""
    return 64 * inputs + 300


@dataclass(frozen=True)
class Plan:
    items: int
    inputs: int
    memory: int
    memory_rows: int  # the most rows that an in-memory method takes
    block_rows: int
    tile: tuple[int, int]  # rows and inputs in one read of the input: a block, if its chunks allow
    most_rows: int  # the user's --block-rows
    runs: int = 1  # that share each read, and the room for tables
    top: int = 0  # the largest code, once the input has been read

    @property
    def in_memory(self) -> bool:
        return self.items <= self.memory_rows

    @property
    def blocks(self) -> int:
        return -(-self.items // self.block_rows)

    def bounds(self, block: int) -> tuple[int, int]:
        return block * self.block_rows, min((block + 1) * self.block_rows, self.items)

    @property
    def blocks_per_task(self) -> int:
        return min(max(1, TASK_CELLS // (self.block_rows * self.inputs)), 32)

    @property
    def task_bytes(self) -> int:
        return budget.task_bytes(self.memory)

    @property
    def table_entries(self) -> int:
        return min(self.task_bytes // ENTRY_BYTES // self.runs, 4 * DENSE_ENTRIES)

    @property
    def dense_entries(self) -> int:
        """A dense table's entries are a third of the size of others."""
        return min(DENSE_ENTRIES, self.task_bytes // ENTRY_BYTES, 3 * self.table_entries)

    @property
    def screen_cells(self) -> int:
        """A cell takes up to ten bytes."""
        return max(SCREEN_CELLS, self.task_bytes // 16 // self.runs)

    @property
    def narrow(self) -> bool:
        """Whether codes are so few that the contingency table of some hundred clusters is a small dense array."""
        return 256 * self.inputs * (self.top + 1) <= min(DENSE_ENTRIES, self.task_bytes // ENTRY_BYTES)

    @property
    def heavy_clusters(self) -> int:
        """The most that are kept in the table by choice. A cluster too large for the pool always is."""
        return self.dense_entries // (self.inputs * (self.top + 1)) if self.narrow else LISTED_HEAVY

    @property
    def heavy_size(self) -> int:
        """From this size a cluster is worth a place in the table."""
        return max(4, self.memory_rows // 128)

    @property
    def max_light_size(self) -> int:
        """Beyond this size it must have one, as it might outgrow a block of the pool."""
        return max(2, self.memory_rows // 4)

    @property
    def shuffle_records(self) -> int:
        """The most small records (counts, ranks) in one task."""
        return min(self.task_bytes // RECORD_BYTES, self.memory_rows * max(self.inputs, 8) * 4)

    def pivots(self, code_bytes: int) -> int:
        """The most candidates in one round of Pivot: their codes in four copies, their lists and their bitmap."""
        each = self.inputs * (4 * code_bytes + 28) + 100
        return max(64, min(self.task_bytes // each // self.runs, 4 * self.most_rows))

    def describe(self) -> str:
        if self.in_memory:
            return f"plan: in memory, as one block (up to {self.memory_rows:,} rows fit in {self.memory / 1e9:.3g} GB)"
        return (
            f"plan: budget {self.memory / 1e9:.3g} GB, {self.task_bytes // MB} MB a task; "
            f"{self.blocks:,} blocks of {self.block_rows:,} rows; "
            f"light clusters in blocks of {self.memory_rows:,} rows; "
            f"up to {self.heavy_clusters:,} heavy clusters and "
            f"{self.pivots(narrowest(self.top).itemsize):,} pivots a round"
        )


def _cell_bytes(cells: Cells) -> int:
    """While a cell is read: compressed, decoded, assembled, coded."""
    return 4 * cells.itemsize + 1


def _tile_bytes(plan: Plan, cells: Cells) -> int:
    return plan.tile[0] * plan.tile[1] * _cell_bytes(cells)


def _make(cells: Cells, memory: int, most_rows: int | None) -> Plan:
    n, k = cells.shape
    chunk_rows, chunk_inputs = cells.chunks
    task = budget.task_bytes(memory)
    most = most_rows or n
    rows = max(1, min(task // (k * _cell_bytes(cells) + BLOCK_ROW_BYTES), BLOCK_BYTES // k, 1 << 20, most))
    if chunk_rows <= rows:
        rows = rows // chunk_rows * chunk_rows
        tile = rows, k
    else:
        chunks = min(task // _cell_bytes(cells), 1 << 25) // (chunk_rows * chunk_inputs)
        tile = chunk_rows, min(k, max(1, chunks) * chunk_inputs)
    # Few rows of many inputs are slow in blocks. Their runs share one table, so they get the room of several tasks.
    room = (
        max(task, memory // WIDE_SHARE) if n <= ROWS_AN_INPUT * k and n * row_bytes(k) <= memory // WIDE_SHARE else task
    )
    return Plan(n, k, memory, min(room // row_bytes(k), most, 1 << 22), rows, tile, most)


def tasks_at_once(plan: Plan, workers: int | None) -> int:
    """How many fit in a local budget."""
    each = plan.items * row_bytes(plan.inputs) if plan.in_memory else plan.task_bytes
    return budget.tasks_at_once(plan.memory, each, workers)


def reads_at_once(plan: Plan, cells: Cells, workers: int | None) -> int:
    """A chunk of the input may be larger than a task's share."""
    return min(tasks_at_once(plan, workers), budget.tasks_at_once(plan.memory, _tile_bytes(plan, cells), workers))


def make_plan(cells: Cells, memory: int, most_rows: int | None, workers: int | None, remote: bool) -> Plan:
    def fits(memory: int) -> bool:
        plan = _make(cells, memory, None)
        if plan.memory_rows < min(plan.items, 64):
            return False
        plan = _make(cells, memory, most_rows)
        if remote:
            return plan.task_bytes >= 8 * MB and _tile_bytes(plan, cells) <= memory // 3
        return plan.task_bytes > 0 and reads_at_once(plan, cells, workers) >= (workers or 1)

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
