"""What a command needs around its work: a budget, a temporary folder, somewhere to run, and clear errors."""

import errno
import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ..blockwise.job import Job
from ..blockwise.plan import Plan, make_plan, reads_at_once, tasks_at_once
from ..engine import budget, connect, process, workers
from ..engine.backend import Backend, Threads
from ..engine.values import Partitioned
from ..engine.verbs import Engine
from ..errors import InputError, JobError, TooManyLabels, redact
from ..io.matrix import Matrix
from ..io.sources import OnlyPairs, Opener, PairSearch, PartLimits
from ..io.storage.destination import CHECKPOINTS, PROOF, new_job_folder
from ..io.storage.locations import Location
from ..options import ReadOptions, RunOptions

if TYPE_CHECKING:
    from distributed import Client

    from ..io.meaning.pairs import IdTable
    from ..io.meaning.tables import Tables

log = logging.getLogger("dconsensus")


NAMED_LABELS = 1 << 16  # large tables with no more labels than this get small codes, and keep their labels' names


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
    def __init__(self, stack: ExitStack, reading: ReadOptions, running: RunOptions, local: bool) -> None:
        self.stack = stack
        self.reading = reading
        self.running = running
        self.local_memory = running.memory or budget.default_memory()
        self.client = None if local else stack.enter_context(connect.named_cluster(running))
        self.gather = True  # whether a job without an output brings its labels into memory
        self.is_under_way = False  # whether the input has been opened, and the output begun
        self._said: set[str] = set()
        self._folder: str | None = None
        self._workers: Client | None = None
        self.patience = running.timeout or 10 * connect.TIMEOUT  # seconds, for a cluster that is at work

    def location(self, path: Any) -> Location:
        return Location.of(path, self.reading.storage_options)

    def folder(self) -> str:
        """A new local folder that lasts as long as the session."""
        if self._folder is None:
            parent = self.location(self.running.scratch) if self.running.scratch else None
            if parent and parent.local:
                with suppress(OSError):
                    os.makedirs(parent.url, exist_ok=True)
                if not (os.path.isdir(parent.url) and os.access(parent.url, os.W_OK | os.X_OK)):
                    raise InputError(f"--scratch {parent} cannot be written: it is read-only, or no folder.")
            under = parent.url if parent and parent.local else None
            self._folder = self.stack.enter_context(process.temporary_folder(under))
        return tempfile.mkdtemp(dir=self._folder)

    def open(
        self, labels: Any, reading: ReadOptions | None = None, *, joining: bool = False, notify: bool = True
    ) -> Matrix:
        """`joining` reads it as one of several sources. A reading that is only tried should not yet `notify`."""
        source = self.survey(labels, reading, joining)
        matrix = self._whole(source)
        if notify:
            self.notify(matrix)
        return matrix

    def open_beside_pairs(self, labels: Any) -> "tuple[Matrix | None, list[IdTable]]":
        """Likewise, with any tables of pairs set aside."""
        pairs = PairSearch(None, [])
        try:
            source = self.survey(labels, pairs=pairs)
        except OnlyPairs:
            return None, pairs.found
        self.notify(matrix := self._whole(source))
        return matrix, pairs.found

    def _whole(self, source: "Matrix | Tables") -> Matrix:
        return source if isinstance(source, Matrix) else self.join(source, self.scratch(), self.budget())

    def open_with_names(self, labels: Any, reading: ReadOptions | None = None) -> Matrix:
        """Likewise, but with the names of all labels if the budget has room for them."""
        source = self.survey(labels, reading)
        if not isinstance(source, Matrix) and source.may_fit(self.local_memory):
            with suppress(TooManyLabels):
                source = source.read_whole()
        matrix = self._whole(source)
        self.notify(matrix)
        return matrix

    def survey(
        self, labels: Any, reading: ReadOptions | None = None, joining: bool = False, pairs: PairSearch | None = None
    ) -> "Matrix | Tables":
        """Large tables are left to `join`. With `pairs`, tables of those are set aside there, and else refused."""
        opener = Opener(reading or self.reading, self.local_memory, self.folder, joining)
        opener.pairs = pairs
        return opener.survey(labels, PartLimits(self.running.block_rows, on_cluster=self.client is not None))

    def engine_in(self, folder: Location | None, memory: int, matrices: list[Matrix], resumable: bool) -> Engine:
        """For stages that need a folder. A cluster that shares none cannot help."""
        if folder is None:
            log.info("the tables are joined on this machine; for the workers to join them, give --scratch or --parts")
            return self.local_engine()
        backend = self.backend(self._threads(memory), [*self._places_of(matrices), folder / PROOF])
        return Engine(backend, folder, resumable=resumable, progress=self.running.progress)

    def _places_of(self, matrices: list[Matrix]) -> list[Location]:
        """What a cluster's workers must see."""
        inputs = [matrix.cells.location for matrix in matrices if matrix.cells.location]
        return [location.zarr_metadata() or location for location in inputs] if self.client else []

    def join(self, tables: "Tables", folder: Location | None, memory: int, resumable: bool = False) -> Matrix:
        """In a folder of its own inside this one."""
        from ..join.stages import Join

        own = folder and folder / f"0-join-{(resumable and tables.version()) or new_job_folder(folder).name}"
        if folder and own:
            (own / PROOF).write(b"")
        if folder and resumable:
            (folder / CHECKPOINTS / "join").write(b"")
        engine, memory = self.engine_in(own, memory, [], resumable), memory if folder else self.local_memory
        if folder is None or not connect.is_default(self.client):
            tables = tables.fetched()
        parts = [source.parts[0] for source in tables.sources if source.parts[0].partition is None]
        reader = self.reader_of(engine, [part.file and part.file.location for part in parts])
        join = Join(engine, reader, tables, budget.task_bytes(memory), self.running.block_rows, NAMED_LABELS)
        return join.matrix(is_shared=folder is not None)

    def _threads(self, memory: int) -> int:
        return max(
            1, min(budget.tasks_at_once(memory, budget.task_bytes(memory), self.running.workers), budget.cores())
        )

    def _local_threads(self) -> Threads:
        return Threads(self._threads(self.local_memory), self.local_memory)

    def local_engine(self) -> Engine:
        """This machine's threads, with a temporary folder."""
        folder = Location.of(self.folder())
        (folder / PROOF).write(b"")
        return Engine(self._local_threads(), folder, progress=self.running.progress)

    def reader_of(self, engine: Engine, places: list[Location | None]) -> Backend | None:
        """This machine's threads, if the engine's workers cannot see these places. None is one that only it has."""
        known = [place for place in places if place]
        if not engine.backend.remote or (
            len(known) == len(places) and workers.can_see(self.client, known, self.patience)
        ):
            return None
        return self._local_threads()

    def notify(self, matrix: Matrix) -> None:
        self.say(matrix.notices)

    def say(self, notices: list[str]) -> None:
        """Each one once."""
        for notice in notices:
            if notice not in self._said:
                log.warning("%s", notice)
        self._said.update(notices)

    def budget(self) -> int:
        if self.client is None:
            return self.local_memory
        return budget.cluster_budget(workers.memory_per_thread(self.client, self.patience))

    def plan(self, matrix: Matrix, memory: int | None = None) -> Plan:
        """`memory` is the budget of the job that is being resumed."""
        running = self.running
        return make_plan(matrix.cells, memory or self.budget(), running.block_rows, running.workers, bool(self.client))

    def backend(self, threads: int, shared: list[Location], libraries: tuple[str, ...] = ()) -> Backend:
        """So many `threads` fit in the local budget; a cluster's workers must see the `shared` places."""
        client = self.client
        running = self.running
        if client is None and not running.workers:
            return Threads(max(1, min(threads, budget.cores())), self.local_memory)
        from ..engine.cluster import Cluster

        if client is None:
            client = self._workers = self._workers or self.stack.enter_context(
                connect.local_cluster(running.workers or 1)
            )
        else:
            if running.ship:
                workers.ship(client)
            workers.check_workers(client, shared, libraries, self.patience)
        cluster = Cluster(client, self.patience)
        self.stack.callback(cluster.close)
        return cluster

    def engine(
        self,
        plan: Plan,
        matrices: list[Matrix],
        folder: Location | None = None,
        *,
        resumable: bool = False,
        libraries: tuple[str, ...] = (),
    ) -> Engine:
        shared = self._places_of(matrices)
        backend = self.backend(
            tasks_at_once(plan, self.running.workers), [*shared, folder / PROOF] if folder else shared, libraries
        )
        return Engine(backend, folder, resumable=resumable, progress=self.running.progress)

    def scratch(self) -> Location | None:
        """A folder for a job without a Zarr output; none on a cluster that was not given one."""
        given = self.location(self.running.scratch) if self.running.scratch else None
        if self.client and not given:
            return None
        if given and given.local:
            self.folder()  # which refuses one that cannot be written
        folder = new_job_folder(given if given and (self.client or not given.local) else Location.of(self.folder()))
        (folder / PROOF).write(b"")
        self.stack.callback(folder.tidy)
        self.stack.callback((folder / PROOF).tidy)  # first, so that tasks that are still running stop
        return folder

    def job(self, engine: Engine, plan: Plan, matrix: Matrix) -> Job:
        threads = 1 if self.client else reads_at_once(plan, matrix.cells, self.running.workers)
        return Job(engine, plan, matrix.cells, matrix.ids, max(1, min(threads, budget.cores())), self.client is None)

    def blocks_beside(self, job: Job, other: Matrix) -> Partitioned:
        """Another matrix with the same rows, in the job's blocks."""
        own = self.job(job.engine, replace(self.plan(other), block_rows=job.plan.block_rows), other)
        own.together([own.read_input()])
        return own.blocks


@contextmanager
def open_session(reading: ReadOptions, running: RunOptions, local: bool = False) -> Iterator[Session]:
    """A `local` session ignores any cluster that the environment names."""
    with explained(reading.storage_options), ExitStack() as stack:
        session = Session(stack, reading, running, local)
        try:
            yield session
        except PermissionError as error:
            if not session.is_under_way:
                raise
            raise JobError(f"access was lost in mid-job ({error}). Renew the credentials, and try again.") from None


def input_locations(session: Session, labels: Any) -> list[Location]:
    given = labels if isinstance(labels, list | tuple) else [labels]
    return [session.location(path) for path in given if isinstance(path, str | os.PathLike)]
