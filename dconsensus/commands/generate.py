"""Writing a test matrix and its truth."""

from dataclasses import asdict
from typing import Any

import numpy as np

from ..engine.scratch import Call
from ..engine.tasks import Step
from ..engine.verbs import Engine
from ..io.storage import groups
from ..io.storage.destination import PROOF, Destination
from ..io.storage.locations import Location
from .recipe import Recipe
from .session import Session

CHUNK_CELLS = 1 << 22
TASK_BYTES = 1 << 28
NEVER_WRITTEN = -3


def _fit(call: Call, recipe: Recipe) -> list[np.ndarray]:
    return [recipe.fit(call.index)]


def _write(call: Call, recipe: Recipe, centres: list[np.ndarray], labels: Any, truth: Any) -> list[None]:
    lo, hi = call.index * labels.chunks[0], min((call.index + 1) * labels.chunks[0], recipe.items)
    cells, planted = recipe.chunk(lo, hi, centres)
    if labels.dtype.kind == "f":
        cells = np.where(cells == -2, np.nan, cells).astype(labels.dtype)
    labels[lo:hi] = cells
    truth[lo:hi] = planted
    return []


def truth_location(location: Location) -> Location:
    return Location.of(
        (location.given or location.url).rstrip("/").removesuffix(".zarr") + ".truth.zarr", location.options
    )


def _create(output: Destination, shape: tuple[int, ...], rows: int, dtype: Any) -> Any:
    import zarr
    from zarr.codecs import Crc32cCodec, ZstdCodec

    output.begin()
    mark: Any = {groups.KEY: {"kind": output.kind, "version": groups.VERSION, "complete": False}}
    return zarr.create_array(
        output.aside.zarr_store(),
        shape=shape,
        chunks=(rows, *shape[1:]),
        dtype=dtype,
        fill_value=NEVER_WRITTEN,
        compressors=[ZstdCodec(level=1), Crc32cCodec()],
        attributes=mark,
    )


def generate(session: Session, recipe: Recipe, location: Location) -> None:
    """Two plain Zarr arrays: the matrix at `place`, and the truth beside it. Missing labels are NaN."""
    rows = min(recipe.items, max(1, CHUNK_CELLS // recipe.inputs))
    floats = np.float32 if recipe.label_count < 1 << 24 else np.float64
    outputs = [
        Destination(where, "test matrix", session.running.force) for where in (location, truth_location(location))
    ]
    for output in outputs:
        output.prepare()
    try:
        labels = _create(
            outputs[0], (recipe.items, recipe.inputs), rows, floats if recipe.missing_share else recipe.dtype
        )
        truth = _create(
            outputs[1], (recipe.items,), rows, np.promote_types(recipe.dtype, np.min_scalar_type(-recipe.clusters))
        )
        backend = session.backend(session.local_memory // TASK_BYTES, [output.folder / PROOF for output in outputs])
        engine = Engine(backend, outputs[0].folder, progress=session.running.progress)
        fitted = recipe.fitted_inputs
        centres: Any = engine.map([Step("fit centres", _fit, (recipe,))], fitted, quiet=True)[0] if fitted else []
        engine.map([Step("generate", _write, (recipe, centres, labels, truth))], labels.nchunks, items=recipe.items)
        for output, array in zip(outputs, (labels, truth)):
            groups.complete(array, {"recipe": asdict(recipe)})
            output.publish()
    finally:
        for output in outputs:
            output.clear()
