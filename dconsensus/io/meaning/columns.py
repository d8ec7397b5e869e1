"""Which column holds the ids, and which hold clusterings."""

import re
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ...options import Reading
from .marks import MISSING_WORDS

_ID_NAME = re.compile(
    r"(|unnamed: 0|_*index(_level_0__)?|.*[ ._-]id|id|item|key|barcodes?|cell(id)?|node|name|row\.?names?)", re.I
)
_COUNT_NAME = re.compile(r"n(count|feature|umi|gene)|n_(genes|counts)|total_counts|pct_|percent", re.I)


class Profile(NamedTuple):
    """What the first rows of a column look like."""

    filled: int
    distinct: int
    numeric: bool
    fractional: bool
    precise: bool  # some value has three decimals or more
    numbered: bool  # whole numbers that run from 0 or 1 with few gaps, as cluster numbers do


def as_text(column: Any) -> Any:
    """Any flat Arrow column as one string array, with nulls as empty cells."""
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    text = column if column.type == pa.string() else column.cast(pa.string())
    return text.fill_null("") if text.null_count else text


def _profile(column: Any) -> Profile:
    counts = pc.value_counts(pc.utf8_trim_whitespace(as_text(column)))
    words = counts.field("values").to_pylist()
    filled = sum(n for word, n in zip(words, counts.field("counts").to_pylist()) if word not in MISSING_WORDS)
    words = [word for word in words if word not in MISSING_WORDS]
    try:
        numbers = [float(word.replace(",", ".")) for word in words]
    except ValueError:
        return Profile(filled, len(words), False, False, False, False)
    fractions = [word for word, number in zip(words, numbers) if not number.is_integer()]
    numbered = bool(numbers) and not fractions and -1 <= min(numbers) <= 1 and max(numbers) <= 1.5 * len(numbers)
    precise = any(re.search(r"[.,]\d{3}", word) for word in fractions)
    return Profile(filled, len(words), True, bool(fractions), precise, numbered)


def listed(names: list[str], most: int = 12) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def select(names: list[str], patterns: list[str], source: str) -> list[int]:
    """The columns that the patterns name, in the patterns' order. A name beats its meaning as a glob."""
    chosen: dict[int, None] = {}
    for pattern in patterns:
        found = [j for j, name in enumerate(names) if name == pattern]
        found = found or [j for j, name in enumerate(names) if fnmatchcase(name, pattern)]
        if not found:
            raise InputError(f"{source}: no column matches {pattern!r}. The columns are: {listed(names, 200)}.")
        chosen |= dict.fromkeys(found)
    return list(chosen)


class Choice(NamedTuple):
    ids: int | None
    inputs: list[int]
    notices: list[str]


def _guess_ids(sample: Any, names: list[str], named: bool, profiles: dict[int, Profile], joining: bool) -> int | None:
    rows, first = sample.num_rows, profiles.get(0)
    if len(names) < 2 or first is None:
        return None
    unique = [j for j, profile in profiles.items() if profile.distinct == rows]
    if len(names) == 2 and unique == [1]:  # the label may come first, as the name of one of its items
        labels, items = (set(as_text(column).to_pylist()) for column in sample.columns)
        among = not first.numeric and 2 * len(labels & items) > len(labels)
        if among or (named and _ID_NAME.fullmatch(names[1])) or (joining and first.distinct < 0.7 * rows):
            return 1
    if joining or (named and _ID_NAME.fullmatch(names[0]) and (first.distinct > 0.6 * rows or len(names[0]) < 3)):
        return 0
    if elsewhere := [j for j in unique if named and _ID_NAME.fullmatch(names[j])]:
        return elsewhere[0]
    if len(unique) == len(profiles) and len({profile.numeric for profile in profiles.values()}) == 1:
        return None  # every input keeps every item alone
    if first.fractional:
        return None
    others = [profile for j, profile in profiles.items() if j]
    if first.numeric:
        return 0 if 0 in unique and rows >= 8 and any(2 * p.distinct <= rows for p in others) else None
    if 0 in unique:
        return 0 if named or rows >= 8 or all(p.numeric for p in others) else None
    return 0 if first.distinct > 0.9 * rows and all(p.distinct < 0.6 * rows for p in others) else None


def _doubt(name: str, profile: Profile) -> str | None:
    """Why a column may be no clustering."""
    if profile.fractional and (profile.precise or profile.distinct > min(200, max(4, 0.3 * profile.filled))):
        return "fractions"
    if profile.numeric and _COUNT_NAME.match(name) and profile.distinct > min(20, 0.5 * profile.filled):
        return "counts"
    if profile.filled >= 20 and profile.distinct >= 0.8 * profile.filled:
        return "different"
    return None


def choose(
    sample: Any,
    names: list[str],
    named: bool,
    reading: Reading,
    source: str,
    ids: int | None,
    guess: bool,
    joining: bool,
) -> Choice:
    """Decide from the first rows. `ids` is the id column if the format marks one; `guess` allows looking for one."""
    flat = [j for j, column in enumerate(sample.columns) if not pa.types.is_nested(column.type)]
    wanted = select(names, reading.columns, source) if reading.columns is not None else None
    if reading.layout == "label-first":
        if len(names) != 2:
            raise InputError(f"{source}: --layout label-first needs two columns, but there are {len(names)}.")
        ids = 1
    if reading.id_column is not None:
        guess, ids = False, None
        if reading.id_column in names:
            ids = names.index(reading.id_column)
        elif reading.id_column.lower() not in ("", "none"):
            raise InputError(
                f"{source}: there is no column {reading.id_column!r}. The columns are: {listed(names, 200)}."
            )
    profiles = {j: _profile(sample.column(j)) for j in flat}
    if ids is None and guess:
        ids = _guess_ids(sample, names, named, profiles, joining)
        if ids is not None and wanted and names[ids] in reading.columns:
            ids = None
    inputs = [j for j in (range(len(names)) if wanted is None else wanted) if j != ids]
    if nested := [names[j] for j in inputs if j not in flat and wanted]:
        raise InputError(f"{source}: {listed(nested)} holds lists or records, not labels.")
    notices = []
    if ids is not None and guess and not named and profiles[ids].numeric and not joining:
        notices.append(
            f"{source}: column {ids} is all different and is taken as ids; if it is not, give --id-column none"
        )
    if wanted is None:
        doubts = {j: _doubt(names[j], profiles[j]) if j in flat else "nested" for j in inputs}
        # Fine clusterings are nearly all different too. They are numbered, or nameless, or the only kind present.
        fine = [j for j in inputs if doubts[j] == "different"]
        if named and None in doubts.values():
            fine = [j for j in fine if profiles[j].numbered]
        if fine:
            notices.append(
                f"{source}: nearly all labels differ in {listed([names[j] for j in fine])}; "
                "if those are measurements, choose the clusterings with --columns"
            )
        out = [j for j in inputs if doubts[j] and j not in fine]
        if out and len(out) == len(inputs):
            raise InputError(
                f"{source}: every column looks like measurements, not labels. To use them anyway, give --columns '*'."
            )
        if out:
            notices.append(
                f"{source}: left out as measurements or ids: {listed([names[j] for j in out])} (see --columns)"
            )
        inputs = [j for j in inputs if j not in out]
    if not inputs:
        raise InputError(f"{source}: no column of labels is left beside the ids.")
    return Choice(ids, inputs, notices)
