"""Improving a partition with the help of others.

Items that every partition keeps together form an *atom*. Atoms are far fewer than items, so the search among them
can afford merges, splits, dissolving and grafting. The cost is a sum over clusters, so any set of whole clusters
(a *window*) can be searched by itself; that bounds the atom-by-atom matrix at any n.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..kernels.between import between
from ..kernels.codes import Rows
from ..kernels.hashing import derive
from ..kernels.pace import tell
from ..kernels.shake import link, shake
from ..kernels.tally import members_of, tally
from .partition import canonical, compact, firsts
from .rows import Limits, subset

WINDOW = 1200  # the most atoms searched together
PACKED = 128  # unrelated small components share a window of about this many atoms
SINGLE = 400  # up to this many rows, each is an atom


def gains(rows: Rows, atom: np.ndarray) -> np.ndarray:
    """q·A − p·(A + D) between every two atoms."""
    agree, both = between(tally(rows, atom), rows.start, rows.weight)
    agree *= rows.q
    both *= rows.p
    agree -= both
    np.fill_diagonal(agree, 0)
    return agree


def _atoms(rows: Rows, parts: Sequence[np.ndarray]) -> np.ndarray:
    """Atoms, largest first. In a cluster with too many, the smallest join the largest."""
    n = len(rows.codes)
    if n <= SINGLE:
        return np.arange(n)
    atom = parts[0]
    for part in parts[1:]:
        atom = compact(atom * (int(part.max()) + 1) + part)
    atom = canonical(atom, rows.mult)
    home = parts[0][firsts(atom)]
    members = members_of(home, np.ones_like(home))
    head = members.first[home[members.row]]
    into = np.empty_like(home)
    into[members.row] = np.where(np.arange(len(home)) - head < WINDOW // 4, members.row, members.row[head])
    return canonical(into[atom], rows.mult)


def _windows(parts: np.ndarray) -> Iterator[np.ndarray]:
    """Sets of atoms that are whole clusters of parts[0], and that the other partitions connect."""
    home = parts[0]
    if len(home) <= WINDOW:
        yield np.arange(len(home))
        return
    # Large atoms come first, so the strongest connections are made before a window is full.
    rivals = np.stack([home[firsts(part)[part]] for part in parts], axis=1)
    edges = np.stack([np.repeat(home, len(parts)), rivals.ravel()])
    component = compact(link(edges[:, edges[0] != edges[1]], np.bincount(home), WINDOW))[home]
    load = np.bincount(component)
    small = np.where((load > 1) & (load <= PACKED), load, 0)
    window = np.where(load > PACKED, np.arange(len(load)) + len(home), np.cumsum(small) // PACKED)
    window = compact(np.where(load > 1, window, -1))[component]
    members = members_of(window, np.ones_like(window))
    for lo, hi in zip(members.first[:-1], members.first[1:]):
        yield members.row[lo:hi]


def recombine(rows: Rows, parts: Sequence[np.ndarray], steps: float, limits: Limits, seed: int) -> np.ndarray:
    """A partition no worse than parts[0], after `steps` attempts for each atom."""
    parts = [compact(part) for part in parts]
    atom = _atoms(rows, parts)
    lead = firsts(atom)
    of_atoms = np.stack([part[lead] for part in parts])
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
        gain = gains(subset(rows, inside), local)
        found = compact(shake(gain, start, of_atoms[:, window], tries, room, derive(seed, number)))
        result[window] = found + unused
        clusters, unused = outside + int(found.max()) + 1, unused + int(found.max()) + 1
    return result[atom]
