"""Passes over the items: moving them one at a time, or judging them all against a table that stays as it is."""

from typing import NamedTuple

import numpy as np

from .codes import FIRST, Rows
from .jit import inlined, kernel
from .table import Table, Work, best_other, build, look_at, relation, shift, weigh, work_for
from .tally import count_labels, tally


@inlined
def _total(rows: Rows) -> int:
    """With `.sum()`, loading a cached kernel would import SciPy."""
    total = 0
    for weight in rows.weight:
        total += weight
    return total


class _Walk(NamedTuple):
    part: np.ndarray  # -1 for an item that is yet to vote
    order: np.ndarray
    group: np.ndarray
    due: np.ndarray  # the item's choice cannot change until the clock passes this
    seen: np.ndarray  # how many moves had been made when the item was last looked at
    traffic: np.ndarray  # per cluster: the last pass in which items came or left, and how many
    free: np.ndarray  # a stack of emptied cluster numbers
    clusters: int
    least: int
    most: int


@kernel
def _walk(t: Table, w: Work, rows: Rows, walk: _Walk, passes: int) -> None:
    part = walk.part
    live = top = walk.clusters
    free = moves = 0
    clock = 0.0
    # An item that comes or leaves changes any gain in that cluster by at most half a tick. So the clock, which
    # counts the busiest cluster's traffic in each pass, bounds how far two gains can have closed in on each other.
    tick = 2.0 * max(rows.p, rows.q - rows.p) * _total(rows)
    for turn in range(passes):
        before, dawn = moves, clock
        for v in walk.order:
            own, mult = part[v], rows.mult[v]
            alone = own >= 0 and t.size[own] == mult
            if clock < walk.due[v] or walk.seen[v] == moves or (alone and live <= walk.least):
                continue
            walk.seen[v] = moves
            look_at(w, rows, v)
            stay = -np.inf
            if own >= 0:
                stay, ceiling = weigh(t, w, rows, own, mult)
                if stay > ceiling:
                    walk.due[v] = dawn + stay - ceiling
                    continue
            full = live >= walk.most and not alone
            best, gain = best_other(t, w, rows, own, stay, walk.group[v], top if full and stay < 0 else np.int64(0))
            # At equal gain an item stays, but for one thing: it leaves a cluster in which it gains nothing.
            if (gain <= stay and (stay != 0 or alone or full)) or (best < 0 and full):
                walk.due[v] = dawn + stay - max(gain, 0.0)
                continue
            if own >= 0:
                shift(t, rows, v, own, -mult)
            if best < 0:
                live += 1
                if free:
                    free -= 1
                    best = walk.free[free]
                else:
                    best = top
                    top += 1
                t.group[best] = walk.group[v]
            if alone:
                live -= 1
                walk.free[free] = own
                free += 1
            shift(t, rows, v, best, mult)
            part[v] = best
            moves += 1
            for c in (own, best):
                if c >= 0:
                    walk.traffic[c, 1] = mult + (walk.traffic[c, 1] if walk.traffic[c, 0] == turn else 0)
                    walk.traffic[c, 0] = turn
                    clock = max(clock, dawn + tick * walk.traffic[c, 1])
        if moves == before:
            break


@kernel
def _label_rows(rows: Rows, out: np.ndarray) -> None:
    for v in range(len(rows.codes)):
        count_labels(out, rows.start.view(np.uint64), rows.codes[v], np.int64(1))


def move_items(
    rows: Rows, part: np.ndarray, order: np.ndarray, passes: int, limits: tuple[int, int], group: np.ndarray
) -> np.ndarray:
    """Move each item of `order` in turn to its best cluster, for `passes` passes or until none moves.

    Clusters are numbered from 0 without gaps, and an item in -1 votes. The number of clusters never leaves `limits`.
    """
    n = len(part)
    room = np.zeros(rows.start[-1], np.int64)
    _label_rows(rows, room)
    counts = tally(rows, part)
    table = build(rows, counts, room=room, ids=n + 1)
    table.group[part[part >= 0]] = group[part >= 0]
    traffic, free = np.zeros((n + 1, 2), np.int64), np.empty(n, np.int64)
    walk = _Walk(part.copy(), order, group, np.zeros(n), np.full(n, -1), traffic, free, len(counts.size), *limits)
    del counts
    _walk(table, work_for(table, len(rows.weight)), rows, walk, passes)
    return walk.part


class _Verdict(NamedTuple):
    best: np.ndarray
    gain: np.ndarray
    leader: np.ndarray  # per label, the dense cluster with the most of it


@kernel
def _judge(t: Table, w: Work, rows: Rows, own: np.ndarray, group: np.ndarray, among: int, out: _Verdict) -> None:
    for v in range(len(own)):
        look_at(w, rows, v)
        best, gain = own[v], -np.inf
        trial = best
        if best < 0 and w.item[0] > 1 and out.leader[w.labels[0]] == out.leader[w.labels[1]]:
            trial = out.leader[w.labels[0]]  # a guess, which is taken if nothing else can be as good
        ceiling = np.inf
        if trial >= 0:
            found, ceiling = weigh(t, w, rows, trial, np.int64(best >= 0))
            if best >= 0 or (found > ceiling and t.group[trial] == group[v]):
                best, gain = trial, found
        if gain <= ceiling:
            other, rival = best_other(t, w, rows, best, gain, group[v], among)
            if rival > gain or (other < 0 and gain <= 0 and not among):
                best, gain = other, rival
        out.best[v], out.gain[v] = best, gain


def judge(table: Table, rows: Rows, own: np.ndarray, group: np.ndarray, forced: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each item's best cluster and its gain there. -1 is "alone", which `forced` rules out."""
    leader = table.dense.argmax(axis=1) if table.dense.size else np.full(len(table.total), -1)
    out = _Verdict(np.empty(len(own), np.int64), np.empty(len(own)), leader)
    _judge(table, work_for(table, len(rows.weight)), rows, own, group, len(table.size) if forced else 0, out)
    return out.best, out.gain


@kernel
def _relate(t: Table, w: Work, rows: Rows, part: np.ndarray, plain: bool, out: np.ndarray) -> None:
    total, start = _total(rows), rows.start.view(np.uint64)
    for v in range(len(part)):
        c = np.uint64(part[v])
        if plain and c < t.dense.shape[1]:  # the bulk of a huge job
            agree, row = 0, rows.codes[v]
            for j in range(len(row)):
                agree += t.dense[start[j] + row[j], c]
            out[0, v], out[1, v] = agree - total, total * (t.size[c] - 1) - t.absent[c]
        elif part[v] >= 0:
            look_at(w, rows, v)
            out[0, v], out[1, v] = relation(t, w, part[v], np.int64(1))


def relate(table: Table, rows: Rows, part: np.ndarray) -> np.ndarray:
    """A (row 0) and A + D (row 1) between each item and the rest of its cluster."""
    out = np.zeros((2, len(part)), np.int64)
    _relate(table, work_for(table, len(rows.weight)), rows, part, bool(rows.codes.min(initial=FIRST) >= FIRST), out)
    return out
