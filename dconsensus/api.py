"""The public calls."""

import os
from collections.abc import Sequence
from typing import Any

from .commands import cost as costing
from .commands import load as stored
from .commands.run import run, take_request
from .commands.session import explained, open_session
from .errors import InputError
from .io.storage.locations import Location
from .options import EnsembleOptions, ReadOptions, RunOptions, SearchOptions, group, keywords_for
from .result import Result

Path = str | os.PathLike[str]


def consensus(
    labels: Any,
    *,
    method: str = "auto",
    runs: int | None = None,
    sample: int | None = None,
    passes: int | None = None,
    seed: int = 0,
    effort: str = "normal",
    bound: bool | None = None,
    threshold: float = 0.5,
    max_clusters: int | None = None,
    clusters: int | None = None,
    min_size: int | None = None,
    levels: str | Sequence[int] | None = None,
    memberships: bool = False,
    ids_from: Path | None = None,
    loss: str = "binder",
    weights: Sequence[float] | Any = None,
    columns: str | Sequence[Any] | None = None,
    id_column: str | int | None = None,
    header: bool | None = None,
    missing: Any = None,
    noise: Any = None,
    transpose: bool = False,
    layout: str = "auto",
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    long: str | Sequence[Any] | None = None,
    repeated: str = "error",
    storage_options: dict[str, Any] | None = None,
    client: Any = None,
    scheduler: str | None = None,
    scheduler_file: str | None = None,
    workers: int | None = None,
    wait_for_workers: int | None = None,
    timeout: float | None = None,
    ship: bool = False,
    memory: int | str | None = None,
    block_rows: int | None = None,
    scratch: Path | None = None,
    output: Path | None = None,
    resume: bool = False,
    force: bool = False,
    progress: bool = True,
) -> Result:
    """Find the partition that disagrees least with the given clusterings or, with `method="tree"`, their groups.

    Args:
        labels: Items × inputs, as a NumPy, Dask or Zarr array, a data frame, AnnData, a list of rows, a path or a
            URL; or a list with one path, list of sets, dict or Series per input, joined by item id.
        method: `auto`, `tree`, `pivot`, `ils`, `ls`, `vote`, `pick`, `best-of` or `lp`.
        client: A `distributed.Client` to run on. By default the current one, else this machine's cores.
        output: A `.csv`, `.tsv`, `.parquet` or `.zarr` path or URL to write.

    Each other keyword is the flag of that name in `dconsensus run --help`.

    Raises:
        InputError: For bad input or options. Nothing has been replaced.
    """
    given = locals()
    options = group(SearchOptions, given)
    with open_session(group(ReadOptions, given), group(RunOptions, given)) as session:
        return run(take_request(session, labels, options, output))


def cost(
    labels: Any, partition: Any, *, threshold: float = 0.5, weights: Sequence[float] | Any = None, **options: Any
) -> int | float:
    """The exact cost of `partition` against `labels`.

    `partition` is one label per item (-1 for an item alone), or the path of an output. `options` are those of
    `consensus` that say how to read and where to run.
    """
    reading, running = keywords_for("cost", options, ReadOptions, RunOptions)
    search = SearchOptions(threshold=threshold, weights=weights)
    with open_session(ReadOptions(**reading), RunOptions(**running)) as session:
        return costing.cost(session, labels, partition, search)["cost"]


def ensemble(
    features: Any,
    *,
    inputs: int | None = None,
    clusters: int | Sequence[int] | None = None,
    sample_rows: float | None = None,
    feature_share: float = 1.0,
    clusterers: Any = None,
    log_counts: bool = False,
    scale: bool = False,
    pca: int | None = None,
    like: Any = None,
    obsm: str | None = None,
    seed: int = 0,
    output: Path | None = None,
    **options: Any,
) -> Any:
    """Make clusterings of features, for `consensus`.

    Args:
        features: Items × features, as a NumPy, Zarr or Dask array, a sparse matrix, a data frame, AnnData or a path.
        clusters: The least and the most clusters of a run.
        clusterers: scikit-learn clusterers to use in turn, instead of k-means. One without `predict` labels only
            its sample.
        output: A store to write, `STORE.zarr`.
        options: Those of `consensus` that say how to read and where to run.

    Each other keyword is the flag of that name in `dconsensus ensemble --help`.

    Returns:
        `output`, or else a pandas DataFrame of items × inputs.
    """
    ensemble_options = group(EnsembleOptions, locals())
    from .commands import ensemble as pipeline

    reading, running = keywords_for("ensemble", options, ReadOptions, RunOptions)
    if unfit := set(reading) & {"missing", "noise", "layout", "long", "repeated"}:
        raise InputError(f"{unfit.pop()} is for labels, and does not work with features.")
    with open_session(ReadOptions(**reading), RunOptions(**running)) as session:
        frame = pipeline.ensemble(session, features, ensemble_options, output)
    return frame if output is None else output


def compare(
    a: Any, b: Any, *, column_a: str | None = None, column_b: str | None = None, **options: Any
) -> dict[str, Any]:
    """How far two labellings agree: `ari`, `nmi`, `vi` in bits, and the best `matches` of a's clusters in b.

    Each is a `Result`, a path, a Series, a dict or an array of one label per item, with -1 for an item alone.
    They are joined by id if both have ids. `options` are those of `consensus` that say how to read, and `memory`.
    """
    from .commands import compare as pipeline

    reading, running = keywords_for("compare", options, ReadOptions, RunOptions)
    with open_session(ReadOptions(**reading), RunOptions(**running), local=True) as session:
        return pipeline.compare(session, [a, b], [column_a, column_b])


def load(path: Path, *, storage_options: dict[str, Any] | None = None) -> Result:
    """The result that a job has written to `path`. Its arrays are Dask arrays, read when they are computed."""
    with explained(storage_options):
        return stored.load(Location.of(path, storage_options))
