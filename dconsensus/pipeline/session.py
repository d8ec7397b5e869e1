"""What a command needs around its work: a budget, a temporary folder, somewhere to run, and clear errors."""

import errno
import logging
import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ..errors import InputError, JobError, redact
from ..io.matrix import Matrix
from ..io.sources import Opener
from ..io.storage.places import Place
from ..options import Reading, Where
from ..stages import connect
from ..stages.job import Job
from ..stages.journal import Journal
from ..stages.plan import Plan, cluster_memory, cores, default_memory, make_plan, slots
from ..stages.runner import Runner

log = logging.getLogger("dconsensus")


@contextmanager
def explained(secrets: Any) -> Iterator[None]:
    """Turn the failures of disks and object stores into our errors, free of secrets."""
    try:
        yield
    except (InputError, JobError) as error:
        error.args = (redact(str(error), secrets),)
        raise
    except Exception as error:
        text = redact(str(error), secrets)
        if isinstance(error, PermissionError) or "Credential" in type(error).__name__:
            raise InputError(f"access is denied ({text}). Check the permissions or the credentials.") from None
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise JobError(f"the disk is full ({text}). Make room, or move the output or --scratch.") from None
        if isinstance(error, OSError) or type(error).__module__.startswith(("botocore", "aiohttp")):
            raise JobError(f"reading or writing failed: {text}") from None
        raise


class Session:
    def __init__(self, stack: ExitStack, reading: Reading, where: Where, local: bool) -> None:
        self.stack, self.reading, self.where = stack, reading, where
        self.local_memory = where.memory or default_memory()
        self.client = None if local else stack.enter_context(connect.named_cluster(where))
        self.gather = True  # whether a job without an output brings its labels into memory
        self._folder: str | None = None
        self._workers: Any = None

    def place(self, path: Any) -> Place:
        return Place.of(path, self.reading.storage_options)

    def folder(self) -> str:
        """A new local folder that lasts as long as the session."""
        if self._folder is None:
            parent = self.place(self.where.scratch) if self.where.scratch else None
            if parent and parent.local:
                os.makedirs(parent.url, exist_ok=True)
            under = parent.url if parent and parent.local else None
            self._folder = self.stack.enter_context(
                tempfile.TemporaryDirectory(prefix="dconsensus-", dir=under, ignore_cleanup_errors=True)
            )
        return tempfile.mkdtemp(dir=self._folder)

    def open(self, labels: Any, reading: Reading | None = None) -> Matrix:
        matrix = Opener(reading or self.reading, self.local_memory, self.folder).open(labels)
        for notice in matrix.notices:
            log.warning("%s", notice)
        return matrix

    def plan(self, matrix: Matrix, memory: int | None = None) -> Plan:
        """`memory` is the budget of the job that is being resumed."""
        if memory is None and self.client is not None:
            memory = cluster_memory(self.client)
        where = self.where
        return make_plan(matrix.cells, memory or self.local_memory, where.block_rows, where.workers, bool(self.client))

    def runner(self, most: int, shared: list[Place], libraries: tuple[str, ...] = ()) -> Any:
        """`most` tasks fit in the local budget; a cluster's workers must see the `shared` places."""
        client, where = self.client, self.where
        if client is None and not where.workers:
            return Runner(min(most, cores()), where.progress)
        from ..stages.cluster import ClusterRunner
        from ..stages.preflight import check_workers, ship

        if client is None:
            client = self._workers = self._workers or self.stack.enter_context(
                connect.local_cluster(where.workers or 1)
            )
        else:
            if where.ship:
                ship(client)
            check_workers(client, shared, libraries)
        runner = ClusterRunner(client, where.workers or 1, where.progress, where.timeout or 10 * connect.TIMEOUT)
        self.stack.callback(runner.close)
        return runner

    def runner_for(
        self, plan: Plan, matrices: list[Matrix], shared: list[Place], libraries: tuple[str, ...] = ()
    ) -> Any:
        places = [matrix.cells.place for matrix in matrices if matrix.cells.place]
        return self.runner(max(1, slots(plan, matrices[0].cells, self.where.workers)), places + shared, libraries)

    def job(self, plan: Plan, matrices: list[Matrix], work: Place | None = None, replay: bool = False) -> Job:
        """An out-of-core job. With a `work` folder, which the caller owns, it keeps checkpoints there."""
        from ..io.storage.groups import MARKER

        scratch = work
        if work is None and self.where.scratch and (self.client or not self.place(self.where.scratch).local):
            scratch = self.place(self.where.scratch) / f"dconsensus-{uuid.uuid4().hex}"
            (scratch / MARKER).write(b"{}")
            self.stack.callback(scratch.remove)
        elif work is None and self.client is None:
            scratch = Place.of(self.folder())
        runner = self.runner_for(plan, matrices, [scratch / MARKER] if scratch else [])
        runner.holding = scratch is None
        return Job(runner, plan, scratch, Journal(work / "journal", replay) if work else None)

    def reading_slots(self, plan: Plan, matrix: Matrix) -> int | None:
        return None if self.client else slots(plan, matrix.cells, self.where.workers, reading=True)


@contextmanager
def session(reading: Reading, where: Where, local: bool = False) -> Iterator[Session]:
    """A `local` session ignores any cluster that the environment names."""
    with explained(reading.storage_options), ExitStack() as stack:
        yield Session(stack, reading, where, local)
