"""From the user's features to a store, or to a data frame."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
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
from ..features import memory
from ..features.fits import Fits, fit_name, frame_attributes, read_fits, write_fits
from ..features.fitting import Fitted, Model, sampled_of
from ..features.members import Member, are_kept, common_rows, drawn_rows, members_of, takes_distances
from ..features.preparation import described
from ..features.study import as_distances, study
from ..features.survey import Survey
from ..features.threads import one_thread, recorded_warnings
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

KINDS = {"kmeans": "k-means", "graph": "Leiden on a graph of neighbours", "hierarchical": "average linkage"}


def _threads(session: Session, needed: memory.MemoryNeed) -> int:
    """How many tasks fit in the local budget."""
    held, each, advice = needed
    workers = session.running.workers or 0
    fixed = held + budget.PROCESS + workers * (budget.WORKER + held // 2)
    if session.local_memory < fixed + max(1, workers) * each and not session.client:
        least = -(-(fixed + max(1, workers) * each) // budget.MB)
        raise InputError(
            f"--memory {session.local_memory / budget.MB:g}MB is too little for this job; the least that will do is "
            f"{least}MB.{advice}"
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
    model: Model
    fits: Fits | None
    name: str  # of the fits
    method: str  # how the inputs are made, in words

    def label(self, deliver: Callable[..., Any]) -> list[Any]:
        return stages.label(self.engine, self.blocks, self.source, self.model, deliver)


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


def _are_distances(features: Features, options: EnsembleOptions) -> bool:
    is_square = features.shape[0] == features.shape[1]
    if not any(takes_distances(own, is_square) for own in options.clusterers or ()):
        return False
    if not is_square:
        raise InputError(f"a clusterer takes precomputed distances, but {features.source} is not square.")
    if options.feature_share < 1 or described(options):
        raise InputError(
            "precomputed distances do not go with --feature-share, --log-counts, --top-features, --scale, --metric "
            "or --pca."
        )
    return True


def _has_igraph() -> bool:
    return find_spec("igraph") is not None


def _method(options: EnsembleOptions, members: list[Member]) -> str:
    least, most = (end(member.clusters for member in members) for end in (min, max))
    kind = KINDS.get(options.members or "", "the given clusterers")
    kind += f" with {least} to {most} clusters" if 0 < least < most else f" with {most} clusters" * bool(least)
    steps = "; ".join(described(options)) or "none"
    return f"Preparation: {steps}. Each input is {kind}, fitted on up to {max(own.rows for own in members):,} items."


def _rows_at(prepared: Any, rows: np.ndarray) -> Any:
    return prepared[rows]


def _fitted_anew(
    session: Session, features: Features, options: EnsembleOptions, destination: Destination | None
) -> _Labeller:
    items, width = features.shape
    check_shape(items, options.inputs or 1, "the ensemble")
    are_distances = _are_distances(features, options)
    outline = members_of(options, features.shape, Survey(), items)  # no survey makes their samples larger
    blocks = stages.FeatureBlocks.of(features, len(outline))
    rows = drawn_rows(outline, items, features.cells_a_row, options.seed)
    threads = _threads(session, memory.to_fit(blocks, len(rows), outline, options, prepared_width=0))
    engine, reader = _engines(session, features, threads, destination)
    has_igraph = engine.run("look for igraph", _has_igraph).fetch()
    if options.members == "graph" and not has_igraph:
        raise InputError("--members graph needs igraph, on any workers too: pip install 'dconsensus[graph]'")

    drawn, source = stages.draw(reader, blocks, rows)
    both = (
        drawn.apply(as_distances, options)
        if are_distances
        else drawn.apply(study, options, features.names, items, has_igraph)
    )
    options, preparation, seen, novelty, notices, reason = both.apply(itemgetter(0)).fetch()
    for notice in notices:
        log.warning("%s", notice)
    if reason:
        log.info("the inputs are %s, as %s (see --members)", KINDS[options.members], reason)
    members = members_of(options, (items, preparation.width(width)), seen, len(rows))
    _threads(session, memory.to_fit(blocks, len(rows), members, options, preparation.width(width)))  # it may refuse

    prepared = both.apply(itemgetter(1))
    common = common_rows(members, len(rows), options.seed)
    fitted = stages.fit(
        engine, members, rows, common, prepared if reader is engine else engine.broadcast(prepared.fetch())
    )
    sampled = sampled_of(fitted, rows[common], prepared.apply(_rows_at, common).fetch()) if len(common) else None
    model = Model(preparation, fitted, sampled)
    fits = Fits(features.names or width, model._replace(novelty=novelty)) if are_kept(options) else None
    if fits is None:
        log.info("the fits of these clusterers cannot be kept, so new items cannot be labelled like these")
    return _Labeller(reader, blocks, source, model, fits, fit_name(fitted), _method(options, members))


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
    blocks = stages.FeatureBlocks.of(features, len(fits.model.fitted))
    threads = _threads(session, memory.to_label(blocks))
    _, reader = _engines(session, features, threads, destination)
    source = stages.blocks_for_one_read(reader, blocks)
    return _Labeller(reader, blocks, source, fits.model, fits, name, "They are labelled by earlier fits.")


def _note_rejected(model: Model, noise_cells: int, items: int) -> None:
    if model.novelty and noise_cells:
        log.warning(
            "%s of the %s new items are unlike any that was fitted, so they are alone in every input, and `assign` "
            "gives them -1. If they are many: were they measured and transformed as the fitted ones were?",
            f"{noise_cells // len(model.fitted):,}",
            f"{items:,}",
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

    items, width = features.shape
    fitted = labeller.model.fitted
    shape = f"{counted(items, 'item')} × {counted(width, 'feature')}"
    source = f"{options.obsm} of {features.source}" if options.obsm else features.source
    origin = {
        "text": f"Made from {source}: {shape}. {labeller.method}",
        "rejects": bool(labeller.fits and labeller.fits.model.novelty),
    }
    if destination is None:
        codes = np.concatenate(labeller.label(_return))
        _note_rejected(labeller.model, count_marks(codes)[1], items)
        frame = _frame(codes, fitted, features)
        frame.attrs = frame_attributes(labeller.fits, labeller.name, origin)
        return frame
    labels = [pa.array(map(str, range(own.labels)), pa.string()) for own in fitted]
    store = StoreGroup(destination.aside, items, labeller.blocks.rows, [own.member.name for own in fitted], labels)
    marks = labeller.label(partial(_write, store.codes, destination.aside))
    _note_rejected(labeller.model, sum(noise for _, noise in marks), items)
    if labeller.fits:
        write_fits(store.group, labeller.fits)
    store.finish(features.ids, marks, {"fit": labeller.name, "origin": origin})
    return None


@contextmanager
def _warnings_as_one_note() -> Iterator[None]:
    with recorded_warnings() as caught:
        yield
    said = [str(own.message) for own in caught if issubclass(own.category, UserWarning | RuntimeWarning)]
    if any("distinct clusters" in text for text in said):
        log.warning("the features have few distinct rows, so some runs have fewer clusters than they were asked for")
    elif said:
        log.warning(
            "a library warned %s while the runs were made, first: %s", counted(len(said), "time"), said[0][:300]
        )


def ensemble(session: Session, given: Any, options: EnsembleOptions, output: Any) -> Any:
    """The data frame, if there is no output."""
    need("sklearn.cluster", "sklearn", "ensemble")
    with one_thread(), _warnings_as_one_note():
        if output is None:
            need("pandas", "pandas", "an ensemble without an output")
            return _make(session, given, options, None)
        with new_store(
            session, session.location(output), input_locations(session, given) + input_locations(session, options.like)
        ) as destination:
            return _make(session, given, options, destination)
