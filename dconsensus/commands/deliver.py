"""The one way from what a job yields to its output and its `Result`."""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..assess.figures import CLUSTER, SHOWN_CLUSTERS
from ..blockwise.contingency import Cross
from ..core.placer import Placer
from ..engine.values import Shared
from ..errors import TooMuchChange
from ..io.matrix import NO_CELLS, Matrix
from ..io.storage import placers, tables
from ..io.storage.results import CLUSTER_CHUNK, OutputGroup
from ..kernels.codes import FIRST
from ..options.reading import ReadOptions
from ..output.columns import ClusterNames, columns_for
from ..output.write import Attributes, Outline
from ..output.writers import Writer
from ..report.text import change_line
from ..result import Once, Result
from .annotation import tables_and_tracks
from .labelling import label_names
from .predecessor import write_changes
from .request import Product, Request
from .resume import names_fingerprint
from .target import Target, how_it_was_read

log = logging.getLogger("dconsensus")
LISTED_INPUTS = 20
NAMED_CLUSTERS = 10_000  # the summary holds their names


def _label_names(start: np.ndarray, values: np.ndarray, matrix: Matrix) -> list[Any] | None:
    if matrix.labels is None:
        return None
    from ..io.meaning.names import names_of

    return names_of(start, values, matrix.labels)


def _rejects(matrix: Matrix) -> bool:
    return bool(matrix.origin and matrix.origin["rejects"])


def _target(
    placer: Callable[[], Shared[Placer]],
    matrix: Matrix,
    reading: ReadOptions,
    clusters: int,
    cluster_names: ClusterNames,
) -> Target:
    fetched = placer().fetch()._replace(rejects=_rejects(matrix))
    names = _label_names(fetched.profiles.start, fetched.profiles.values, matrix)
    return Target(fetched, names, matrix.names, matrix.named, reading, clusters, matrix.fit, cluster_names)


def _write_placer(placer: Placer, group: OutputGroup, facts: dict[str, Any]) -> tuple[np.ndarray, ...]:
    placers.write_placer(group, placer, facts)
    return (placer.profiles.start, placer.profiles.values) if facts["has_names"] else ()


def _store_placer(request: Request, product: Product, group: OutputGroup) -> None:
    matrix = request.matrix
    facts = {
        "named": matrix.named,
        "has_names": matrix.labels is not None,
        "fit": matrix.fit,
        "rejects": _rejects(matrix),
    }
    facts |= how_it_was_read(matrix, request.session.reading)
    placer = product.placer()()
    if product.engine.folder:
        codes = product.engine.run("write counts", _write_placer, placer, group, facts).fetch()
    else:
        codes = _write_placer(placer.fetch(), group, facts)
    if codes:
        placers.write_names(group, _label_names(codes[0], codes[1], matrix) or [])


def _add_cluster_arrays(group: OutputGroup, product: Product) -> None:
    shape = (product.head["n_clusters"],)
    for name in CLUSTER.names or ():
        group.add(f"clusters/{name}", shape, (CLUSTER_CHUNK,), CLUSTER[name])
    if product.tree:
        group.add("clusters/separation", shape, (CLUSTER_CHUNK,), "f8")
        group.put("clusters/separation", 0, product.tree.separation)


def _finish(request: Request, product: Product, writer: Writer) -> Attributes:
    if writer.group and product.can_place:
        _store_placer(request, product, writer.group)
    details = product.details()
    job = request.record | {"tile": list(product.tile), "fingerprint": product.fingerprint}
    marks = {"job": job | {"names": names_fingerprint(request.matrix)}} if request.output.destination else {}
    return Attributes({**details.summary, "overview": details.overview}, marks)


def _refuse_too_much_change(product: Product, most: float | None) -> None:
    change = product.head["change"]
    if most is None or change is None or change["share"] <= most:
        return
    coverage = product.coverage()
    error = TooMuchChange(
        f"too much has changed, so nothing is written: {change_line(change)}, and --max-change allows {most:.2%}. "
        f"Are the inputs whole? {'; '.join(coverage[:LISTED_INPUTS])}{'; …' * (len(coverage) > LISTED_INPUTS)}."
    )
    error.change = change
    raise error


def _cluster_names(product: Product, partition: Matrix) -> list[str | None]:
    """What the user's partition calls each cluster; None for an item that it leaves alone."""
    [cells] = product.crossed(partition, Cross(NAMED_CLUSTERS, pools_others=False))
    cells = cells[cells["b"] >= FIRST]
    clusters = product.head["n_clusters"]
    if clusters > NAMED_CLUSTERS and NAMED_CLUSTERS - 1 in cells["a"]:
        log.warning("only the %s largest clusters keep their names", f"{NAMED_CLUSTERS:,}")
    names = dict(zip(cells["a"].tolist(), label_names(partition, cells["b"])))
    return [names.get(cluster) for cluster in range(max(names, default=0) + 1)]


def _annotate(product: Product, annotation: Matrix) -> None:
    overview = product.details().overview
    rows = min(product.head["n_clusters"], SHOWN_CLUSTERS + 1)
    crossed = product.crossed(annotation, Cross(SHOWN_CLUSTERS, pools_others=True))
    overview["annotations"] = tables_and_tracks(annotation, crossed, rows, overview["item_rows"])


def deliver(request: Request, product: Product) -> Result:
    """A table of changes takes its place only once the output has."""
    session, options = request.session, request.options
    clusters = product.head["n_clusters"]
    options.check_memberships(clusters)
    if request.partition:
        product.head |= {"method": "partition", "cluster_names": _cluster_names(product, request.partition)}
    with ExitStack() as changes:
        if request.predecessor:
            succession = request.predecessor.pass_on(session, product.id_records, request.matrix, clusters)
            product.keep_ids(succession)
            _refuse_too_much_change(product, options.max_change)
            if options.changes:
                append = changes.enter_context(
                    tables.table_writer(session.location(options.changes), True, lambda: None)
                )
                write_changes(succession, append)
        return _publish(request, product)


def _publish(request: Request, product: Product) -> Result:
    session, matrix, options = request.session, request.matrix, request.options
    clusters = product.head["n_clusters"]
    about_tree = {"tree": {"levels": list(request.levels(product.tree))}} if product.tree else {}
    arrays = product.head["item_columns"] = columns_for(product.head | about_tree)
    names = product.head.get("cluster_names")
    outline = Outline(
        arrays, product.head["n_items"], clusters, product.block_rows, matrix.ids, options.memberships, names
    )
    with request.output.writer(outline, product.engine, partial(_finish, request, product), session.gather) as writer:
        if writer.group:
            _add_cluster_arrays(writer.group, product)
        product.write(writer)
        if request.annotation:
            _annotate(product, request.annotation)

    known = replace(matrix, cells=NO_CELLS, ids=None, name_codes=None)  # a result must not hold the input
    reading = replace(session.reading, **how_it_was_read(matrix, session.reading))
    return product.result(writer, Once(partial(_target, product.placer(), known, reading, clusters, names)))
