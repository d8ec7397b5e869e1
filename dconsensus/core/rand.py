"""The adjusted Rand index, from counts of pairs."""

from typing import Any

import numpy as np


def adjusted_rand(shared: Any, ours: Any, theirs: Any, pairs: Any, least_room: float = 0) -> Any:
    """From the pairs that both partitions join, that each joins, and all pairs. It is 1 if there is no room to differ.

    Python's integers are worked exactly, however large; arrays element by element. The pairs by which the two could
    exceed chance count as at least `least_room`, so that a few coincidences score little.
    """
    excess = 2 * (shared * pairs - ours * theirs)
    room = ours * (pairs - theirs) + theirs * (pairs - ours)
    if isinstance(room, int):
        return excess / room if room else 1.0
    room = np.maximum(room, 2 * pairs * least_room)
    return np.divide(excess, room, out=np.ones(np.shape(room)), where=room > 0)
