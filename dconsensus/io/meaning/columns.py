"""Which columns hold clusterings, and which hold measurements, names or other facts about the items."""

import re

import numpy as np

from ...errors import InputError
from .head import Head, agreement, is_id_name, is_label_name, pairs_among
from .ids import ENOUGH_ROWS, is_row_number
from .selection import columns_flag, listed

FINE_ROWS, FINE_SHARE = 20, 0.8  # a column is *fine* if, of at least so many cells, this share differ
HASH_DIGITS = 17  # more than a count or a time has
COMPARED = 64  # columns at most, with their ids or with other files
_COUNT_NAME = re.compile(r"n(count|feature|umi|gene)|n_(genes|counts)|total_counts|pct_|percent", re.I)
_MEASURE_NAME = re.compile(
    r"(.*[ ._-])?(flow|size|score|confidence|depth|coverage|length|len|count|weight|degree|rank|prob(ability)?)", re.I
)
_STATUS_NAME = re.compile(r"(.*[ ._-])?(status|flag|qc|filter(ed)?|pass(ed)?|droplet.?type)|is[ ._-].*", re.I)
_STATUSES = {
    *("true", "false", "yes", "no", "pass", "fail", "ok", "singlet", "doublet", "multiplet", "negative"),
    *("assigned", "unassigned", "ambiguous", "core", "border", "noise", "outlier", "inlier"),
}
FEW_STATUSES = 5


def _measured(head: Head, inputs: list[int]) -> dict[int, str]:
    fractions = head.fractional & (head.precise | (head.distinct > np.clip(0.3 * head.filled, 4, 200)))
    counts = head.numeric & (head.distinct > np.minimum(20, 0.5 * head.filled))
    measures = [j for j in inputs if head.table.named and head.numeric[j] and _MEASURE_NAME.fullmatch(head.names[j])]
    if measures and not any(is_label_name(head.names[j]) for j in set(inputs) - set(measures)):
        measures = []
    return (
        dict.fromkeys(measures, "its name is that of a measurement")
        | {j: "its name is that of a count" for j in inputs if counts[j] and _COUNT_NAME.match(head.names[j])}
        | {j: "it holds fractions" for j in inputs if fractions[j]}
        | {j: "it holds lists or records" for j in inputs if head.nested[j]}
    )


def _stem(name: str) -> str:
    return re.sub(r"[\d._ -]+", "", name)


def _called_like(head: Head, j: int, stems: set[str]) -> bool:
    """Whether its name is that of a clustering, or differs only by a number from one with these stems."""
    name = head.names[j]
    return head.table.named and (is_label_name(name) or (_stem(name) in stems and bool(re.search(r"\d", name))))


def _refines(head: Head, j: int, coarse: list[int]) -> bool:
    """Whether the few pairs that column j joins are nearly all joined by another column, far beyond chance."""
    own = head.codes[j] >= 0
    pairs = pairs_among(head.codes[j][own])
    fine = head.codes[j][own].astype(np.int64) << 32
    for other in (head.codes[c][own] + 1 for c in coarse[:8]):
        chance = pairs_among(other) / max(1, len(other) * (len(other) - 1) // 2)
        if pairs_among(fine | other) >= 0.8 * pairs and chance ** (0.8 * pairs) < 1e-4:
            return True
    return False


def _names_clusters(head: Head, j: int, inputs: list[int]) -> bool:
    """Whether a column is no measurement: by its name, as it holds hashes, or as it is the only one and is text."""
    if head.table.named and is_label_name(head.names[j]):
        return True
    if not head.numeric[j]:
        return len(inputs) == 1
    digits = [len(head.words[code]) for code in head.codes[j] if code >= 0]
    return bool(not head.fractional[j] and np.median(digits) >= HASH_DIGITS)


def _names_and_ids(head: Head, inputs: list[int]) -> tuple[dict[int, str], list[int]]:
    """Columns whose values nearly all differ: those that are left out, and those that stay although unsure.

    Fine clusterings look so too. They are numbered, or labelled by members' ids, or called like the others, or agree
    with them.
    """
    table = head.table
    filled = head.filled
    distinct = head.distinct
    fine = (filled >= FINE_ROWS) & (distinct >= FINE_SHARE * filled)
    lone = (distinct == filled) & (filled >= ENOUGH_ROWS) & (table.guess_ids or table.named)
    doubted = [j for j in inputs if fine[j] or lone[j]]
    if len(inputs) == 1 and doubted and _names_clusters(head, inputs[0], inputs):
        return {}, []
    members = {
        j for j in doubted[:COMPARED] if head.ids is not None and not head.unique[j] and head.names_members(j, head.ids)
    }
    sure = [j for j in inputs if (filled[j] and not (fine[j] or lone[j])) or j in members]
    stems = {_stem(head.names[j]) for j in sure}
    out = {}
    unsure = []
    for j in doubted:
        if j in members or (_called_like(head, j, stems) and sure):
            continue
        numbering = head.unique[j] and table.named and (is_row_number(head, j) or is_id_name(head.names[j]))
        if not table.named and head.counting[j] and head.ids is not None and j < head.ids:
            numbering = True
        if sure and numbering:
            out[j] = "it names or numbers the rows"
        elif sure and not head.numbered[j] and (table.named or (lone[j] and not head.numeric[j])):
            if not _refines(head, j, sure):
                out[j] = "its values nearly all differ"
        elif fine[j] and not _names_clusters(head, j, inputs):
            unsure.append(j)
    return out, unsure


def _attributes(head: Head, inputs: list[int], siblings: list[Head]) -> dict[int, str]:
    """What is the same for each item in every file, while other columns change, is a fact about the items."""
    alike = [other for other in siblings if other.names == head.names and other.ids == head.ids]
    if head.ids is None or not alike or not 1 < len(inputs) <= COMPARED:
        return {}
    rows = [head.rows_in(head.ids, other, head.ids) for other in alike]

    def is_constant(j: int) -> bool:
        ours = head.text(j)[: head.rows]
        return all(ours.filter(at >= 0).equals(other.text(j).take(at[at >= 0])) for other, at in zip(alike, rows))

    constant = [j for j in inputs if is_constant(j)] if sum((at >= 0).sum() for at in rows) >= ENOUGH_ROWS else []
    changing = [j for j in inputs if j not in constant]
    if not changing:  # the runs agree fully, and only names can tell
        changing = [j for j in inputs if head.table.named and is_label_name(head.names[j])]
    stems = {_stem(head.names[j]) for j in changing}
    called = any(is_label_name(head.names[j]) for j in changing)
    return {
        j: "it is the same in every file" if head.filled[j] else "it is empty"
        for j in constant
        if changing and not _called_like(head, j, stems)
        and (called or max(agreement(head.codes[j], head.codes[c]) for c in changing) < 0.3)
    }  # fmt: skip


def _status_notices(head: Head, inputs: list[int]) -> list[str]:
    """Where most columns are such, they are the answers to questions, and are meant."""

    def is_status(j: int) -> bool:
        words = {head.words[code].lower() for code in np.unique(head.codes[j]) if code >= 0}
        return bool(words) and (words <= _STATUSES or bool(_STATUS_NAME.fullmatch(head.names[j])))

    found = [j for j in inputs[:COMPARED] if 1 < head.distinct[j] <= FEW_STATUSES and is_status(j)]
    others = [head.names[j] for j in inputs if j not in found]
    if not found or len(found) > len(others) or len(inputs) > COMPARED:
        return []
    return [
        f"{head.source}: {listed([head.names[j] for j in found])} looks like a status and no clustering, but votes. "
        f"To leave it out, give {columns_flag(others)}"
    ]


def leave_out(head: Head, inputs: list[int], siblings: list[Head], joining: bool) -> tuple[dict[int, str], list[str]]:
    """Which of these columns are no clusterings, each with the reason; and notices."""
    out = _measured(head, inputs)
    partitions = [j for j in head.table.partition_keys if j in inputs and not is_label_name(head.names[j])]
    if set(inputs) - set(partitions) - set(out):
        out |= dict.fromkeys(partitions, "the folder is partitioned by it")
    names, unsure = _names_and_ids(head, [j for j in inputs if j not in out])
    out |= names
    out |= _attributes(head, [j for j in inputs if j not in out], siblings)
    if out and len(out) == len(inputs):
        raise InputError(
            f"{head.source}: every column looks like measurements, not labels. To use them anyway, give --columns '*'. "
            + ("Else cluster each file first." if joining else "To cluster them, use `dconsensus ensemble`.")
        )
    notices = []
    if doubted := [head.names[j] for j in unsure if j not in out]:
        notices.append(
            f"{head.source}: nearly all labels differ in {listed(doubted)}; if those are measurements, "
            "choose the clusterings with --columns"
        )
    notices += _status_notices(head, [j for j in inputs if j not in out])
    if keys := [head.names[j] for j in partitions if j in out]:
        notices.append(f"{head.source}: left out, as the folder is partitioned by it: {listed(keys)} (see --columns)")
    others = (j for j in sorted(out) if head.names[j] not in keys)
    if left := [head.names[j] or "(unnamed)" for j in others if head.names[j] or not head.counting[j]]:
        notices.append(f"{head.source}: left out as measurements or ids: {listed(left)} (see --columns)")
    return out, notices
