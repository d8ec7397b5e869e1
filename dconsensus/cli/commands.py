"""What each command does. Each returns its answer as an object, for `--json`, and as text."""

import json
import logging
from collections.abc import Callable
from dataclasses import fields
from typing import Any

from ..errors import InputError, need
from ..options import EnsembleOptions, LinkOptions, ReadOptions, RunOptions, SearchOptions, flag, group
from ..options.review import ReviewOptions

Given = dict[str, Any]
Answer = tuple[Any, str]
log = logging.getLogger("dconsensus")
LISTED_INPUTS = 200


def _require(given: Given, *names: str) -> None:
    if lacking := [flag(name) for name in names if name not in given]:
        raise InputError(f"this command needs {' and '.join(lacking)}.")


def _session(given: Given, local: bool = False) -> Any:
    from ..commands.session import open_session

    return open_session(
        group(ReadOptions, given), group(RunOptions, {**given, "progress": not given.get("quiet")}), local
    )


def _run(given: Given) -> Answer:
    options, linking, review = group(SearchOptions, given), group(LinkOptions, given), group(ReviewOptions, given)
    from ..commands import first_run
    from ..commands.run import run
    from ..commands.session import input_locations
    from ..io.storage.results import check_file

    with _session(given) as session:
        session.gather = False
        page = session.location(given["report"]) if "report" in given else None
        if page:
            need("matplotlib", "report", "--report")
            others = [session.location(given[name]) for name in ("output", "partition", "annotate") if name in given]
            from ..report.page import is_report

            may_replace = session.running.force or (session.running.resume and is_report(page))
            check_file(page, may_replace, input_locations(session, given["input"]) + others)
        is_plain = (
            options.method == "auto"
            and options.loss == "binder"
            and not (session.client or session.running.memory or review.partition)
        )
        is_helped = is_plain and session.stack.enter_context(first_run.compiling_side_by_side())
        output = session.location(given["output"]) if "output" in given else None
        when_open = first_run.compile_own_half if is_helped else lambda: None
        result = run(session, given["input"], options, linking, review, given.get("output"), when_open)
        if page:
            result.report(page.url, force=True, storage_options=page.options)
    log.info("%s", result.summary["read"])
    session.say(result.summary["notices"])
    written = " and ".join(str(location) for location in (output, page) if location)
    return result.summary, f"{result}\n" + (f"wrote {written}" if written else "to keep the labels, give -o OUT.csv")


def _assign(given: Given) -> Answer:
    _require(given, "to")
    from ..commands.assign import assign
    from ..commands.target import stored_target
    from ..io.storage.results import check_apart

    with _session(given) as session:
        session.gather = False
        result = session.location(given["to"])
        target = stored_target(result)
        if "output" in given:
            check_apart(session.location(given["output"]), [result])
        reading = {own.name: given[own.name] for own in fields(ReadOptions) if own.name in given}
        _, items, alone, confidence, rejected = assign(session, target, given["input"], reading, given.get("output"))
        written = (
            f"wrote {session.location(given['output'])}" if "output" in given else "to keep the labels, give -o OUT.csv"
        )
    text = f"{items - alone:,} of {items:,} new items join a cluster; {alone:,} are best alone, and get -1"
    facts = {"n_items": items, "alone": alone, "rejected": rejected, "mean_confidence": round(confidence, 6)}
    return facts, f"{text}\ntheir mean confidence is {confidence:.2f}\n{written}"


def _description(matrix: Any) -> Answer:
    n, k = matrix.cells.shape
    names = matrix.names
    facts = {"n_items": n, "n_inputs": k, "has_ids": matrix.ids is not None, "inputs": names}
    shown = ", ".join(names[:20]) + ", …" * (k > 20)
    return facts, ", ".join([f"{n:,} items × {k:,} inputs", *matrix.facts]) + f"\ninputs: {shown}"


def _store_facts(location: Any) -> Answer:
    from ..io.storage import groups

    facts = dict(groups.open_group(location, "store").attrs)
    facts["format_version"] = facts.pop(groups.KEY)["version"]
    sizes = facts["labels_per_input"]
    labels = f"{min(sizes):,} to {max(sizes):,} labels an input" if sizes else "hashed labels"
    return facts, (
        f"\n{labels}; {facts['missing_cells']:,} missing and "
        f"{facts['noise_cells']:,} noise cells; format version {facts['format_version']}"
    )


def _import(given: Given) -> Answer:
    _require(given, "output")
    from ..commands.new_store import new_store
    from ..commands.session import input_locations
    from ..io.storage.store import write_store

    with _session(given, local=True) as session:
        location = session.location(given["output"])
        with new_store(session, location, input_locations(session, given["input"])) as destination:
            write_store(matrix := session.open_with_names(given["input"]), destination.aside, session.reading)
        facts, more = _store_facts(location)
    return facts, f"{_description(matrix)[1]}{more}\nwrote {location}"


def _ensemble(given: Given) -> Answer:
    _require(given, "output")
    options = group(EnsembleOptions, given)
    if len(given["input"]) > 1:
        raise InputError("ensemble takes one file of features. Name the store with -o.")
    from ..commands.ensemble import ensemble

    with _session(given) as session:
        ensemble(session, given["input"][0], options, given["output"])
        facts, more = _store_facts(location := session.location(given["output"]))
    made = f"made {facts['n_inputs']:,} clusterings of {facts['n_items']:,} items"
    advice = (
        "to place its items, give it to `dconsensus assign`"
        if options.like
        else "for its groups, give it to `dconsensus run --method tree`"
    )
    return facts, f"{made}{more}\nwrote {location}; {advice}"


def _compare(given: Given) -> Answer:
    if len(given["input"]) != 2:
        raise InputError("compare takes two labellings, A and B.")
    from ..commands.compare import compare
    from ..report.text import comparison_lines

    with _session(given, local=True) as session:
        facts = compare(session, given["input"], [given.get("column_a"), given.get("column_b")])
    return facts, "\n".join(comparison_lines(facts))


def _cost(given: Given) -> Answer:
    _require(given, "labels")
    from ..commands.cost import cost
    from ..report.text import number

    with _session(given) as session:
        facts = cost(session, given["input"], given["labels"], group(SearchOptions, given))
    return facts, f"cost {number(facts['cost'])} ({facts['n_clusters']:,} clusters of {facts['n_items']:,} items)"


def _role_lines(roles: list[Any]) -> list[str]:
    """Each column with its role and the reason. Of very many inputs only the first are listed."""
    inputs = [role for role in roles if role.role == "input"]
    hidden = set(map(id, inputs[LISTED_INPUTS:]))
    lines = []
    source = None
    width = min(40, max((len(role.column or "(unnamed)") for role in roles), default=0))
    for role in (role for role in roles if id(role) not in hidden):
        lines += [f"{role.source}:"] * (role.source != source)
        lines.append(f"  {role.column or '(unnamed)':{width}}  {role.role:8}  {role.reason}")
        source = role.source
    return lines + [f"  and {len(hidden):,} more inputs (--json lists them)"] * bool(hidden)


def _info(given: Given) -> Answer:
    from ..io.meaning.pairs import described
    from ..io.storage import groups, results, tables
    from ..io.storage.destination import newest_whole
    from ..report.text import lines

    with _session(given, local=True) as session:
        location = newest_whole(session.location(given["input"][0]))
        kind = groups.stamp(location).get("kind") if len(given["input"]) == 1 else None
        if kind == "result" or (len(given["input"]) == 1 and not kind and tables.has_summary(location)):
            summary, overview = results.read_summary(location)
            return summary, "\n".join([*lines(summary, overview), summary["read"]])
        matrix, pairs = session.open_beside_pairs(given["input"])
        about_pairs = [f"{own.source}: {described(own)}" for own in pairs]
        if matrix is None:
            return {"pairs": about_pairs}, "\n".join(about_pairs)
        facts, text = _description(matrix)
        text = "\n".join([*about_pairs, text])
        more = _store_facts(location) if kind == "store" else ({}, "")
    columns = {"columns": [role._asdict() for role in matrix.roles]}
    return more[0] | facts | columns, "\n".join([text + more[1], *_role_lines(matrix.roles)])


def _report(given: Given) -> Answer:
    from ..io.storage.results import check_apart, read_summary
    from ..report.page import write_report

    if len(given["input"]) > 1:
        raise InputError("report takes one result. Name the page with -o.")
    with _session(given, local=True) as session:
        result = session.location(given["input"][0])
        summary, overview = read_summary(result)
        page = session.location(given.get("output") or result.given.rstrip("/").removesuffix(result.suffix) + ".html")
        check_apart(page, [result])
        write_report(page, summary, overview, session.running.force)
    return {"report": str(page)}, f"wrote {page}"


def _generate(given: Given) -> Answer:
    _require(given, "output", "items", "inputs")
    from ..commands.generate import generate, truth_location
    from ..commands.recipe import Recipe
    from ..io.storage.results import check_apart

    recipe = group(Recipe, given)
    with _session(given) as session:
        location = session.location(given["output"])
        if location.suffix != ".zarr":
            raise InputError(f"the matrix {location} must end in .zarr.")
        check_apart(location, [])
        generate(session, recipe, location)
    facts = {
        "n_items": recipe.items,
        "n_inputs": recipe.inputs,
        "matrix": str(location),
        "truth": str(truth_location(location)),
    }
    return (
        facts,
        f"wrote {recipe.items:,} items × {recipe.inputs:,} inputs to {location}, and their truth to {facts['truth']}",
    )


def _example(given: Given) -> Answer:
    from ..commands.example import write_examples

    with _session(given, local=True) as session:
        names = write_examples(session.location(given.get("output", ".")), session.running.force)
    return {"files": names}, f"wrote {', '.join(names)}"


def _sample_size(given: Given) -> Answer:
    from ..algorithms import theory

    if "factor" in given and "sample" in given:
        raise InputError("give --factor or --sample, not both.")
    asked = theory.sample_size(given["factor"]) if "factor" in given else given.get("sample")
    rows = [
        {"R": r, "g": theory.sampling_factor(r), "pivot": theory.pivot_bound(r), "best_of": theory.best_of_bound(r)}
        for r in ([2, 10, 50, 100, 1000] if asked is None else [asked])
    ]
    text = [f"{row['R']:>8}  {row['g']:.3f}  {row['pivot']:11.3f}  {row['best_of']:13.3f}" for row in rows]
    note = "These expected ratios rest on a normal approximation, complete labels and a threshold of 0.5."
    facts = {"rows": rows} if asked is None else rows[0]
    return facts | {"note": note}, "\n".join(["       R   g(R)  Pivot bound  best-of bound", *text, note])


_COMMANDS: dict[str, Callable[[Given], Answer]] = {
    "run": _run,
    "assign": _assign,
    "ensemble": _ensemble,
    "compare": _compare,
    "import": _import,
    "cost": _cost,
    "info": _info,
    "report": _report,
    "generate": _generate,
    "example": _example,
    "sample-size": _sample_size,
}


def execute(name: str, given: Given) -> None:
    facts, text = _COMMANDS[name](given)
    print(json.dumps(facts) if given.get("json") else text, flush=True)
