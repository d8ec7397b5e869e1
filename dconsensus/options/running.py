"""Where a job runs, and with what."""

import math
import re
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from .declare import check_declared, flag, option


def parse_bytes(value: int | str) -> int:
    """A size such as 2GB, 1.5GiB or Kubernetes' 4Gi."""
    found = re.fullmatch(r"(\d+\.?\d*(?:e\+?\d+)?)\s*(?:([kmgt])(i?))?b?", str(value).strip().lower())
    if not found:
        raise InputError(f"--memory must be a size such as 2GB, not {value!r}.")
    power = " kmgt".index(found[2] or " ")
    return int(float(found[1]) * (1024 if found[3] else 1000) ** power)


@dataclass
class RunOptions:
    client: Any = option(
        None,
        "a distributed.Client to run on; by default the current one, if any",
        has_flag=False,
        accepts="distributed.Client",
    )
    scheduler: str | None = option(
        None, "run on this Dask cluster; by default DASK_SCHEDULER_ADDRESS, or else this machine", "ADDRESS"
    )
    scheduler_file: str | None = option(None, "take the scheduler's address from this file", "FILE")
    workers: int | None = option(None, "start so many local worker processes instead of threads", "N", least=1)
    wait_for_workers: int | None = option(None, "start once the cluster has so many workers", "N", least=1)
    timeout: float | None = option(
        None, "how long to wait for the scheduler and for workers; by default 30", "SECONDS", parse=float
    )
    ship: bool = option(False, "send this copy of dconsensus to the workers")
    memory: Any = option(
        None,
        "the budget of the whole local job, such as 2GB; by default half of the machine",
        "SIZE",
        accepts="int or str",
    )
    block_rows: int | None = option(None, "the most rows in one task; by default from the budget", "N", least=1)
    scratch: Any = option(
        None, "a folder for temporary data; on a cluster, a shared path or URL", "FOLDER", accepts="path"
    )
    parts: bool = option(False, "make OUT.parquet a folder of parts, which the workers write")
    resume: bool = option(False, "continue an interrupted job from its checkpoints; needs a Zarr output, or parts")
    force: bool = option(False, "replace an existing output, once the new one is whole")
    progress: bool = option(True, "show the progress of long stages", has_flag=False)

    def __post_init__(self) -> None:
        check_declared(self)
        if self.memory is not None:
            self.memory = parse_bytes(self.memory)
        if self.timeout is not None and not (isinstance(self.timeout, int | float) and 0 < self.timeout < math.inf):
            raise InputError(f"--timeout must be a positive number of seconds, not {self.timeout!r}.")
        places = [name for name in ("client", "scheduler", "scheduler_file", "workers") if getattr(self, name)]
        if len(places) > 1:
            raise InputError(f"{' and '.join(map(flag, places))} each say where to run. Give only one of them.")
