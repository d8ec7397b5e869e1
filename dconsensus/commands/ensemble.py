"""From the user's features to a store, or to a data frame."""

import logging
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from ..engine import budget
from ..engine.backend import Threads
from ..engine.verbs import Engine
from ..errors import InputError, need
from ..features import blocks as stages
from ..features.members import Fitted, drawn_rows, members_of, one_thread, surveyed
from ..features.survey import Survey
from ..io.features import FeatureOpener, Features
from ..io.limits import check_shape
from ..io.storage.destination import PROOF, Destination
from ..io.storage.places import Place
from ..io.storage.results import check_apart
from ..io.storage.store import StoreGroup, count_marks
from ..kernels.codes import FIRST, MISSING
from ..options import Making
from .outputs import input_places, new_store
from .session import Session

log = logging.getLogger("dconsensus")

CELL_BYTES = 24  # of a feature in a task: as it is stored, decoded and converted, or copied by a clusterer


def _threads(here: Session, blocks: stages.FeatureBlocks, drawn: int, sample: int) -> int:
    """How many tasks fit in the local budget, beside the drawn rows in their parts and whole."""
    cells = blocks.features.cells_a_row
    held, each = 2 * 8 * drawn * cells, CELL_BYTES * max(blocks.rows * cells, sample * cells, stages.BLOCK_CELLS)
    workers = here.where.workers or 0
    fixed = held + budget.PROCESS + workers * (budget.WORKER + held // 2)
    if here.local_memory < fixed + max(1, workers) * each and not here.client:
        least = -(-(fixed + max(1, workers) * each) // budget.MB)
        raise InputError(
            f"--memory {here.local_memory / budget.MB:g}MB is too little for this job; the least that will do is "
            f"{least}MB. A smaller --sample-rows needs less."
        )
    return max(1, min((here.local_memory - fixed) // each, budget.cores()))


def _write(codes_array: Any, place: Place, lo: int, codes: np.ndarray) -> tuple[int, int]:
    place.attempt(lambda: codes_array.__setitem__(slice(lo, lo + len(codes)), codes))
    return count_marks(codes)


def _return(lo: int, codes: np.ndarray) -> np.ndarray:
    return codes


def _frame(codes: np.ndarray, fitted: list[Fitted], features: Features) -> Any:
    import pandas as pd

    columns = {}
    for own, input_ in zip(codes.T, fitted):
        labels, gaps = own.astype(np.int32) - FIRST, own == MISSING
        columns[input_.member.name] = pd.arrays.IntegerArray(labels, gaps) if gaps.any() else labels
    index = features.index
    if features.ids and (index is None or isinstance(index, pd.RangeIndex)):
        index = pd.Index(features.ids.read(0, len(codes)).to_pylist(), name="item")
    return pd.DataFrame(columns, index)


def _make(here: Session, features: Features, making: Making, destination: Destination | None) -> Any:
    items, width = features.array.shape
    check_shape(items, making.inputs or 1, "the ensemble")
    members = members_of(making, items, width, Survey())  # no survey makes their samples larger
    blocks = stages.FeatureBlocks.of(features, len(members))
    rows = drawn_rows(members, items, features.cells_a_row, making.seed)
    threads = _threads(here, blocks, len(rows), max(member.rows for member in members))

    # Features that only this process has stay here, and just their samples go to the workers.
    reachable = features.place is not None or features.lazy
    folder = (destination.folder if destination else here.scratch()) if reachable else None
    shared = [folder / PROOF] if folder else []
    shared += [features.place.zarr_metadata() or features.place] if features.place else []
    engine = Engine(here.backend(threads, shared, ("sklearn",)), folder, progress=here.where.progress)
    reader = engine if reachable else Engine(Threads(threads), progress=here.where.progress)

    drawn, source = stages.draw(reader, blocks, rows)
    members = members_of(making, items, width, drawn.apply(surveyed, making).fetch())
    fitted = stages.fit(engine, members, rows, drawn if reachable else engine.broadcast(drawn.fetch()))
    if destination is None:
        return _frame(np.concatenate(stages.label(reader, blocks, source, fitted, _return)), fitted, features)
    names = [pa.array(map(str, range(own.labels)), pa.string()) for own in fitted]
    store = StoreGroup(destination.aside, items, blocks.rows, [member.name for member in members], names)
    store.finish(
        features.ids, stages.label(reader, blocks, source, fitted, partial(_write, store.codes, destination.aside))
    )
    return None


def ensemble(here: Session, given: Any, making: Making, output: Any) -> Any:
    """The data frame, if there is no output."""
    need("sklearn.cluster", "sklearn", "ensemble")

    def opened() -> Features:
        features = FeatureOpener(here.reading, making.obsm, here.local_memory, here.folder, here.stack).open(given)
        for notice in features.notices:
            log.warning("%s", notice)
        if output is not None and features.place:
            check_apart(here.place(output), [features.place])
        return features

    with one_thread():  # tasks that overlap could leave the limit behind
        if output is None:
            need("pandas", "pandas", "an ensemble without an output")
            return _make(here, opened(), making, None)
        with new_store(here, here.place(output), input_places(here, given)) as destination:
            return _make(here, opened(), making, destination)
