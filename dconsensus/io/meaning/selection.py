"""Choosing columns by their names."""

import shlex
from fnmatch import fnmatchcase

from ...errors import NoSuchColumn


def listed(names: list[str], most: int = 12) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def columns_flag(names: list[str]) -> str:
    """As it can be typed. A comma would end a name, so a wildcard stands for it."""
    patterns = (name.strip().replace(",", "?") for name in names)
    return f"--columns {shlex.quote(','.join(patterns))}"


def select(names: list[str], patterns: list[str], source: str) -> list[int]:
    """The columns that the patterns name, in the patterns' order. A name beats its meaning as a glob."""
    chosen: dict[int, None] = {}
    by_name: dict[str, list[int]] = {}
    for j, name in enumerate(names):
        by_name.setdefault(name.strip(), []).append(j)
    for pattern in patterns:
        found = by_name.get(pattern) or [j for j, name in enumerate(names) if fnmatchcase(name, pattern)]
        if not found:
            raise NoSuchColumn(f"{source}: no column matches {pattern!r}. The columns are: {listed(names, 200)}.")
        chosen |= dict.fromkeys(found)
    return list(chosen)
