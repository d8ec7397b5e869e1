"""What the ids of large tables show: the same notices and refusals as for small ones, from counts and a few ids."""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from ..engine.scratch import Call
from ..io.meaning import join, long, repeats
from ..io.meaning.coding import total_notices
from ..io.meaning.matching import Counting, Numbering
from ..io.storage.locations import Location
from .match import Matched, Repeat, text_in
from .read import Chunk

COMPARED_SOURCES = 4


class ReadRows(NamedTuple):
    """All chunks, in the order of their places."""

    chunks: list[Chunk]
    folder: Location
    sources: list[str]
    widths: list[int]  # the inputs of each

    def of(self, source: int) -> list[Chunk]:
        return [chunk for chunk in self.chunks if chunk.source == source]

    @property
    def sizes(self) -> list[int]:
        sources, rows = [chunk.source for chunk in self.chunks], [chunk.rows for chunk in self.chunks]
        return np.bincount(np.array(sources, int), rows, len(self.sources)).astype(np.int64).tolist()

    def at(self, place: int) -> tuple[str, int, str]:
        """A row's source, its number there, and its id."""
        chunk = self.chunks[bisect_right(self.chunks, place, key=lambda chunk: chunk.place) - 1]
        before = sum(own.rows for own in self.of(chunk.source) if own.place < chunk.place)
        name = text_in(chunk, self.folder)[place - chunk.place].as_py()
        return self.sources[chunk.source], before + place - chunk.place, name

    def numberings(self) -> list[Numbering | None]:
        def numbering(chunks: list[Chunk]) -> Numbering | None:
            counting = Counting.joined((Counting(*own.counting) if own.counting else None, own.rows) for own in chunks)
            return counting.numbering(sum(own.rows for own in chunks)) if counting else None

        return [numbering(self.of(source)) for source in range(len(self.sources))]

    def examples(self, source: int) -> tuple[list[str], list[str]]:
        """As `unshared_id_notices` takes them, from the first rows."""

        def first_ids(source: int) -> list[str]:
            return text_in(self.of(source)[0], self.folder)[: join.COMPARED_IDS].to_pylist()

        ours = first_ids(source)
        others = [other for other in range(len(self.sources)) if other != source][:COMPARED_SOURCES]
        theirs = [name for other in others for name in first_ids(other)]
        both = set(ours) & set(theirs)
        return [name for name in ours if name not in both], [name for name in theirs if name not in both]


def _refuse_repeats(rows: ReadRows, matched: Matched, long_inputs: list[str] | None) -> None:
    if long_inputs and matched.first_conflict != Repeat():
        source, _, name = rows.at(matched.first_conflict.place)
        raise long.two_labels(source, name, long_inputs[matched.first_conflict.column])
    counts = zip(matched.first_repeat, matched.repeats, rows.sizes)
    too_many = [first for first, count, size in counts if count > repeats.MOST_REPEATS * size]
    for repeat in [] if long_inputs else [matched.first_conflict, *too_many]:
        if repeat != Repeat():
            source, later, name = rows.at(repeat.place)
            raise repeats.repeated_id(
                source, name, rows.at(repeat.earlier)[1], later, bool(too_many), rows.widths[rows.sources.index(source)]
            )


def check_ids(
    call: Call,
    matched: Matched,
    rows: ReadRows,
    short_names: list[str] | None,
    long_inputs: list[str] | None,
    rule: str,
) -> list[str]:
    """Returns the notices. Several sources have `short_names`, and `rule` is that of `--repeated`."""
    if rule == "error":
        _refuse_repeats(rows, matched, long_inputs)
    notices = []
    for number, source in enumerate([] if long_inputs else rows.sources):
        last = rows.of(number)[-1]
        notices += [repeats.repeat_notice(source, int(matched.repeats[number]))] * bool(matched.repeats[number])
        notices += total_notices(rows.at(last.place + last.rows - 1)[2], source)
    if short_names:
        listed = (np.array(rows.sizes) - matched.repeats).tolist()
        notices += join.unshared_id_notices(short_names, listed, matched.shared.tolist(), rows.examples, are_all=False)
    return notices
