"""Writing a store, for `import` and `ensemble`."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..engine.budget import check_least
from ..errors import InputError
from ..io.storage import results
from ..io.storage.destination import Destination
from ..io.storage.locations import Location
from .session import Session


@contextmanager
def new_store(session: Session, location: Location, inputs: list[Location]) -> Iterator[Destination]:
    """What is written aside becomes the store, unless an error comes first."""
    if location.suffix != ".zarr":
        raise InputError(f"the store {location} must end in .zarr.")
    check_least(session.local_memory)
    results.check_apart(location, inputs)
    destination = Destination(location, "store", session.running.force)
    destination.prepare()
    destination.begin()
    try:
        if location.local and not session.running.scratch:  # the system's temporary folder may be small, or in memory
            session.running.scratch = destination.folder.url
        yield destination
        session.is_under_way = True
        destination.publish()
    finally:
        destination.clear()
