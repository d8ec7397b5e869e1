"""The `dconsensus` command."""

import json
import logging
import os
import signal
import sys
import threading
import traceback
from typing import Any

from ..engine.process import end_soon_after_a_signal, exit_quickly, keep_freed_memory
from ..errors import InputError, JobError, TooMuchChange, redact
from .flags import advice_for, parse


class _Notes(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        """Progress in a log file has the time. Notes start alike everywhere, so that scripts can find them."""
        if record.levelno >= logging.WARNING:
            return f"note: {record.getMessage()}"
        time = "" if sys.stderr.isatty() else self.formatTime(record, "%Y-%m-%d %H:%M:%S ")
        return time + record.getMessage()


def main(argv: list[str] | None = None) -> int:
    """Returns the exit status: 0 done, 2 bad usage or input, 3 too much change, 1 anything else."""
    log = logging.getLogger("dconsensus")
    handler = logging.StreamHandler()
    handler.setFormatter(_Notes())
    log.addHandler(handler)
    level = log.level
    terminate = None
    if threading.current_thread() is threading.main_thread():
        terminate = signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    given: dict[str, Any] = {}
    arguments = sys.argv[1:] if argv is None else argv
    name = ""
    once = threading.Lock()

    def print_failure(status: int, message: str, **facts: Any) -> None:
        if given.get("json", "--json" in arguments):
            print(json.dumps({"error": message, "status": status, **facts}), flush=True)

    def fail(status: int, message: str, **facts: Any) -> int:
        print(f"error: {message}", file=sys.stderr)
        print_failure(status, message, **facts)
        return status

    def say_interrupted() -> None:
        resumable = name == "run" and (given.get("parts") or str(given.get("output")).rstrip("/").endswith(".zarr"))
        if once.acquire(blocking=False):
            print("interrupted" + "; give --resume to continue" * bool(resumable), file=sys.stderr, flush=True)
            print_failure(1, "interrupted")

    try:
        name, given = parse(arguments)
        log.setLevel(logging.DEBUG if given.get("verbose") else logging.WARNING if given.get("quiet") else logging.INFO)
        from .commands import execute

        if argv is None:  # the process is ours
            keep_freed_memory()
            end_soon_after_a_signal(say_interrupted)
        execute(name, given)
        if argv is None:
            exit_quickly()
        return 0
    except TooMuchChange as error:
        return fail(3, redact(str(error)), change=error.change)
    except (InputError, JobError) as error:
        return fail(2 if isinstance(error, InputError) else 1, advice_for(name, redact(str(error))))
    except BrokenPipeError:  # whoever reads the output has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        say_interrupted()
        return 1
    except Exception as error:
        text = traceback.format_exc() if given.get("verbose") else f"{type(error).__name__}: {error} (-v shows where)"
        return fail(1, redact(text, given.get("storage_options")))
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        if terminate is not None:
            signal.signal(signal.SIGTERM, terminate)
