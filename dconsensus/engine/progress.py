"""Progress: bars on a terminal and in Jupyter, plain log lines elsewhere."""

import logging
import sys
import threading
import time
from typing import Any

log = logging.getLogger("dconsensus")
LOG_EVERY = 10  # seconds
QUIET_SECONDS = 1  # a quiet stage shows only if it takes longer


def _in_jupyter() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


class Progress:
    """Of one stage, which works on `items` items or, if those are not given, makes `calls` calls."""

    def __init__(
        self, stage: str, items: int = 0, calls: int = 0, round: int = 0, *, shown: bool, quiet: bool = False
    ) -> None:
        self.stage = stage
        self.round = f", round {round}" if round else ""
        self.shown = shown
        self.quiet = quiet
        self.amount = f"{items:,} items" if items else f"{calls:,} parts" if calls > 1 else ""
        self.began = self.said = time.monotonic()
        self.share = 0.0
        self.detail = ""
        self.lock = threading.Lock()
        self.is_divided = calls > 1
        self.bar: Any = None

    def __enter__(self) -> "Progress":
        self._show()
        return self

    def advance(self, share: float) -> None:
        with self.lock:
            self.share = min(1.0, self.share + share)
        self._show()

    def within_task(self, activity: str, done: int, total: int) -> None:
        """What a long task is doing, if it is the whole stage."""
        if total and not self.is_divided:
            self.detail = f"{activity}, {done:,} of {total:,} items"
            self._show()

    def _show(self) -> None:
        now = time.monotonic()
        with self.lock:
            if not self.shown or (self.quiet and now - self.began < QUIET_SECONDS):
                return
            if _in_jupyter() or (sys.stderr is not None and sys.stderr.isatty()):
                self._draw()
            elif now - self.said > LOG_EVERY and self.share < 1:
                self.said = now
                left = (now - self.began) * (1 - self.share) / (self.share or 1)
                done = f"{self.share:.0%} of {self.amount}, about {_duration(left)} left" if self.share else self.detail
                log.info("%s%s: %s", self.stage, self.round, done or "under way")

    def _draw(self) -> None:
        if self.bar is None:
            from tqdm.std import tqdm

            layout = "{desc:<20} {percentage:3.0f}% |{bar}| {elapsed} gone, {remaining} left{postfix}"
            self.bar = tqdm(
                desc=self.stage + self.round, total=1000, leave=_in_jupyter(), bar_format=layout, miniters=0
            )
        self.bar.set_postfix_str(self.amount if self.share else self.detail or self.amount, refresh=False)
        self.bar.update(round(1000 * self.share) - self.bar.n)

    def __exit__(self, failure: Any, *_: Any) -> None:
        seconds = time.monotonic() - self.began
        with self.lock:
            shown = self.shown
            self.shown = False
        if self.bar is not None:
            self.bar.update(0 if failure else 1000 - self.bar.n)
            self.bar.close()
        elif shown and not failure and (not self.quiet or seconds > 2 * QUIET_SECONDS):
            log.info("%s%s: %s in %.1f s", self.stage, self.round, f"{self.amount} done".strip(), seconds)
