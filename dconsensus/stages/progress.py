"""Progress: bars on a terminal and in Jupyter, plain log lines elsewhere."""

import logging
import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")
log = logging.getLogger("dconsensus")
LOG_EVERY = 20  # seconds


def _in_jupyter() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


def tracked(results: Iterable[T], stage: str, total: int, quiet: bool) -> Iterator[T]:
    """A `quiet` stage shows only if it turns out to be slow."""
    if _in_jupyter() or (sys.stderr is not None and sys.stderr.isatty()):
        from tqdm.std import tqdm

        layout = "{desc:<20} {percentage:3.0f}% |{bar}| {n}/{total}, {elapsed} gone, {remaining} left"
        yield from tqdm(results, stage, total, leave=_in_jupyter(), delay=quiet, bar_format=layout)
        return
    began = said = time.monotonic()
    for done, result in enumerate(results, 1):
        yield result
        now = time.monotonic()
        if now - said > LOG_EVERY and done < total:
            log.info("%s: %d of %d, about %.0f s left", stage, done, total, (now - began) * (total - done) / done)
            said = now
    if not quiet or time.monotonic() - began > 2:
        log.info("%s: %d task%s done in %.1f s", stage, total, "s" * (total != 1), time.monotonic() - began)
