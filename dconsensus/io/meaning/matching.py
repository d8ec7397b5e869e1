"""The one rule by which rows, inputs, features and weights of two sides are matched.

Names decide where both sides have them. Numbers that only count the rows give way to real ids, and counting from 0
does not overlap with counting from 1. Where one side has no names, position decides, and a note says so.
"""

import logging
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...options.search import SearchOptions
from ..ids import spans, text_of
from ..matrix import Matrix
from .selection import listed

log = logging.getLogger("dconsensus")

SPAN_ROWS = 1 << 18  # the most ids that are read at a time


def spans_of(*matrices: Matrix) -> list[tuple[int, int]]:
    """For reading the same rows of each."""
    most = min([SPAN_ROWS, *(matrix.ids.step for matrix in matrices if matrix.ids)])
    return spans(None, 0, matrices[0].cells.shape[0], most)


def ids_of(matrix: Matrix, lo: int, hi: int) -> Any:
    import pyarrow.compute as pc

    return pc.utf8_ltrim(text_of(matrix.ids, lo, hi), "'")  # our own tables guard ids against spreadsheets


class Numbering(NamedTuple):
    """Of ids that are all whole numbers."""

    least: int
    most: int
    is_full: bool  # whether they count all rows, from 0 or from 1,
    is_in_order: bool  # and do so in order


class Counting(NamedTuple):
    """Likewise of some rows: the least and the most, and those of each id less its row."""

    least: int
    most: int
    least_offset: int
    most_offset: int

    @staticmethod
    def joined(parts: Iterable[tuple["Counting | None", int]]) -> "Counting | None":
        """Of parts that follow each other, each with its number of rows."""
        moved = []
        before = 0
        for own, rows in parts:
            if own is None:
                return None
            moved.append((own.least, own.most, own.least_offset - before, own.most_offset - before))
            before += rows
        return Counting(*(end(values) for end, values in zip((min, max, min, max), zip(*moved))))

    def numbering(self, items: int) -> Numbering:
        is_full = self.least <= 1 and self.most - self.least + 1 == items
        return Numbering(self.least, self.most, is_full, is_full and self.least_offset == self.most_offset)


def counting_in(ids: Any) -> Counting | None:
    """Of an Arrow column of text or of integers."""
    import pyarrow as pa
    import pyarrow.compute as pc

    from .head import as_numbers

    if not pa.types.is_integer(ids.type):
        for some in (ids[:8], ids):
            if not pc.all(pc.match_substring_regex(some, r"^(0|[1-9]\d{0,17})$")).as_py():
                return None
    whole = ids.cast(pa.int64(), safe=False)
    numbers = as_numbers(whole.combine_chunks() if isinstance(whole, pa.ChunkedArray) else whole)
    offsets = numbers - np.arange(len(numbers))
    counting = Counting(int(numbers.min()), int(numbers.max()), int(offsets.min()), int(offsets.max()))
    return counting if 0 <= counting.least <= counting.most < 10**18 else None


def numbering_of(matrix: Matrix) -> Numbering | None:
    items = matrix.cells.shape[0]
    if matrix.ids is None:
        return Numbering(0, items - 1, True, True)
    counting = Counting.joined((counting_in(ids_of(matrix, lo, hi)), hi - lo) for lo, hi in spans_of(matrix))
    return counting and counting.numbering(items)


def have_the_same_ids(a: Matrix, b: Matrix) -> bool:
    """And in the same order."""
    alike = a.cells.shape[0] == b.cells.shape[0]
    return alike and all(ids_of(a, *span).equals(ids_of(b, *span)) for span in spans_of(a, b))


class Side(NamedTuple):
    name: str
    matrix: Matrix
    numbers_its_rows: bool = False  # whether it has no ids, but is known by its row numbers, as our outputs are


def _by_position(a: Side, b: Side, why: str) -> bool:
    sizes = a.matrix.cells.shape[0], b.matrix.cells.shape[0]
    if sizes[0] != sizes[1]:
        raise InputError(f"{a.name} has {sizes[0]:,} items and {b.name} has {sizes[1]:,}, and {why} to join them by.")
    has_columns = any(role.role == "left out" for side in (a, b) for role in side.matrix.roles)
    advice = "; if some columns hold ids, name them with --id-column" * has_columns
    is_plain = not any(side.matrix.ids or side.matrix.named for side in (a, b))
    log.log(logging.INFO if is_plain else logging.WARNING, "%s, so the items are matched by position%s", why, advice)
    return False


def are_joined_by_id(a: Side, b: Side) -> bool:
    """Else row i of one is row i of the other."""
    if not (a.matrix.ids or b.matrix.ids):
        return _by_position(a, b, "there are no ids")
    if a.matrix.ids and b.matrix.ids and have_the_same_ids(a.matrix, b.matrix):
        return False
    numberings = numbering_of(a.matrix), numbering_of(b.matrix)
    equally_many = a.matrix.cells.shape[0] == b.matrix.cells.shape[0]
    for (side, own), (other, theirs) in permutations(zip((a, b), numberings)):
        if own is None or not own.is_in_order:
            continue
        if side.matrix.ids is None:
            are_its_rows = theirs is not None and theirs.most <= own.most
            if are_its_rows and (side.numbers_its_rows or not equally_many):
                if not side.numbers_its_rows:
                    log.warning("%s has no ids, so those of %s are taken as its rows, from 0", side.name, other.name)
                return not have_the_same_ids(side.matrix, other.matrix)
            if not (side.numbers_its_rows and theirs and theirs.is_full):
                return _by_position(a, b, f"{side.name} has no ids")
        elif other.matrix.ids and (theirs is None or theirs.least > own.most) and equally_many:
            return _by_position(a, b, f"{side.name} only numbers its rows, and has no ids")
    first, second = numberings
    if first and second and first.is_full and second.is_full and first.least != second.least:
        if first.is_in_order and second.is_in_order and equally_many:
            return _by_position(a, b, "one side counts its rows from 0 and the other from 1")
        if equally_many or first.most != second.most:
            raise InputError(
                f"the ids of {a.name} count from {first.least} and those of {b.name} from {second.least}, so they "
                "may be one apart. Number both alike."
            )
    return True


def order_by_name(wanted: list[str], given: list[str], what: str, whose: str) -> list[int]:
    """Where each of the `wanted` names stands among the `given` ones, which may be more."""
    wanted, given = ([name.strip() for name in names] for names in (wanted, given))
    if wanted == given:
        return list(range(len(wanted)))
    counts = Counter(given)
    if lacking := [name for name in wanted if name not in counts]:
        raise InputError(f"{whose} lack the {what} {listed(lacking, 5)}. They have: {listed(given, 8)}.")
    if twice := [name for name, count in Counter(wanted).items() if count > 1 or counts[name] > 1]:
        raise InputError(f"the {what} {twice[0]!r} comes twice, so {whose} cannot be matched by name.")
    position = {name: j for j, name in enumerate(given)}
    return [position[name] for name in wanted]


def order_of(wanted: list[str] | int, given: list[str] | int, what: str, whose: str) -> list[int]:
    """Each side is its names or, if it has none, their number."""
    if isinstance(wanted, list) and isinstance(given, list):
        return order_by_name(wanted, given, what, whose)
    needed, there = (side if isinstance(side, int) else len(side) for side in (wanted, given))
    if needed != there:
        raise InputError(f"{whose} have {there:,} {what}s, but {needed:,} are needed.")
    if isinstance(wanted, list) or isinstance(given, list):
        log.warning("only one side names its %ss, so %s are matched by position", what, whose)
    return list(range(needed))


def options_for(options: SearchOptions, matrix: Matrix) -> SearchOptions:
    """With weights that were given by name in the order of the inputs, and checked against the matrix."""
    if isinstance(options.weights, dict):
        names = list(options.weights)
        weights = list(options.weights.values())
        if matrix.named or set(names) == set(matrix.names):
            order = order_by_name(matrix.names, names, "input", "the weights")
        else:
            order = order_of(len(matrix.names), names, "input", "the weights")
        options = replace(options, weights=[weights[j] for j in order])
    options.check_shape(*matrix.cells.shape)
    return options
