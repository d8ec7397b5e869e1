"""The summary of a job: its figures, and the notices about them."""

from fractions import Fraction
from typing import Any

import numpy as np

from .._version import __version__
from ..algorithms.tree.grow import Filled
from ..assess import credible_ball
from ..assess.bound import Bound
from ..assess.figures import OVERVIEW_CLUSTERS, Census, compare_inputs
from ..assess.pair_sample import CONFIDENCE
from ..blockwise.plan import Plan
from ..core.objective import Objective, plain
from ..io.ids import names_at
from ..io.matrix import Matrix
from ..options import SearchOptions
from ..report.text import counted
from .notices import notices

NAMED_ITEMS = 160  # a heat map of no more has room for their names
NAME_LETTERS = 80
LISTED_SOURCES = 10


def headline(
    options: SearchOptions, plan: Plan, clusters: int, cost: Fraction, costs: list[Fraction], bound: Bound | None
) -> dict[str, Any]:
    """What is known as soon as the search ends."""
    sampled = bound is not None and bound.kind == "sampled pairs"
    lower = None if bound is None else min(bound.value, cost)
    is_optimal = cost == 0 or (cost == lower and not sampled)
    proven = bound.proven if bound else None
    return {
        "n_items": plan.items,
        "n_inputs": plan.inputs,
        "n_clusters": clusters,
        "cost": plain(cost),
        "lower_bound": None if lower is None else plain(lower),
        "bound_kind": bound.kind if bound else None,
        "bound_confidence": None if bound is None else CONFIDENCE if sampled else 1.0,
        "bound_seconds": round(bound.seconds, 4) if bound else None,
        "optimal": is_optimal,
        "proven_share": 1.0 if is_optimal else None if proven is None else proven / plan.items,
        "run_costs": [plain(cost) for cost in costs],
        "method": options.method,
        "loss": options.loss,
        "limits": {name: getattr(options, name) for name in ("clusters", "max_clusters", "min_size")},
        "seed": options.seed,
        "threshold": options.threshold,
        "plan": {"in_memory": plan.in_memory, "memory": plan.memory, "block_rows": plan.block_rows or plan.items},
        **dict.fromkeys(("pairs", "constraints", "change")),
        "dconsensus_version": __version__,
    }


def _names_and_origin(overview: dict[str, Any], matrix: Matrix, sources: list[str]) -> dict[str, Any]:
    """The ids of the items that the report names, by their rows, and where the inputs came from."""
    rows = [row for own in overview["exemplars"] for some in own.values() for row, _ in some]
    rows += overview["item_rows"] if len(overview["item_rows"]) <= NAMED_ITEMS else []
    return {
        "item_names": {str(row): name[:NAME_LETTERS] for row, name in names_at(matrix.ids, rows).items()},
        "sources": sources[:LISTED_SOURCES]
        + [f"{len(sources) - LISTED_SOURCES:,} more"] * (len(sources) > LISTED_SOURCES),
        "origin": matrix.origin and matrix.origin["text"],
    }


def details(
    head: dict[str, Any],
    overview: dict[str, Any],
    matrix: Matrix,
    options: SearchOptions,
    objective: Objective,
    census: Census,
    within: Any,
    tree: Filled | None,
    distances: np.ndarray | None,
    sources: list[str],
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The whole summary, and the overview with any tree. `distances` are between inputs with tiny labels."""
    n = head["n_items"]
    k = head["n_inputs"]
    names = matrix.names
    inputs: dict[str, Any] = {"name": names, "weight": options.weights or [1] * k, **compare_inputs(n, census, within)}
    missing = sum(inputs["missing"])
    noise = sum(inputs["noise"])
    facts = [f"{counted(n, 'item')} × {counted(k, 'input')}", *matrix.facts]
    loss = head["cost"]
    if options.loss == "vi":
        loss = max(0.0, round(float(objective.information(census.bits, within) / (n * sum(objective.weights))), 9))
    overview = overview | _names_and_origin(overview, matrix, sources)
    monti = overview.pop("monti")
    summary = head | {
        "loss_value": loss,
        "read": f"read {', '.join(facts)}; {missing:,} missing and {noise:,} noise cells",
        "has_ids": matrix.ids is not None,
        "memberships": options.memberships,
        "missing_cells": missing,
        "noise_cells": noise,
        "equals_inputs": [
            name for name, far, gaps in zip(names, inputs["distance"], inputs["missing"]) if not far + gaps
        ],
        "inputs": inputs,
        "families": [[names[j] for j in family] for family in overview["families"]],
    }
    if options.loss == "vi":
        inputs["vi"] = credible_ball.distances(n, census, within)
        weight = np.array(inputs["weight"], np.float64)
        summary["credible_ball"] = credible_ball.credible_ball(
            inputs["vi"], census.clusters + census.noise, weight, names
        )
    elif monti and not head["pairs"]:
        summary["monti"] = {name: figures for name, figures in monti.items() if name != "heat_maps"}
        overview["consensus_matrices"] = monti["heat_maps"]
    if tree:
        ignored = [names[j] for j in tree.account["ignored"]]
        summary["tree"] = tree.account | {"ignored": ignored, "levels": options.levels or []}
        clusters = overview["clusters"] | {"separation": tree.separation[:OVERVIEW_CLUSTERS].tolist()}
        overview = overview | {"tree": tree.hierarchy.record(), "clusters": clusters}
    return summary | {"notices": matrix.notices + notices(summary, overview, census, matrix, distances)}, overview
