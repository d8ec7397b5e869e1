"""A job with tables of pairs, or with constraints."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from ..algorithms.blocks import Best
from ..algorithms.linked import solve_linked
from ..assess import copies
from ..blockwise.job import Job
from ..blockwise.listed import Links, gather_links
from ..core.constraints import Constraints, Contradiction, Verdicts, find_contradiction
from ..core.objective import Objective, plain
from ..core.pair_inputs import PairObjective
from ..engine import budget
from ..errors import InputError
from ..io.ids import text_of
from ..io.matrix import Ids, Matrix
from ..io.meaning.pairs import IdTable
from ..io.storage.destination import PROOF
from ..join.matrix import JoinedIds
from ..join.numbering import number_items
from ..kernels.codes import FIRST
from ..options.linking import CONSTRAINTS
from ..output.notices import copy_notices
from ..output.write import Output
from ..report.text import counted
from .link_tables import LinkTables, ids_as_table, with_pairs
from .out_of_core import OutOfCore
from .request import Request
from .session import Session
from .weighing import label_distances, weights_for

SHOWN_STEPS = 20
_STEP = {"together": "--together joins", "known": "--known gives one class to"}
_AGAINST = {
    "apart": "--apart parts",
    "known": "--known gives two classes to",
    "one_per": "--one-per has one source for",
}


def _name(ids: Ids | None, row: int) -> str:
    return repr(text_of(ids, row, row + 1)[0].as_py())


def _refusal(found: Contradiction, ids: Ids | None) -> InputError:
    chain = found.chain
    shown = [_name(ids, row) for row in chain[: SHOWN_STEPS + 1]]
    if len(chain) == 1:
        return InputError(f"the constraints contradict each other: --apart parts {shown[0]} from itself.")
    steps = [f"{_STEP[option]} {a} and {b}" for option, a, b in zip(found.steps, shown, shown[1:])]
    steps += [f"and so on for {len(chain) - len(shown):,} more steps"] * (len(chain) > len(shown))
    ends = f"{_AGAINST[found.against]} {shown[0]} and {_name(ids, chain[-1])}"
    return InputError(f"the constraints contradict each other: {ends}, but {'; '.join(steps)}. Remove one of these.")


def _two_classes(verdicts: Verdicts) -> list[int]:
    rows, classes = verdicts.known[verdicts.classes >= FIRST], verdicts.classes[verdicts.classes >= FIRST]
    order = np.argsort(rows, kind="stable")
    return rows[order][1:][(np.diff(rows[order]) == 0) & (classes[order][1:] != classes[order][:-1])][:1].tolist()


def _refuse_contradictions(links: Links, ids: Ids | None) -> None:
    for option, what, rows in [
        ("--known", "classes", links.verdicts.apply(_two_classes).fetch()),
        ("--one-per", "sources", links.two_sources),
    ]:
        if rows:
            raise InputError(f"the constraints contradict each other: {option} gives {_name(ids, rows[0])} two {what}.")
    if found := links.constraints.apply(find_contradiction, links.constrained_sources).fetch():
        raise _refusal(found, ids)


def _notices(links: Links, tables: list[IdTable], columns: dict[int, int]) -> list[str]:
    notices = []
    rows = Counter[tuple[int, bool]]()
    for remark in links.remarks:
        rows[remark.table, remark.unknown_id is None] += remark.rows
    for (index, are_loops), count in rows.items():
        example = next((own.unknown_id for own in links.remarks if own.table == index and own.unknown_id), "")
        why = "pair an item with itself" if are_loops else f"have an id that no input has, such as {example!r},"
        notices.append(f"{tables[index].source}: {count:,} of its rows {why} and count for nothing")
    for index, column in columns.items():
        if count := links.repeats[column]:
            again = "repeat a pair, in either direction. Each pair counts once, with its highest score"
            notices.append(f"{tables[index].source}: {count:,} of its rows {again}")
    return notices


def _counts(constraints: Constraints) -> dict[str, int]:
    known = len(constraints.together) - constraints.given + len(constraints.lead_of_class)
    return {"together": constraints.given, "apart": len(constraints.apart), "known": known}


def _distances(job: Job, links: Links, pair_columns: list[int], known: np.ndarray | None) -> list[np.ndarray]:
    """Among the tables of pairs, and among any clusterings."""
    is_label = ~np.isin(np.arange(job.plan.inputs), pair_columns)
    among_pairs = np.where(is_label | is_label[:, None], np.nan, copies.distances_by_overlap(links.overlap))
    return [among_pairs] if known is None else [among_pairs, np.where(is_label & is_label[:, None], known, np.nan)]


class WithLinks(OutOfCore):
    """Its pieces are solved in tasks, however few its items are."""

    def __init__(
        self,
        session: Session,
        output: Output,
        labels: Matrix | None,
        given: LinkTables,
        memory: int,
        request_for: Callable[[Matrix, Callable[[], list[Fraction]]], Request],
    ) -> None:
        destination = output.destination
        folder = destination.folder if destination else session.scratch()
        self.engine = engine = session.engine_in(folder, memory, [labels] if labels else [], bool(destination))
        assert engine.folder is not None
        tables = [*([ids_as_table(labels)] if labels else []), *given.items, *given.pairs, *given.constraints]
        readers = [
            session.reader_of(engine, [own.file and own.file.location for own in table.parts[:1]]) for table in tables
        ]
        numbered = number_items(engine, tables, readers, budget.task_bytes(memory))
        matrix, pair_columns = labels, list[int]()
        if given.pairs or matrix is None:
            ids = JoinedIds(numbered.bands, engine.folder, is_shared=True)
            items = int(numbered.first_rows[-1])
            matrix, pair_columns = with_pairs(labels, given.pairs, ids, items, session.reading, engine.folder / PROOF)
        plan = session.plan(matrix, memory)
        self.job = job = session.job(engine, plan, matrix)

        columns = dict(zip((i for i, table in enumerate(tables) if table.role == "pairs"), pair_columns))
        threshold = request_for(matrix, lambda: [Fraction(1)] * plan.inputs).objective.threshold
        self.links = links = gather_links(job, numbered, [table.role for table in tables], columns, threshold)
        matrix = replace(matrix, notices=matrix.notices + _notices(links, tables, columns))
        session.notify(matrix)
        _refuse_contradictions(links, matrix.ids)

        def automatic_weights() -> list[Fraction]:
            weight = ~np.isin(np.arange(plan.inputs), pair_columns) * 1.0
            return weights_for(_distances(job, links, pair_columns, label_distances(job, weight) if labels else None))

        self.request = request = request_for(matrix, automatic_weights)
        self.objective = PairObjective(request.objective, dict(zip(pair_columns, map(given.unlisted_of, given.pairs))))
        self.found = found = solve_linked(job, links, self.objective, request.options)
        assessed: Objective = self.objective.of_columns
        self._label(Best(found.state, found.run_costs), min(found.run_costs), found.bound, assessed, not given.pairs)
        if given.pairs:
            unlisted = [float(u) for u in self.objective.unlisted.values()]
            listed = [int(links.listed.pairs[j]) for j in pair_columns]
            self.head["pairs"] = {"inputs": pair_columns, "listed": listed, "unlisted": unlisted}
        if roles := [table.role for table in given.constraints]:
            counts: dict[str, Any] = links.constraints.apply(_counts).fetch()
            overruled = dict(zip(CONSTRAINTS, found.overruled))
            self.head["constraints"] = {
                role: {"given": counts.get(role), "overruled": overruled[role]} for role in roles
            }

    def coverage(self) -> list[str]:
        listed = self.links.listed.pairs
        names = self.request.matrix.names
        return [
            f"{name} lists {counted(listed[j], 'pair')}" if j in self.objective.unlisted else own
            for j, (name, own) in enumerate(zip(names, super().coverage()))
        ]

    def _amend(self, summary: dict[str, Any], overview: dict[str, Any]) -> None:
        """A table of pairs is no clustering, and the figures that come from labels alone would leave it out."""
        if not (columns := list(self.objective.unlisted)):
            return
        inputs = summary["inputs"]
        joined_pairs = self.found.state.within[1][columns[0]]
        for j, (apart, split) in self.objective.distances(joined_pairs, self.links.listed, self.found.joined).items():
            inputs["noise"][j], inputs["ari"][j], inputs["distance"][j] = 0, None, plain(apart + split)
        summary["noise_cells"] = sum(inputs["noise"])
        summary["read"] = f"{summary['read'].rpartition(';')[0]}; {counted(sum(summary['pairs']['listed']), 'pair')}"
        summary["equals_inputs"] = [
            name for name in summary["equals_inputs"] if inputs["name"].index(name) not in columns
        ]
        summary["families"] = []
        distances = _distances(self.job, self.links, columns, self.job.input_distances)
        summary["notices"] += [notice for distance in distances for notice in copy_notices(distance, summary)]
        for name in ("cluster_agreement", "item_agreement", "input_order", "input_agreement"):
            del overview[name]
