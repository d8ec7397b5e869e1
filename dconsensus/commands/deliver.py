"""The one way from what a job yields to its output and its `Result`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..assess.figures import CLUSTER
from ..core.placer import Placer
from ..engine.values import Shared
from ..io.matrix import NO_CELLS, Matrix
from ..io.storage import placers
from ..io.storage.results import CLUSTER_CHUNK, OutputGroup
from ..options.reading import ReadOptions
from ..output.columns import columns_for
from ..output.write import Attributes, Outline
from ..output.writers import Writer
from ..result import Once, Result
from .request import Product, Request
from .resume import names_fingerprint
from .target import Target, how_it_was_read


def _label_names(start: np.ndarray, values: np.ndarray, matrix: Matrix) -> list[Any] | None:
    if matrix.labels is None:
        return None
    from ..io.meaning.names import names_of

    return names_of(start, values, matrix.labels)


def _target(placer: Callable[[], Shared[Placer]], matrix: Matrix, reading: ReadOptions, clusters: int) -> Target:
    fetched = placer().fetch()
    names = _label_names(fetched.profiles.start, fetched.profiles.values, matrix)
    return Target(fetched, names, matrix.names, matrix.named, reading, clusters, matrix.fit)


def _write_placer(placer: Placer, group: OutputGroup, facts: dict[str, Any]) -> tuple[np.ndarray, ...]:
    placers.write_placer(group, placer, facts)
    return (placer.profiles.start, placer.profiles.values) if facts["has_names"] else ()


def _store_placer(request: Request, product: Product, group: OutputGroup) -> None:
    matrix = request.matrix
    facts = {"named": matrix.named, "has_names": matrix.labels is not None, "fit": matrix.fit}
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
    if writer.group:
        _store_placer(request, product, writer.group)
    details = product.details()
    job = request.record | {"tile": list(product.tile), "fingerprint": product.fingerprint}
    marks = {"job": job | {"names": names_fingerprint(request.matrix)}} if request.output.destination else {}
    return Attributes({**details.summary, "overview": details.overview}, marks)


def deliver(request: Request, product: Product) -> Result:
    session, matrix, options = request.session, request.matrix, request.options
    clusters = product.head["n_clusters"]
    options.check_memberships(clusters)
    if request.predecessor:
        product.keep_ids(request.predecessor.pass_on(session, product.id_records, matrix, clusters))

    about_tree = {"tree": {"levels": list(request.levels(product.tree))}} if product.tree else {}
    arrays = product.head["item_columns"] = columns_for(product.head | about_tree)
    outline = Outline(arrays, product.head["n_items"], clusters, product.block_rows, matrix.ids, options.memberships)
    with request.output.writer(outline, product.engine, partial(_finish, request, product), session.gather) as writer:
        if writer.group:
            _add_cluster_arrays(writer.group, product)
        product.write(writer)

    known = replace(matrix, cells=NO_CELLS, ids=None, name_codes=None)  # a result must not hold the input
    reading = replace(session.reading, **how_it_was_read(matrix, session.reading))
    return product.result(writer, Once(partial(_target, product.placer(), known, reading, clusters)))
