"""Placing new items: each block by itself, against the broadcast table of a result."""

from typing import NamedTuple

import numpy as np

from ..core.placer import Placer
from ..engine.scratch import Call, Piece
from ..engine.tasks import Step, concatenate
from ..engine.values import Partitioned
from ..io.storage.results import LabelGroup
from .blocks import Block
from .job import Job, Steps

LABELS = "labels"


class _NewItems(NamedTuple):
    labels: list[Piece | None]
    alone: int


def _place(call: Call, block: Block, placer: Placer, output: LabelGroup | None) -> _NewItems:
    labels = placer.place(block.codes)
    if output is not None:
        output.put(output.labels, block.lo, labels)
    return _NewItems([None if output else call.keep(LABELS, labels)], int(np.count_nonzero(labels < 0)))


def _add(parts: list[_NewItems]) -> _NewItems:
    return _NewItems(concatenate([part.labels for part in parts]), sum(part.alone for part in parts))


def assign(job: Job, placer: Placer, output: LabelGroup | None) -> Steps[tuple[Partitioned, int]]:
    """Each block's labels, unless they go to `output`, and how many items are best alone."""
    placed = yield Step("place items", _place, (job.blocks, job.engine.broadcast(placer), output), _add)
    return placed.arrays(LABELS), placed.part("alone").fetch()
