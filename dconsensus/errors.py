"""The errors that users see, and the removal of secrets from anything that is shown."""

import re
from importlib import import_module
from typing import Any


class InputError(ValueError):
    """Bad usage or bad input. The message names the cause; the command exits with status 2.

    Examples
    --------
    >>> try:
    ...     dconsensus.consensus("nowhere.csv")
    ... except dconsensus.InputError as error:
    ...     print(error)
    nowhere.csv cannot be read: it does not exist.
    """


class NoSuchColumn(InputError):
    """A column that an option names is not there."""


class TooManyLabels(InputError):
    """Their names do not fit in the budget."""


class TooMuchChange(InputError):
    """More has changed since the earlier result than `max_change` allows. Nothing is written, and the status is 3.

    Its `change` has the figures, as the summary would.

    Examples
    --------
    >>> _ = dconsensus.consensus([{"a": 0, "b": 0, "c": 1}], output="out.csv")
    >>> try:
    ...     dconsensus.consensus([{"a": 0, "b": 0}], ids_from="out.csv", max_change=0.1)
    ... except dconsensus.TooMuchChange as error:
    ...     print(error.change["gone"])
    1
    """

    change: dict[str, Any]


class JobError(RuntimeError):
    """A failure that a retry may fix, such as an unreachable scheduler. The command exits with status 1.

    Examples
    --------
    >>> try:
    ...     dconsensus.consensus([[0], [1]], scheduler_file="absent.json", timeout=0.1)
    ... except dconsensus.JobError as error:
    ...     print(error)
    no scheduler wrote absent.json within 0.1 s (see --timeout).
    """


class LostWorker(JobError):
    """A worker has frozen, or has taken with it data that only the driver can send again."""


def need(module: str, extra: str, purpose: str) -> Any:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}. "
            f"Install the '{extra}' extra: pip install \".[{extra}]\" in the dconsensus folder."
        ) from error


def redact(text: str, secrets: Any = None) -> str:
    """Remove passwords and query strings from URLs, and the values of storage options."""
    text = re.sub(r"(?<=://)[^/\s]*@", "", text)
    text = re.sub(r"(://[^\s?]*)\?[^\s'\"]*=[^\s'\"]*|(https?://[^\s?]*)\?[^\s'\"]*", r"\1\2", text)
    if isinstance(secrets, dict):
        for name, value in secrets.items():
            if isinstance(value, dict):
                text = redact(text, value)
            elif isinstance(value, str) and len(value) > 3 and not re.search("endpoint|region", name):
                text = text.replace(value, "***")
    return text
