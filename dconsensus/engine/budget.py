"""How a memory budget is shared out among the driver, the workers and their tasks."""

import os

from ..errors import InputError

MB = 10**6
PROCESS = 300 * MB  # the driver with its libraries and compiled kernels
WORKER = 230 * MB  # a local worker process, likewise
TASKS = 8  # a task gets one part in this many of the budget,
DRIVER = 5  # and what is broadcast or waits to be combined one part in this many
TASKS_A_THREAD = 4  # on a cluster, a task gets one part in this many of a thread's memory
LARGEST_TASK = 1000 * MB
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def default_memory() -> int:
    """Half of what this machine or container has."""
    import psutil

    total = psutil.virtual_memory().total
    for path in filter(os.path.exists, _CGROUP_LIMITS):
        with open(path) as file:
            limit = file.read().strip()
        total = min(total, int(limit)) if limit.isdigit() else total
    return max(total // 2, min(total, 2 * PROCESS))


def cluster_budget(memory_per_thread: int) -> int:
    """The local budget that would give a task as much as these workers do."""
    return memory_per_thread // TASKS_A_THREAD * TASKS


def cores() -> int:
    from dask.system import CPU_COUNT

    return CPU_COUNT


def task_bytes(memory: int) -> int:
    return min(memory // TASKS, LARGEST_TASK)


def tasks_at_once(memory: int, each: int, workers: int | None = None) -> int:
    """How many tasks of `each` bytes fit in a local budget."""
    return (memory - memory // DRIVER - PROCESS - (workers or 0) * WORKER) // each


def check_least(memory: int) -> None:
    if memory < 2 * PROCESS:
        raise InputError(f"--memory {memory / MB:g}MB is too little; the least that will do is {2 * PROCESS // MB}MB.")
