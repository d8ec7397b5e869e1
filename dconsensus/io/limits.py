"""What no source may exceed. Each is checked before the work that it would cause."""

from ..errors import InputError

MOST_COLUMNS = 100_000
MOST_ITEMS = 10**12  # a row's number must fit 40 bits
MOST_FEATURES = 10**8
LONGEST_FIELD = 131_072
# Beyond PLAIN_BYTES, a compressed file may unpack to this many times its size. Real labels stay far below.
PLAIN_BYTES = 1 << 27
MOST_EXPANSION = 400
MOST_FILES = 100_000  # in an archive
DEEPEST_JSON = 16


def check_shape(items: int, inputs: int, source: str) -> None:
    if inputs > MOST_COLUMNS:
        hint = (
            " If each row is a clustering, give --transpose." if items <= MOST_COLUMNS and inputs <= MOST_ITEMS else ""
        )
        raise InputError(f"{source} has {inputs:,} inputs; the limit is {MOST_COLUMNS:,}.{hint}")
    check_items(items, source)


def check_features(items: int, features: int, source: str) -> None:
    if features > MOST_FEATURES:
        hint = " If each column is an item, give --transpose." * (items <= MOST_FEATURES and features <= MOST_ITEMS)
        raise InputError(f"{source} has {features:,} features; the limit is {MOST_FEATURES:,}.{hint}")
    check_items(items, source)


def check_items(items: int, source: str) -> None:
    if items > MOST_ITEMS:
        raise InputError(f"{source} has {items:,} items; the limit is {MOST_ITEMS:,}.")


def check_expansion(packed: int, unpacked: int, source: str) -> None:
    if unpacked > max(PLAIN_BYTES, MOST_EXPANSION * packed):
        raise InputError(
            f"{source} unpacks to over {MOST_EXPANSION} times its size, which is the limit beyond "
            f"{PLAIN_BYTES >> 20} MiB. If you trust it, unpack it first."
        )


def check_whole(size: int, most: int, source: str) -> None:
    """For a format that can only be read whole."""
    if size > most:
        raise InputError(
            f"{source} must be read whole, and holds over {most / 1e6:,.0f} MB, which is the limit for this memory "
            "budget. Raise --memory, or save it as Parquet, CSV or Zarr."
        )
