"""Finding the cluster that the user means, or starting local workers."""

import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ..engine import process as _process
from ..errors import InputError, JobError, redact
from ..options import Where

TIMEOUT = 30.0


def _current() -> Any:
    if "distributed" in sys.modules:
        with suppress(ValueError):
            return sys.modules["distributed"].Client.current()
    return None


@contextmanager
def named_cluster(where: Where) -> Iterator[Any]:
    """A client of the cluster that the options or the environment name, or None. A user's own stays open."""
    timeout = where.timeout or TIMEOUT
    explicit = where.scheduler or where.scheduler_file
    client = where.client or (None if explicit or where.workers else _current())
    address = where.scheduler or os.environ.get("DASK_SCHEDULER_ADDRESS")
    if client is not None:
        if getattr(client, "status", None) != "running" or client.asynchronous:
            raise InputError("client must be an open, synchronous distributed.Client.")
        _wait_for_workers(client, where.wait_for_workers or 1, timeout)
        yield client
    elif where.workers or not (explicit or address):
        if where.wait_for_workers and not where.workers:
            raise InputError("--wait-for-workers needs a cluster: give --scheduler or --scheduler-file.")
        yield None
    else:
        with _connect(address, where.scheduler_file, timeout) as client:
            _wait_for_workers(client, where.wait_for_workers or 1, timeout)
            yield client


def _connect(address: str | None, file: str | None, timeout: float) -> Any:
    import json

    from distributed import Client

    deadline = time.monotonic() + timeout
    while file:  # Dask itself would wait for this file for ever
        with suppress(OSError, ValueError, KeyError), open(file) as text:
            address = json.load(text)["address"]
            break
        if time.monotonic() > deadline:
            raise JobError(f"no scheduler wrote {file} within {timeout:g} s (see --timeout).")
        time.sleep(0.2)
    try:
        return Client(address, timeout=timeout, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"the scheduler address {redact(str(address))} cannot be used: {error}") from None
    except (OSError, RuntimeError) as error:
        raise JobError(f"the scheduler at {redact(str(address))} cannot be reached: {error}") from None


def _wait_for_workers(client: Any, count: int, timeout: float) -> None:
    deadline = time.monotonic() + timeout
    while (found := len(client.nthreads())) < count:
        if time.monotonic() > deadline:
            raise JobError(f"only {found} of {count} workers joined within {timeout:g} s (see --timeout).")
        time.sleep(0.1)


@contextmanager
def local_cluster(workers: int) -> Iterator[Any]:
    """Single-threaded worker processes on loopback. The plan, not Dask, keeps them within the budget."""
    import dask
    from distributed import Client, LocalCluster

    with (
        dask.config.set({"distributed.worker.profile.enabled": False}),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            memory_limit=0,
            preload=[_process.__name__],
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        logging.getLogger("dconsensus").debug("dashboard: %s", client.dashboard_link)
        yield client
