"""Placing new items into a consensus, which does not change."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..blockwise.assign import assign as assign_blocks
from ..core.placer import Placer
from ..errors import InputError, JobError
from ..io.matrix import Matrix
from ..io.storage import groups, results
from ..io.storage.destination import Destination
from ..io.storage.places import Place
from ..options import Reading, Where, keywords_for
from ..report.text import counted, some
from .outputs import check_output, input_places, lazy_column, lazy_table_column, publish
from .session import Session, session

log = logging.getLogger("dconsensus")


class Target(NamedTuple):
    """A consensus, as far as new items need it."""

    placer: Placer
    labels: list[Any] | None  # per input, the names of the placer's labels, unless they are numbers
    inputs: list[str]
    named: bool  # whether the inputs' names are the user's
    reading: Reading
    clusters: int


def stored_target(place: Place) -> Target:
    from ..io.storage import placers

    if place.suffix in results.TABLES:
        raise InputError(f"{place} is a table, which lacks the count table that assign needs. Write OUT.zarr instead.")
    group = groups.open_group(place, "result")
    if placers.NAME not in group:
        raise InputError(
            f"{place} was written by dconsensus {group.attrs['dconsensus_version']}, and lacks the count table that "
            "assign needs. Run its job again to get one."
        )
    placer, labels, read = placers.read_placer(group, place)
    reading = Reading(missing=read["missing"], noise=read["noise"], storage_options=place.options)
    return Target(placer, labels, group.attrs["inputs"]["name"], read["named"], reading, group.attrs["n_clusters"])


def _open(here: Session, target: Target, source: Any) -> Matrix:
    """Inputs are matched by name where both sides have names, and else by position."""
    reading, places = here.reading, input_places(here, source)
    if len(places) == 1 and not places[0].over_http and groups.stamp(places[0]).get("kind") == "store":
        reading = Reading(columns=reading.columns, storage_options=reading.storage_options)
    if target.named and len(places) <= 1 and len(set(target.inputs)) == len(target.inputs):
        try:
            return here.open(source, replace(reading, columns=target.inputs))
        except InputError as error:
            if "no column matches" not in str(error) or hasattr(source, "columns"):
                raise
    new, inputs = here.open(source, reading), target.inputs
    if len(new.names) != len(inputs):
        raise InputError(f"the new items have {len(new.names)} inputs, but the consensus has {len(inputs)}.")
    if target.named and new.named and new.names != inputs:
        if moved := [name for name, old in zip(new.names, inputs) if name != old and name in inputs]:
            raise InputError(f"the new items have input {some(moved)} in another place. The order is: {some(inputs)}.")
        log.warning("the new items' inputs have other names than the consensus has, and are matched by position")
    return new


def _in_codes_of(new: Matrix, target: Target) -> Placer:
    profiles = target.placer.profiles
    if target.labels is None and new.labels is None:
        return target.placer
    from ..io.meaning.names import codes_of, names_of

    names = target.labels or names_of(profiles.start, profiles.values, None)
    return target.placer._replace(profiles=profiles._replace(values=codes_of(names, new.labels)))


class Assignment(NamedTuple):
    labels: Callable[[], Any]
    items: int
    alone: int


def _place(
    here: Session, new: Matrix, placer: Placer, output: Place | None, destination: Destination | None
) -> Assignment:
    plan, group = here.plan(new), None
    if destination:
        group = results.LabelGroup(
            destination.aside, "assignment", plan.items, placer.cluster.max(initial=0), plan.block_rows
        )
    if plan.in_memory and not destination and not here.client:
        labels = placer.place(new.cells.read(0, plan.items))
        blocks: Iterator[np.ndarray] = iter([labels])
        alone = int(np.count_nonzero(labels < 0))
    else:
        engine = here.engine(plan, [new], destination.folder if destination else here.scratch())
        job = here.job(engine, plan, new)
        job.one_machine = False  # for one read, no working copy pays
        _, (kept, alone) = job.together([job.read_input(), assign_blocks(job, placer, group)])
        if destination and group:
            publish(engine, destination, group, new.ids, {"n_items": plan.items, "alone": alone}, {})
            place = destination.place
            return Assignment(
                lambda: lazy_column(groups.open_group(place, "assignment"), "labels", place), plan.items, alone
            )
        blocks = engine.stream(kept)
    if output is None:
        gathered = np.concatenate(list(blocks)) if here.gather else None
        return Assignment(lambda: gathered, plan.items, alone)
    with results.table_writer(output, new.ids, here.where.force) as write:
        for index, block in enumerate(blocks):
            write(plan.bounds(index)[0], {"cluster": block})
    return Assignment(lambda: lazy_table_column(output, "cluster", plan.items), plan.items, alone)


def assign(here: Session, target: Target, source: Any, path: Any = None) -> Assignment:
    output = None if path is None else here.place(path)
    destination = check_output(output, here.where, input_places(here, source), "assignment")
    new = _open(here, target, source)
    if lacking := target.clusters - len(np.unique(target.placer.cluster)):
        log.warning(
            "the result had no room for the counts of %s, which no new item can join", counted(lacking, "small cluster")
        )
    if destination:
        destination.begin()
    try:
        return _place(here, new, _in_codes_of(new, target), output, destination)
    finally:
        with suppress(OSError, JobError):
            if destination:
                destination.clear()


def assign_in_python(target: Any, labels: Any, output: str | os.PathLike[str] | None, options: dict[str, Any]) -> Any:
    """`Result.assign`. It runs on this machine, unless the options name a cluster."""
    known: Target = target() if callable(target) else target
    reading, where = keywords_for("assign", options, Reading, Where)
    local = not {"client", "scheduler", "scheduler_file"} & set(where)
    with session(replace(known.reading, **reading), Where(**where), local) as here:
        return assign(here, known, labels, output).labels()
