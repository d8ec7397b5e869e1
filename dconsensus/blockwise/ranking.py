"""Numbering the clusters, largest first and ties by first row, with no array of all of them.

Light clusters are ranked by a shuffle on (size, first row), and their ranks return to their blocks of the pool.
"""

from typing import NamedTuple

import numpy as np

from ..core.partition import from_input
from ..engine.scratch import Call
from ..engine.shuffle import Layer, emit, records_of
from ..engine.tasks import Step, concatenate
from ..engine.values import Partitioned, Shared
from ..kernels.keys import stable_order
from .job import Job
from .state import Heavy

_LARGE = (1 << 24) - 1  # only heavy clusters are this large, and the driver sorts those itself
_BLOCK = 1 << 32  # a light cluster is known by its block times this, plus its number there
UNUSED = 1 << 62  # the label of a heavy cluster that has lost all its items


def _rank_key(size: np.ndarray, first: np.ndarray) -> np.ndarray:
    key = (_LARGE - np.minimum(size, _LARGE)).astype(np.uint64) << np.uint64(40)
    return np.where(size < _LARGE, key | first.astype(np.uint64), np.uint64(0))


def _describe(call: Call, records: np.ndarray | None) -> list[Layer]:
    if records is None:
        return []
    partition = from_input(records["cluster"])
    size = np.bincount(partition)
    first = np.full(len(size), UNUSED)
    np.minimum.at(first, partition, records["row"])
    return emit(
        call, "sizes", records_of(key=_rank_key(size, first), origin=call.index * _BLOCK + np.arange(len(size)))
    )


class _Ranked(NamedTuple):
    ranks: list[Layer]
    counts: list[int]  # of the light clusters in each range of keys
    before: np.ndarray  # per heavy cluster, the light ones that come before it
    least_size: int = _LARGE


def _rank(call: Call, records: np.ndarray | None, heavy: np.ndarray) -> _Ranked:
    if records is None:
        return _Ranked([], [0], np.zeros(len(heavy), np.int64))
    order = stable_order(records["key"])
    keys = records["key"][order]
    rank = np.arange(len(keys)) + heavy.searchsorted(keys)
    ranks = records_of(key=records["origin"][order], rank=rank, range=np.full(len(keys), call.index))
    return _Ranked(
        emit(call, "ranks", ranks), [len(keys)], keys.searchsorted(heavy), _LARGE - int(keys[-1] >> np.uint64(40))
    )


def _add(parts: list[_Ranked]) -> _Ranked:
    ranks, counts, before, least = map(list, zip(*parts))
    return _Ranked(concatenate(ranks), concatenate(counts), np.sum(before, axis=0), min(least))


def light_labels(ranks: np.ndarray, counts: list[int]) -> np.ndarray:
    """The labels of one block's clusters, as `from_input` numbers those."""
    return (ranks["rank"] + np.cumsum([0, *counts])[ranks["range"]])[stable_order(ranks["key"])]


class Ranking(NamedTuple):
    heavy: np.ndarray  # each heavy cluster's label
    ranks: Partitioned | None  # for each block of the pool, the two arguments of `light_labels`
    counts: Shared[list[int]] | None
    least_size: int


def rank_clusters(job: Job, heavy: Heavy, pool: Partitioned | None) -> Ranking:
    order = np.lexsort((heavy.first, -heavy.size))[: np.count_nonzero(heavy.size)]
    label = np.full(len(heavy.size), UNUSED)
    most = job.plan.shuffle_records
    label[order] = np.arange(len(order))
    if pool is None:
        return Ranking(label, None, None, int(heavy.size[order[-1]]))
    described = job.over(Step("size light clusters", _describe, (pool,)), pool)
    sizes = job.engine.shuffle(described.records("sizes", described), most, any_ranges=True)
    ranked = job.over(Step("rank clusters", _rank, (sizes, _rank_key(heavy.size, heavy.first)[order]), _add), sizes)
    label[order] += ranked.field("before").fetch()
    ranks = job.engine.shuffle_to(ranked.records("ranks"), _BLOCK, pool.count, most)
    return Ranking(
        label, ranks, ranked.field("counts"), int(heavy.size[order].min(initial=ranked.field("least_size").fetch()))
    )
