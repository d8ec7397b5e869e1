"""The one way from what a job yields to its output and its `Result`."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..core.placer import Placer
from ..engine.values import Shared
from ..io.matrix import ArrowIds, Matrix
from ..io.storage import placers
from ..io.storage.results import OutputGroup
from ..options.reading import ReadOptions
from ..output.columns import Items, gathered
from ..result import Once, Result, made
from .assign import assign_in_python
from .load import stored_result, table_result
from .predecessor import Predecessor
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


def _publish(request: Request, product: Product, summary: dict[str, Any]) -> None:
    matrix = request.matrix
    group = request.output.group
    engine = product.engine
    assert group is not None
    facts = {"named": matrix.named, "has_names": matrix.labels is not None, "fit": matrix.fit}
    facts |= how_it_was_read(matrix, request.session.reading)
    if engine.folder:
        codes = engine.run("write counts", _write_placer, product.placer(), group, facts).fetch()
    else:
        codes = _write_placer(product.placer().fetch(), group, facts)
    if codes:
        placers.write_names(group, _label_names(codes[0], codes[1], matrix) or [])
    job = request.record | {"tile": list(product.tile), "fingerprint": product.fingerprint}
    request.output.publish(engine, matrix.ids, summary, {"job": job | {"names": names_fingerprint(matrix)}})


def _with_stable_ids(request: Request, predecessor: Predecessor, product: Product) -> Product:
    labels = ((block.lo, block.columns["labels"]) for block in product.blocks())
    stable, facts = predecessor.pass_on(
        request.session, product.engine, request.matrix, labels, product.head["n_clusters"]
    )

    def blocks() -> Iterator[Items]:
        for block in product.blocks():
            added = {"stable_id": stable[block.columns["labels"]]}
            yield block._replace(columns=added if product.is_written else block.columns | added)

    details = product.details()
    details = details._replace(summary=details.summary | {"stable_ids": facts})
    columns = product.columns and product.columns | {"stable_id": stable[product.columns["labels"]]}
    return product._replace(blocks=blocks, details=lambda: details, columns=columns, is_written=False)


def deliver(request: Request, product: Product) -> Result:
    session = request.session
    matrix = request.matrix
    output = request.output
    items = product.head["n_items"]
    clusters = product.head["n_clusters"]
    if request.predecessor:
        product = _with_stable_ids(request, request.predecessor, product)
    if output.location:
        summary = {**product.details().summary, "overview": product.details().overview}
        output.write([] if product.is_written else product.blocks(), matrix.ids, clusters, summary)
        if output.group:
            _publish(request, product, summary)
            if product.columns is None:
                return stored_result(output.location, matrix.index)

    known = replace(matrix, cells=None, ids=None)  # type: ignore[arg-type]  # a result must not hold the input
    reading = replace(session.reading, **how_it_was_read(matrix, session.reading))
    target: Any = Once(partial(_target, product.placer, known, reading, clusters))
    details: Any = product.details
    columns = product.columns
    # A cluster, or a job's scratch data, may be gone by the time that the result is asked.
    if product.engine.backend.remote or columns is None or request.predecessor:
        target = target() if session.gather else None
        details = details()
        columns = columns and {name: made(own) for name, own in columns.items() if session.gather}
    if product.columns is None and output.location:
        return table_result(output.location, details, target, matrix.index)
    if product.columns is None and session.gather:
        columns = gathered(product.blocks(), items, clusters)
    ids = ArrowIds(matrix.ids.read(0, items)) if matrix.ids and session.gather else None
    return Result(product.head, columns or {}, details, partial(assign_in_python, target), ids, matrix.index)
