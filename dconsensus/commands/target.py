"""A consensus as far as new items need it, and the reading of those items in the way that its own were read."""

import logging
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from ..core.placer import Placer
from ..errors import InputError, NoSuchColumn
from ..io.matrix import Matrix, with_inputs
from ..io.meaning.matching import order_by_name, order_of
from ..io.storage import groups, tables
from ..io.storage.locations import Location
from ..options import group as group_of
from ..options.reading import ReadOptions
from ..output.columns import ClusterNames
from .session import Session, input_locations

log = logging.getLogger("dconsensus")
_SHAPE_OPTIONS = ("columns", "id_column", "transpose", "layout", "long", "repeated", "absent")


class Target(NamedTuple):
    placer: Placer
    labels: list[Any] | None  # per input, the names of the placer's labels, unless they are numbers or hashed
    inputs: list[str]
    named: bool  # whether the inputs' names are the user's
    reading: ReadOptions
    clusters: int
    fit: str | None  # as in `Matrix`
    cluster_names: ClusterNames = None


def how_it_was_read(matrix: Matrix, reading: ReadOptions) -> dict[str, Any]:
    """The options that new items get too. The dialect of a file is detected anew."""
    return {name: getattr(reading, name) for name in ("missing", "noise", *_SHAPE_OPTIONS)} | (matrix.marks or {})


def refuse_to_place() -> Target:
    raise InputError(
        "assign places items by their labels, and this result came from pairs. Run it again with --ids-from."
    )


def stored_target(location: Location) -> Target:
    from ..io.storage import placers

    if location.suffix in tables.TABLES:
        raise InputError(f"{location} is a table, which lacks the counts that assign needs. Write OUT.zarr instead.")
    group = groups.open_group(location, "result")
    if group.attrs.get("pairs"):
        refuse_to_place()
    if placers.NAME not in group:
        raise InputError(
            f"{location} was written by dconsensus {group.attrs['dconsensus_version']}, and lacks the counts that "
            "assign needs. Run its job again to get one."
        )
    placer, labels, facts = placers.read_placer(group, location)
    reading = group_of(ReadOptions, facts | {"storage_options": location.options})
    inputs = group.attrs["inputs"]["name"]
    clusters = group.attrs["n_clusters"]
    return Target(
        placer, labels, inputs, facts["named"], reading, clusters, facts.get("fit"), group.attrs.get("cluster_names")
    )


def _readings(target: Target, given: dict[str, Any]) -> list[ReadOptions]:
    """As the result's own input was read; and as it comes, for new items that have another shape."""
    asked = group_of(ReadOptions, given)
    marks = {"missing": target.reading.missing, "noise": target.reading.noise}
    for name, other in [("missing", "noise"), ("noise", "missing")]:
        if name in given:
            marks[name] = getattr(asked, name)
        elif other in given:
            marks[name] = [mark for mark in marks[name] if mark not in getattr(asked, other)]
    plain = replace(asked, **marks)
    remembered = {name: getattr(target.reading, name) for name in _SHAPE_OPTIONS if name not in given}
    with suppress(InputError):  # what is given may not go with what is remembered
        if (alike := replace(plain, **remembered)) != plain:
            return [alike, plain]
    return [plain]


def _open_in_order(session: Session, target: Target, source: Any, reading: ReadOptions, has_columns: bool) -> Matrix:
    locations = input_locations(session, source)
    if len(locations) == 1 and not locations[0].over_http and groups.stamp(locations[0]).get("kind") == "store":
        reading = ReadOptions(columns=reading.columns if has_columns else None, storage_options=reading.storage_options)
    new = None
    if target.named and len(locations) <= 1 and not has_columns and not isinstance(source, list | tuple):
        with suppress(NoSuchColumn):  # few new items could make an input look like ids or measurements
            new = session.open(source, replace(reading, columns=target.inputs), notify=False)
    new = new or session.open(source, reading, notify=False)
    if new.fit and target.fit and new.fit != target.fit:
        raise InputError(
            "the new labels come from other fits than the result's did, so equal labels do not mean the same. "
            "Label the new features with `dconsensus ensemble NEW --like STORE.zarr`, or like= in Python."
        )
    wanted, found = ({name.strip() for name in names} for names in (target.inputs, new.names))
    # Columns that the user lists, and files that are named anew, are in the user's order.
    is_listed = (has_columns or len(locations) > 1) and not wanted & found
    if wanted == found or (target.named and new.named and not is_listed):
        order = order_by_name(target.inputs, new.names, "input", "the new items")
    else:
        ours = target.inputs if target.named else len(target.inputs)
        order = order_of(
            ours, new.names if new.named and not target.named else len(new.names), "input", "the new items"
        )
    session.notify(new)
    return with_inputs(new, order)


def open_new_items(session: Session, target: Target, source: Any, given: dict[str, Any]) -> Matrix:
    """With their inputs in the target's order. `given` holds the options for reading that the user has set."""
    first, *others = _readings(target, given | {"storage_options": session.reading.storage_options})
    try:
        return _open_in_order(session, target, source, first, "columns" in given)
    except InputError as error:
        for reading in others:
            with suppress(InputError):
                return _open_in_order(session, target, source, reading, "columns" in given)
        raise error


def placer_for(new: Matrix, target: Target) -> Placer:
    """In the codes of the new items."""
    profiles = target.placer.profiles
    if target.labels is None and new.labels is None:
        return target.placer
    from ..io.meaning.names import codes_of

    values = codes_of(profiles.start, profiles.values, target.labels, new.labels)
    return target.placer._replace(profiles=profiles._replace(values=values))
