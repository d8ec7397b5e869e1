"""Improving a partition with the help of others.

Items that every partition keeps together form an *atom*. Atoms are far fewer than items, so the search among them
can afford merges, splits, dissolving and grafting. The cost is a sum over clusters, so any set of whole clusters
(a *window*) can be searched by itself; that bounds the atom-by-atom matrix at any n.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..kernels.between import between
from ..kernels.codes import Rows
from ..kernels.crosstab import crosstab, members_of
from ..kernels.hashing import derive
from ..kernels.pace import tell
from ..kernels.pair_table import gains_by_pairs
from ..kernels.shake import link, shake
from .partition import canonical, compact, firsts
from .rows import Limits, subset

WINDOW = 1200  # the most atoms searched together
PACKED = 128  # unrelated small components share a window of about this many atoms
SINGLE = 400  # up to this many rows, each is an atom
SINGLE_STEPS, ATOM_STEPS = 8, 16  # they then get so many times the attempts: for each row, or for each atom if less


def gains(rows: Rows, atom: np.ndarray, members: np.ndarray | None = None) -> np.ndarray:
    """q·A − p·(A + D) between every two atoms. `atom` is given for these `members` of the rows, or for all."""
    if rows.pairs is not None:
        gain = gains_by_pairs(rows, np.arange(len(atom)) if members is None else members, atom)
    else:
        some = rows if members is None else subset(rows, members)
        gain, both = between(crosstab(some, atom), rows.start, rows.weight)
        gain *= rows.q
        both *= rows.p
        gain -= both
    np.fill_diagonal(gain, 0)
    return gain


def _atoms(rows: Rows, partitions: Sequence[np.ndarray]) -> np.ndarray:
    """Atoms, largest first. In a cluster with too many, the smallest join the largest."""
    atom = partitions[0]
    for partition in partitions[1:]:
        atom = compact(atom * (int(partition.max()) + 1) + partition)
    atom = canonical(atom, rows.mult)
    lead = partitions[0][firsts(atom)]
    members = members_of(lead, np.ones_like(lead))
    head = members.first[lead[members.row]]
    into = np.empty_like(lead)
    into[members.row] = np.where(np.arange(len(lead)) - head < WINDOW // 4, members.row, members.row[head])
    return canonical(into[atom], rows.mult)


def _windows(partitions: np.ndarray) -> Iterator[np.ndarray]:
    """Sets of atoms that are whole clusters of partitions[0], and that the other partitions connect."""
    lead = partitions[0]
    if len(lead) <= WINDOW:
        yield np.arange(len(lead))
        return
    # Large atoms come first, so the strongest connections are made before a window is full.
    others = np.stack([lead[firsts(partition)[partition]] for partition in partitions], axis=1)
    edges = np.stack([np.repeat(lead, len(partitions)), others.ravel()])
    component = compact(link(edges[:, edges[0] != edges[1]], np.bincount(lead), WINDOW))[lead]
    load = np.bincount(component)
    small = np.where((load > 1) & (load <= PACKED), load, 0)
    window = np.where(load > PACKED, np.arange(len(load)) + len(lead), np.cumsum(small) // PACKED)
    window = compact(np.where(load > 1, window, -1))[component]
    members = members_of(window, np.ones_like(window))
    for lo, hi in zip(members.first[:-1], members.first[1:]):
        yield members.row[lo:hi]


def recombine(rows: Rows, partitions: Sequence[np.ndarray], steps: float, limits: Limits, seed: int) -> np.ndarray:
    """A partition no worse than partitions[0], after `steps` attempts for each atom."""
    partitions = [compact(partition) for partition in partitions]
    atom = _atoms(rows, partitions)
    if len(atom) <= SINGLE:  # each row moves by itself, with more attempts the more the partitions differ
        steps *= min(SINGLE_STEPS, ATOM_STEPS * (atom.max() + 1) / len(atom))
        atom = np.arange(len(atom))
    lead = firsts(atom)
    of_atoms = np.stack([partition[lead] for partition in partitions])
    members = members_of(atom, np.ones_like(atom))
    result = of_atoms[0].copy()
    clusters = unused = int(result.max()) + 1
    for number, window in enumerate(_windows(of_atoms)):
        tell("recombining", int(window[0]), len(lead))
        sizes = members.size[window]
        local = np.repeat(np.arange(len(window)), sizes)
        inside = members.row[(members.first[window] - np.cumsum(sizes) + sizes)[local] + np.arange(len(local))]
        start = compact(result[window])
        outside = clusters - int(start.max()) - 1
        room = (limits[0] - outside, limits[1] - outside)
        tries = int(steps * len(window))
        gain = gains(rows, local, inside)
        found = compact(shake(gain, start, of_atoms[:, window], tries, room, derive(seed, number)))
        result[window] = found + unused
        clusters = outside + int(found.max()) + 1
        unused = unused + int(found.max()) + 1
    return result[atom]
