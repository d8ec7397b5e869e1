"""Pivot in rounds. The result is that of sequential Pivot, for any blocks and workers.

The driver runs Pivot on the earliest unassigned items and broadcasts the new pivots. Every block then assigns its
rows and, in the same visit, offers its earliest unassigned ones for the next round.
"""

from typing import Any, NamedTuple

import numpy as np

from ..kernels import pivot as kernel
from ..kernels.codes import FIRST, narrow, narrowest
from ..kernels.hashing import scramble
from ..methods.objective import Objective
from ..methods.partition import firsts
from .blocks import Block
from .job import Job, Steps, Sweep
from .pieces import END, Piece, Shelf

FIRST_ROUND = 4096
GROWTH = 16


class Progress(NamedTuple):
    """Where one block stands."""

    labels: Piece | None  # FIRST + the pivot's number, or 0
    rest: Piece | None  # the codes of the unassigned rows, once they are few
    unassigned: int


class Offer(NamedTuple):
    progress: Progress
    row: np.ndarray
    codes: np.ndarray
    complete_to: int  # every unassigned row of the block that comes before this place is offered


def _round(
    shelf: Shelf,
    block: Block,
    pivots: Any,
    own: Any,
    before: int,
    inputs: np.ndarray,
    seed: int,
    at: Progress,
    quota: float,
) -> Offer:
    if not at.unassigned:
        return Offer(at, np.empty(0, np.int64), np.empty((0, len(inputs)), block.dtype), END)
    labels = None if at.labels is None else shelf.load(at.labels)
    waiting = np.arange(block.hi - block.lo) if labels is None else np.flatnonzero(labels == 0)
    if at.rest is not None:
        codes = shelf.load(at.rest)
    else:
        codes = block.codes(shelf)
        codes = codes if at.labels is None else codes[waiting]
        codes = codes if len(inputs) == codes.shape[1] else codes.take(inputs, axis=1)
    if pivots is not None:
        found = kernel.assign(pivots, codes)
        # The pivots' own rows go by number: one with much noise does not accept even itself.
        lo, hi = own[0].searchsorted([block.lo, block.hi])
        found[waiting.searchsorted(own[0][lo:hi] - block.lo)] = own[1][lo:hi]
        left = np.flatnonzero(found < 0)
        found += before + FIRST
        found[left] = 0
        if labels is None:
            labels = found
        else:
            labels = labels.astype(np.promote_types(labels.dtype, narrowest(found.max())))
            labels[waiting] = found
        waiting, codes = waiting[left], codes[left]
        rest = shelf.keep(codes) if 0 < 4 * len(waiting) <= len(labels) else None
        at = Progress(shelf.keep(narrow(labels)), rest, len(waiting))
    place = scramble(waiting + block.lo, seed)
    if len(place) <= quota + 2:
        return Offer(at, waiting + block.lo, codes, END)
    limit = int(END * (quota + 1) / len(place))  # about `quota` rows come before it
    early = np.flatnonzero(place < np.uint64(limit))
    return Offer(at, waiting[early] + block.lo, codes[early], limit)


def pivot_rounds(job: Job, objective: Objective, seed: int) -> Steps[list[Piece | None]]:
    """Each block's labels."""
    rule = objective.whole[objective.active], *objective.threshold.as_integer_ratio()
    blocks = [Progress(None, None, hi - lo) for lo, hi in map(job.blocks.bounds, range(len(job.blocks)))]
    pivots = own = None
    before, count, wanted = 0, 0, FIRST_ROUND
    while unassigned := sum(block.unassigned for block in blocks):
        room = min(wanted, job.plan.pivots)
        each = [(block, room * block.unassigned / unassigned) for block in blocks]
        shared = (pivots, own, before, objective.active, seed)
        reads = any(block.unassigned and block.rest is None for block in blocks)
        slight = not reads and all(block.unassigned <= job.plan.block_rows // 100 for block in blocks)
        offers = yield Sweep("pivot round", _round, shared, each.__getitem__, reads=reads, slight=slight)
        stale, blocks = blocks, [offer.progress for offer in offers]
        job.discard((p for block in stale for p in block[:2]), (p for block in blocks for p in block[:2]))
        row = np.concatenate([offer.row for offer in offers])
        place = scramble(row, seed)
        order = np.argsort(place)
        order = order[place[order] <= np.uint64(min(offer.complete_to for offer in offers) - 1)]
        codes = np.concatenate([offer.codes for offer in offers])[order]
        del offers, pivots, shared
        part, leaders = kernel.pivot(codes, np.arange(len(codes)), *rule)
        lead = firsts(part)
        own = np.sort(row[order[lead]]), np.argsort(row[order[lead]])
        pivots, before, count = kernel.index_pivots(leaders, *rule), count, count + len(leaders)
        wanted *= GROWTH
    return [block.labels for block in blocks]
