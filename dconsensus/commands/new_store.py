"""Writing a store, for `import` and `ensemble`."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..engine.budget import check_least
from ..errors import InputError
from ..io.storage import results
from ..io.storage.destination import Destination
from ..io.storage.places import Place
from .session import Session


@contextmanager
def new_store(session: Session, place: Place, inputs: list[Place]) -> Iterator[Destination]:
    """What is written aside becomes the store, unless an error comes first."""
    if place.suffix != ".zarr":
        raise InputError(f"the store {place} must end in .zarr.")
    check_least(session.local_memory)
    results.check_apart(place, inputs)
    destination = Destination(place, "store", session.where.force)
    destination.prepare()
    destination.begin()
    try:
        if place.local and not session.where.scratch:  # the system's temporary folder may be small, or in memory
            session.where.scratch = destination.folder.url
        yield destination
        session.is_under_way = True
        destination.publish()
    finally:
        destination.clear()
