"""Telling a frozen worker from a busy one, by the heartbeats that the scheduler hears."""

import inspect
import time
from functools import partial
from typing import TYPE_CHECKING, Any

from .connect import answered

if TYPE_CHECKING:
    from distributed import Client


def worker_facts(client: "Client", timeout: float) -> dict[str, Any]:
    every = {"n_workers": -1} if "n_workers" in inspect.signature(client.scheduler_info).parameters else {}
    return answered(partial(client.scheduler_info, **every), timeout)["workers"]


class Pulse:
    def __init__(self, client: "Client", patience: float) -> None:
        self.client = client
        self.patience = patience
        self._heard: dict[str, tuple[float, float]] = {}  # each worker's last heartbeat, and when we learnt of it

    def drop_frozen(self) -> list[str]:
        """Have the scheduler drop the workers that have been silent for too long, as it would itself much later."""
        now = time.monotonic()
        frozen = []
        for address, facts in worker_facts(self.client, self.patience).items():
            beat, since = self._heard.get(address, (None, now))
            if beat != facts["last_seen"]:
                self._heard[address] = facts["last_seen"], now
            elif now - since >= self.patience:
                frozen.append(address)
        for address in frozen:
            drop = partial(self.client.scheduler.unregister, address=address, stimulus_id=f"frozen-{now}")
            answered(partial(self.client.sync, drop), self.patience)
        return frozen
