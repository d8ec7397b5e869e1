"""A result as a folder of Parquet parts, each of which is named by its first row.

The summary lies in the metadata of one more file, which has no rows, so that other tools can read the whole folder.
While a folder on object storage is being replaced, that file is no Parquet, and so stops them.
"""

import json
import re
from collections.abc import Iterable
from typing import Any

from ...errors import InputError
from .locations import Location

KEY = "dconsensus"
SUMMARY = "summary.parquet"
_PART = re.compile(r"part-(\d{13})\.parquet")


def part_name(lo: int) -> str:
    return f"part-{lo:013}.parquet"


def parquet_writer(file: Any, schema: Any) -> Any:
    """Ids are all different and clusters nearly so, which no dictionary helps."""
    import pyarrow.parquet as pq

    return pq.ParquetWriter(file, schema, use_dictionary=[name for name in schema.names if name == "confidence"])


def write_part(folder: Location, lo: int, tables: Iterable[Any]) -> None:
    """Each table becomes a row group."""
    writer = None
    with (folder / part_name(lo)).writing() as file:
        for table in tables:
            writer = writer or parquet_writer(file, table.schema)
            writer.write_table(table)
        assert writer is not None
        writer.close()


def finish(folder: Location, attributes: dict[str, Any], marks: dict[str, Any]) -> None:
    """List the parts with their sizes, which makes the folder whole."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    sizes = {}
    for name, (size, _) in sorted(folder.listing().items()):
        if _PART.fullmatch(name):
            sizes[name] = size
        else:  # what a task that was cut off has left
            (folder / name).remove()
    with (folder / part_name(0)).open() as file:
        schema = pq.read_schema(file)
    data = pa.BufferOutputStream()
    with parquet_writer(data, schema) as writer:
        writer.add_key_value_metadata(
            {KEY: json.dumps({KEY: marks | {"complete": True, "parts": sizes}, **attributes})}
        )
    (folder / SUMMARY).write(data.getvalue())


def attributes_of(folder: Location) -> dict[str, Any]:
    """Empty for a folder that is not ours."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        data = (folder / SUMMARY).read()
        found = json.loads(
            pq.read_metadata(pa.BufferReader(data)).metadata[KEY.encode()] if data[:4] == b"PAR1" else data
        )
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return {}
    return found if isinstance(found, dict) else {}


def listed_parts(folder: Location, items: int) -> list[tuple[Location, int]]:
    """Each part of a finished result with its number of rows, if all are as they were written."""
    sizes = attributes_of(folder)[KEY]["parts"]
    there = folder.listing()
    for name, size in sizes.items():
        if name not in there or there[name][0] != size:
            raise InputError(f"{folder} is damaged: its part {name} is lost or has changed. Run the job again.")
    firsts = [int(name[5:18]) for name in sizes]
    return [(folder / name, hi - lo) for name, lo, hi in zip(sizes, firsts, [*firsts[1:], items])]
