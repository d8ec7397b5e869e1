"""The searches on items with listed pairs or constraints. Items that must be together move as one node."""

import numpy as np

from ..kernels import exact
from ..kernels import graph as kernel
from ..kernels.codes import FIRST, MISSING, renumber
from ..kernels.crosstab import members_of
from ..kernels.graph import Graph, Moving
from ..kernels.hashing import derive, scramble
from ..kernels.keys import stable_order
from .partition import compact, with_lone_items

MOST_PASSES = 30  # moves of a few items can go on for long, and gain next to nothing
MERGED_ROWS = 256  # a larger cluster is not moved whole
STARTS = {"low": 1, "normal": 3, "high": 10}


def adjacency(items: int, ends: np.ndarray, correction: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`first`, `other` and `correction` of a graph, from pairs that are given once."""
    own, other = np.concatenate([ends, ends[:, ::-1]]).T
    order = stable_order((own * items + other).view(np.uint64))
    first = np.concatenate([[0], np.cumsum(np.bincount(own, minlength=items))])
    return first, other[order], np.tile(correction, 2)[order]


def subgraph(graph: Graph, kept: np.ndarray) -> Graph:
    """Of these items in this order, among which all groups must be whole."""
    number = np.full(len(graph.codes), -1)
    number[kept] = np.arange(len(kept))
    ends = np.stack([np.repeat(number, np.diff(graph.first)), number[graph.other]], axis=1)
    once = (ends[:, 0] > ends[:, 1]) & (ends[:, 1] >= 0)
    first, other, correction = adjacency(len(kept), ends[once], graph.correction[once])
    lead = np.full(len(graph.codes), len(kept))
    np.minimum.at(lead, graph.group[kept], np.arange(len(kept)))
    own = {"codes": graph.codes[kept], "exclusive": graph.exclusive[kept], "group": lead[graph.group[kept]]}
    return graph._replace(first=first, other=other, correction=correction, **own)


def gains_of(graph: Graph, ends: np.ndarray) -> np.ndarray:
    gains = np.empty(len(ends), np.int64)
    kernel.gains_of(graph, np.ascontiguousarray(ends, np.int64), gains)
    return gains


def solve_small(graph: Graph, component: np.ndarray, names: np.ndarray) -> np.ndarray:
    """For items that are sorted by components: each one's cluster in a proven optimum, or UNSOLVED."""
    starts = np.flatnonzero(np.concatenate([[True], component[1:] != component[:-1], [True]]))
    partition = np.full(len(names), exact.UNSOLVED)
    ties = exact.Tiebreak(np.ascontiguousarray(names), np.empty(0, np.uint64))
    kernel.solve_small(graph, starts, ties, exact.room_for_a_component(), exact.room_for_a_search(), partition)
    return partition


def _mates(codes: np.ndarray) -> np.ndarray:
    mates = np.empty((*codes.shape, 2), np.int64)
    rows = np.arange(len(codes))
    for j, column in enumerate(codes.T):
        order = stable_order(column)
        ordered = column[order]
        begins = np.append(True, ordered[1:] != ordered[:-1]) | (ordered < FIRST)
        following = np.where(np.append(begins[1:], True), np.maximum.accumulate(rows * begins), rows + 1)
        mates[order, j, 0] = order[following]
        mates[order[following], j, 1] = order
    return mates


class GraphSearch:
    """`names` give the items an order that does not depend on their rows."""

    def __init__(self, graph: Graph, names: np.ndarray, passes: int | None) -> None:
        self.graph = graph
        self.names = names
        self.passes = passes or MOST_PASSES
        self.mates = _mates(graph.codes)
        self.groups = compact(graph.group)
        columns = np.concatenate([graph.codes, graph.exclusive], axis=1)
        dense, start, _ = renumber(columns) if columns.size else (columns, np.zeros(1, np.int64), None)
        self.label = np.ascontiguousarray(start[:-1] + dense, np.int64)
        self.gap = start[:-1] + MISSING

    def _order(self, node: np.ndarray, seed: int) -> np.ndarray:
        least = np.full(node.max() + 1, 2**64 - 1, np.uint64)
        np.minimum.at(least, node, scramble(self.names, seed))
        return stable_order(least)

    def _pass(
        self, partition: np.ndarray, node: np.ndarray, order: np.ndarray, keep: bool = False
    ) -> tuple[np.ndarray, int]:
        items = len(partition)
        wish = compact(partition)
        slots = 1 << (3 * self.label.size).bit_length()
        state = Moving(
            np.full(items, -1) if keep else wish.copy(),
            np.zeros(2 * items, np.int64),
            self.label,
            self.gap,
            self.mates,
            np.zeros(slots, np.uint64),
            np.zeros(slots, np.int32),
            np.zeros(2 * items),
            np.zeros(2 * items, np.int64),
            np.zeros(2 * items, np.int64),
        )
        moved = kernel.move_nodes(self.graph, state, members_of(node, np.ones_like(node)), order, wish, keep)
        return state.cluster, moved

    def _settle(
        self, partition: np.ndarray, node: np.ndarray, seed: int, most_rows: int = 1 << 62
    ) -> tuple[np.ndarray, int]:
        """Move the nodes while that helps. Returns the number of moves too."""
        order = self._order(node, seed)
        order = order[np.bincount(node)[order] <= most_rows]
        total = 0
        for _ in range(self.passes):
            partition, moved = self._pass(partition, node, order)
            total += moved
            if not moved:
                break
        return partition, total

    def pivot(self, seed: int) -> np.ndarray:
        """It ignores the constraints."""
        partition = np.full(len(self.names), exact.UNSOLVED)
        order = self._order(np.arange(len(partition)), seed)
        kernel.pivot(self.graph, self.mates, order, np.zeros(len(partition), np.int64), partition)
        return partition

    def vote(self, seed: int, start: np.ndarray | None = None) -> np.ndarray:
        """Nodes keep their clusters in `start` as far as the constraints allow, larger ones first. The others vote."""
        order = self._order(self.groups, seed)
        partition = np.full(len(self.names), -1)
        if start is not None:
            by_size = order[np.argsort(-np.bincount(self.groups)[order], kind="stable")]
            partition, _ = self._pass(self._commonest(start), self.groups, by_size, keep=True)
        is_waiting = np.bincount(self.groups, partition < 0) > 0
        return self._pass(partition, self.groups, order[is_waiting[order]])[0]

    def _commonest(self, partition: np.ndarray) -> np.ndarray:
        """For each item, the cluster that has most of its group."""
        cells, count = np.unique(self.groups * len(partition) + compact(partition), return_counts=True)
        best = np.empty(self.groups.max() + 1, np.int64)
        group, cluster = np.divmod(cells[np.argsort(count, kind="stable")], len(partition))
        best[group] = cluster
        return best[self.groups]

    def local_search(self, start: np.ndarray, seed: int) -> np.ndarray:
        return self._settle(self.vote(seed, start), self.groups, seed)[0]

    def _descend(self, partition: np.ndarray, seed: int) -> np.ndarray:
        """Move single nodes and merge whole clusters, in turn."""
        for _ in range(self.passes):
            partition, _ = self._settle(partition, self.groups, seed)
            partition, merged = self._settle(partition, compact(partition), seed, MERGED_ROWS)
            if not merged:
                break
        return partition

    def auto(self, start: np.ndarray | None, seed: int, effort: str) -> np.ndarray:
        """Each further start shows which items stay together, and those then move as one in the best partition."""
        best = self._descend(self.vote(seed, start), seed)
        for number in range(1, STARTS[effort] if start is None else 1):
            own_seed = derive(seed, number)
            other = self._descend(self.vote(own_seed), own_seed)
            atoms = compact(compact(best) * len(best) + compact(other))
            best = self._descend(self._settle(best, atoms, own_seed)[0], own_seed)
        return with_lone_items(best)
