"""From the user's features to a store, or to a data frame."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..engine import budget
from ..engine.backend import Threads
from ..engine.values import Partitioned
from ..engine.verbs import Engine
from ..errors import InputError, need
from ..features import blocks as stages
from ..features.fits import Fits, fit_name, fits_of, frame_attributes, read_fits, write_fits
from ..features.members import Fitted, drawn_rows, members_of, one_thread, study, takes_distances
from ..features.preparation import Preparation
from ..features.survey import Survey
from ..io.features import FeatureOpener, Features
from ..io.limits import check_shape
from ..io.meaning.matching import order_of
from ..io.storage.destination import PROOF, Destination
from ..io.storage.locations import Location
from ..io.storage.results import check_apart
from ..io.storage.store import StoreGroup, count_marks
from ..kernels.codes import FIRST, MISSING
from ..options.ensemble import EnsembleOptions
from ..report.text import counted
from .new_store import new_store
from .session import Session, input_locations

log = logging.getLogger("dconsensus")

CELL_BYTES = 24  # of a feature in a task: as it is stored, decoded and converted, or copied by a clusterer


def _threads(session: Session, blocks: stages.FeatureBlocks, drawn: int, sample: int) -> int:
    """How many tasks fit in the local budget, beside the drawn rows in their parts and whole."""
    cells = blocks.features.cells_a_row
    held = 2 * 8 * drawn * cells
    each = CELL_BYTES * max(blocks.rows * cells, sample * cells, stages.BLOCK_CELLS)
    workers = session.running.workers or 0
    fixed = held + budget.PROCESS + workers * (budget.WORKER + held // 2)
    if session.local_memory < fixed + max(1, workers) * each and not session.client:
        least = -(-(fixed + max(1, workers) * each) // budget.MB)
        raise InputError(
            f"--memory {session.local_memory / budget.MB:g}MB is too little for this job; the least that will do is "
            f"{least}MB. A smaller --sample-rows needs less."
        )
    return max(1, min((session.local_memory - fixed) // each, budget.cores()))


def _write(codes_array: Any, location: Location, lo: int, codes: np.ndarray) -> tuple[int, int]:
    location.attempt(lambda: codes_array.__setitem__(slice(lo, lo + len(codes)), codes))
    return count_marks(codes)


def _return(lo: int, codes: np.ndarray) -> np.ndarray:
    return codes


def _frame(codes: np.ndarray, fitted: list[Fitted], features: Features) -> Any:
    import pandas as pd

    columns = {}
    for own, input_ in zip(codes.T, fitted):
        labels = own.astype(np.int32) - FIRST
        gaps = own == MISSING
        columns[input_.member.name] = pd.arrays.IntegerArray(labels, gaps) if gaps.any() else labels
    index = features.index
    if features.ids and (index is None or index.equals(pd.RangeIndex(len(codes)))):
        index = pd.Index(features.ids.read(0, len(codes)).to_pylist(), name="item")
    return pd.DataFrame(columns, index)


class _Labeller(NamedTuple):
    """All that the last read needs."""

    engine: Engine
    blocks: stages.FeatureBlocks
    source: Partitioned
    fitted: list[Fitted]
    preparation: Preparation
    fits: Fits | None
    name: str  # of the fits

    def label(self, deliver: Callable[..., Any]) -> list[Any]:
        return stages.label(self.engine, self.blocks, self.source, self.fitted, self.preparation, deliver)


def _engines(
    session: Session, features: Features, threads: int, destination: Destination | None
) -> tuple[Engine, Engine]:
    """For fitting, and for reading. Features that only this process has stay here, and just their samples leave."""
    reachable = features.location is not None or features.lazy
    folder = (destination.folder if destination else session.scratch()) if reachable else None
    shared = [folder / PROOF] if folder else []
    shared += [features.location.zarr_metadata() or features.location] if features.location else []
    engine = Engine(session.backend(threads, shared, ("sklearn",)), folder, progress=session.running.progress)
    return engine, engine if reachable else Engine(Threads(threads), progress=session.running.progress)


def _check_distances(features: Features, options: EnsembleOptions) -> None:
    if not any(map(takes_distances, options.clusterers or ())):
        return
    if features.shape[0] != features.shape[1]:
        raise InputError(f"a clusterer takes precomputed distances, but {features.source} is not square.")
    if options.feature_share < 1 or options.log_counts or options.scale or options.pca:
        raise InputError("precomputed distances do not go with --feature-share, --log-counts, --scale or --pca.")


def _fitted_anew(
    session: Session, features: Features, options: EnsembleOptions, destination: Destination | None
) -> _Labeller:
    items, width = features.shape
    check_shape(items, options.inputs or 1, "the ensemble")
    _check_distances(features, options)
    outline = members_of(options, items, options.pca or width, Survey())  # no survey makes their samples larger
    blocks = stages.FeatureBlocks.of(features, len(outline))
    rows = drawn_rows(outline, items, features.cells_a_row, options.seed)
    threads = _threads(session, blocks, len(rows), max(member.rows for member in outline))
    engine, reader = _engines(session, features, threads, destination)

    drawn, source = stages.draw(reader, blocks, rows)
    both = drawn.apply(study, options, features.names)
    preparation, seen, notices = both.apply(itemgetter(0)).fetch()
    for notice in notices:
        log.warning("%s", notice)
    prepared = both.apply(itemgetter(1))
    members = members_of(options, items, options.pca or width, seen)
    fitted = stages.fit(engine, members, rows, prepared if reader is engine else engine.broadcast(prepared.fetch()))
    fits = fits_of(fitted, features.names or width, preparation)
    if fits is None:
        log.info("only the fits of k-means can be kept, so new items cannot be labelled like these")
    return _Labeller(reader, blocks, source, fitted, preparation, fits, fit_name(fitted))


def _fitted_before(
    session: Session, features: Features, fits: Fits, name: str, destination: Destination | None
) -> _Labeller:
    try:
        order = order_of(fits.features, features.names or features.shape[1], "feature", "the new items")
    except InputError as error:
        raise InputError(f"{error} If the items are the columns, give --transpose.") from None
    if order != list(range(features.shape[1])):
        names = fits.features if isinstance(fits.features, list) else None
        features = replace(features, order=np.array(order), names=names)
    blocks = stages.FeatureBlocks.of(features, len(fits.inputs))
    _, reader = _engines(session, features, _threads(session, blocks, drawn=0, sample=0), destination)
    return _Labeller(
        reader, blocks, stages.blocks_for_one_read(reader, blocks), fits.fitted(), fits.preparation, fits, name
    )


def _make(session: Session, given: Any, options: EnsembleOptions, destination: Destination | None) -> Any:
    fits, name = (None, "") if options.like is None else read_fits(options.like, session.reading.storage_options)
    expected = fits.features if fits and isinstance(fits.features, list) else None
    features = FeatureOpener(
        session.reading, options.obsm, session.local_memory, session.folder, session.stack, expected
    ).open(given)
    for notice in features.notices:
        log.warning("%s", notice)
    if destination and features.location:
        check_apart(destination.location, [features.location])
    session.is_under_way = True
    if fits:
        labeller = _fitted_before(session, features, fits, name, destination)
    else:
        labeller = _fitted_anew(session, features, options, destination)

    if destination is None:
        frame = _frame(np.concatenate(labeller.label(_return)), labeller.fitted, features)
        frame.attrs = frame_attributes(labeller.fits, labeller.name)
        return frame
    labels = [pa.array(map(str, range(own.labels)), pa.string()) for own in labeller.fitted]
    inputs = [own.member.name for own in labeller.fitted]
    store = StoreGroup(destination.aside, features.shape[0], labeller.blocks.rows, inputs, labels)
    marks = labeller.label(partial(_write, store.codes, destination.aside))
    if labeller.fits:
        write_fits(store.group, labeller.fits)
    store.finish(features.ids, marks, {"fit": labeller.name})
    return None


@contextmanager
def _warnings_as_one_note() -> Iterator[None]:
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield
    said = [str(own.message) for own in caught or () if issubclass(own.category, UserWarning | RuntimeWarning)]
    if any("distinct clusters" in text for text in said):
        log.warning("the features have few distinct rows, so some runs have fewer clusters than they were asked for")
    elif said:
        log.warning(
            "a library warned %s while the runs were made, first: %s", counted(len(said), "time"), said[0][:300]
        )


def ensemble(session: Session, given: Any, options: EnsembleOptions, output: Any) -> Any:
    """The data frame, if there is no output."""
    need("sklearn.cluster", "sklearn", "ensemble")
    with one_thread(), _warnings_as_one_note():  # tasks that overlap could leave the limit on threads behind
        if output is None:
            need("pandas", "pandas", "an ensemble without an output")
            return _make(session, given, options, None)
        with new_store(
            session, session.location(output), input_locations(session, given) + input_locations(session, options.like)
        ) as destination:
            return _make(session, given, options, destination)
