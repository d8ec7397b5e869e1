"""The group `assign` of a Zarr result: the contingency table with which new items are placed."""

from itertools import pairwise
from typing import Any

import numpy as np

from ...core.placer import Placer
from ...core.profiles import Profiles
from ...kernels.codes import FIRST
from ...kernels.crosstab import Contingency
from ..matrix import read_chunks
from . import groups
from .locations import Location
from .results import LOST, OutputGroup
from .store import stored_text, write_text

NAME = "assign"
CHUNK = 1 << 20


def write_placer(output: OutputGroup, placer: Placer, reading: dict[str, Any]) -> None:
    """`reading` says how new items are to be read."""
    counts, start, values, weight, label_weight = placer.profiles
    rule = {"rule": placer.rule, "threshold": placer.threshold, "forced": bool(placer.forced), "adopts": placer.adopts}
    output.location.attempt(lambda: output.group.create_group(NAME, attributes=rule | reading, overwrite=True))
    arrays = {**counts._asdict(), "start": start, "values": values.view(np.int64), "weight": weight}
    for name, array in (
        arrays | {"cluster": placer.cluster} | ({} if label_weight is None else {"worth": label_weight})
    ).items():
        lost = np.iinfo(np.int64).min if name == "values" else LOST
        kind = "f8" if name == "worth" else "i8"
        output.add(f"{NAME}/{name}", array.shape, (CHUNK,), kind, lost)
        output.put(f"{NAME}/{name}", 0, array)


def write_names(output: OutputGroup, names: list[Any]) -> None:
    """For inputs whose labels are not the numbers behind their codes."""
    write_text(output.group[NAME], "label_names", names)


def read_placer(group: Any, location: Location) -> tuple[Placer, list[Any] | None, dict[str, Any]]:
    """The placer, the names of its labels if they are not numbers, and how new items are to be read."""
    own = group[NAME]

    def read(name: str) -> np.ndarray:
        return read_chunks(array := groups.member(own, name, location), slice(None), location, array.fill_value)

    counts = Contingency(read("first"), read("label").astype(np.uint32), read("count"), read("size"))
    start = read("start")
    attributes = dict(own.attrs)
    names = None
    label_weight = read("worth") if attributes["rule"] == "tree" else None
    profiles = Profiles(counts, start, read("values").view(np.uint64), read("weight"), label_weight)
    if attributes["has_names"]:
        text = stored_text(own, "label_names", location)
        names = [text.read(*span) for span in pairwise((start - FIRST * np.arange(len(start))).tolist())]
    p, q = attributes["threshold"]
    adopts = attributes.get("adopts", False)
    return (
        Placer(
            profiles,
            read("cluster"),
            attributes["rule"],
            (p, q),
            attributes["forced"],
            adopts,
            attributes.get("rejects", False),
        ),
        names,
        attributes,
    )
