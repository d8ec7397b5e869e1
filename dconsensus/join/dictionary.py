"""The names behind hashed codes, while they are few. With them, the joined matrix gets small codes after all."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..io.ids import as_arrow
from ..io.meaning.coding import Coder
from ..io.storage.spool import buffers, from_buffers
from ..kernels import strings
from ..kernels.codes import FIRST, recode
from ..kernels.hashing import scramble
from ..kernels.joining import items_of

NAME_BYTES = 64  # on average, if all the room for names is used


class Dictionary(NamedTuple):
    """Distinct labels, in the order of their arrival."""

    owner: np.ndarray  # a number that stands for the input
    code: np.ndarray
    letters: np.ndarray
    ends: np.ndarray

    @property
    def names(self) -> Any:
        return from_buffers(self.letters, self.ends)

    def at(self, rows: np.ndarray) -> "Dictionary":
        return _dictionary(self.owner[rows], self.code[rows], self.names.take(as_arrow(rows)))


def _dictionary(owner: np.ndarray, code: np.ndarray, names: Any) -> Dictionary:
    letters, ends = buffers(names.cast(pa.string()))
    return Dictionary(owner, code, letters[ends[0] : ends[-1]].copy(), (ends - ends[0]).astype(np.int64))


def _first_rows(values: np.ndarray) -> np.ndarray:
    dense, labels = recode(values)
    first = np.empty(FIRST + len(labels), np.int64)
    first[dense[::-1]] = np.arange(len(values))[::-1]
    return first[FIRST:]


def dictionary_of(column: Any, codes: np.ndarray, owner: Any, decimal: str, most: int) -> Dictionary | None:
    """Of an Arrow column with these codes; None if it has over `most` labels. `owner` may differ from row to row."""
    values = codes if np.isscalar(owner) else np.where(codes < FIRST, 0, scramble(owner + codes, 0))
    if len(values) > 2 * most and len(recode(values[: most * 3 // 2])[1]) > most:
        return None
    rows = _first_rows(values)
    if len(rows) > most:
        return None
    coder = Coder(strings.vocabulary({}), "", decimal)
    spelled = coder.code(column.take(as_arrow(rows))) - FIRST if len(rows) else rows
    owners = np.broadcast_to(owner, len(codes))[rows].astype(np.uint64)
    return _dictionary(owners, codes[rows].astype(np.uint64), coder.names().take(as_arrow(spelled)))


def merged(parts: list[Dictionary | None], most: int) -> Dictionary | None:
    known = [part for part in parts if part is not None]
    if len(known) < len(parts):
        return None
    if not known:
        return Dictionary(np.empty(0, np.uint64), np.empty(0, np.uint64), np.empty(0, np.uint8), np.zeros(1, np.int64))
    owner, code, letters, ends = zip(*known)
    lengths = np.concatenate([[0], *map(np.diff, ends)])
    whole = Dictionary(np.concatenate(owner), np.concatenate(code), np.concatenate(letters), np.cumsum(lengths))
    first, _ = items_of(np.stack([scramble(scramble(whole.owner, 0) + whole.code, 0), whole.code], axis=1))
    is_small = len(first) <= most and np.diff(whole.ends)[first].sum() <= NAME_BYTES * most
    return whole.at(first) if is_small else None


def by_owner(dictionary: Dictionary, owners: np.ndarray) -> tuple[list[np.ndarray], list[Any]]:
    """For each of these owners, its codes and their names."""
    order = np.argsort(dictionary.owner, kind="stable")
    ordered = dictionary.at(order)
    edges = zip(*(ordered.owner.searchsorted(owners, side).tolist() for side in ("left", "right")))
    found = [(ordered.code[lo:hi], from_buffers(ordered.letters, ordered.ends[lo : hi + 1])) for lo, hi in edges]
    return [codes for codes, _ in found], [own for _, own in found]
