"""Numba compiles one kernel at a time. So in the command's first search, a second process compiles half of them."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ..assess import figures
from ..core import moves
from ..core.objective import Objective
from ..core.partition import canonical
from ..engine import budget
from ..kernels import shake
from ..kernels.codes import FIRST
from ..kernels.jit import awaits_compiling
from ..kernels.pairs import positive_gains


@contextmanager
def compiling_side_by_side() -> Iterator[bool]:
    """Yields whether a helper is at work. It leaves its kernels in the cache."""
    if budget.cores() < 2 or not awaits_compiling(shake._shake):
        yield False
        return
    quiet = subprocess.DEVNULL
    # With -P the helper imports nothing from the user's folder. So it is told where this copy of the package lies.
    parent = str(Path(__file__).parents[2])
    code = f"import sys; sys.path.append({parent!r}); import {__name__} as module; module.compile_other_half()"
    with subprocess.Popen([sys.executable, "-P", "-c", code], stdin=quiet, stdout=quiet, stderr=quiet) as helper:
        try:
            yield True
        finally:
            helper.kill()


def compile_own_half() -> None:
    """What the search needs last, while the helper compiles what it needs first."""
    shake.shake(np.zeros((2, 2)), np.arange(2), np.zeros((1, 2), np.int64), steps=1, limits=(1, 2), seed=0)


def compile_other_half() -> None:
    rows = Objective.of(2).rows(np.full((3, 2), FIRST, np.uint8))
    partition = moves.vote(rows, np.arange(3))
    figures.assess(rows, canonical(partition))
    positive_gains(rows, half=0)
