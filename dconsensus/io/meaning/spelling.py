"""Labels that count as they are spelled, but may be meant otherwise."""

import unicodedata
from typing import Any

import numpy as np

SPELLED = 1000  # spelling is checked in this many inputs, if they have at most this many labels
_ALONE = {
    "singleton",
    "singletons",
    "noise",
    "outlier",
    "outliers",
    "unassigned",
    "unclustered",
    "unbinned",
    "unsorted",
}
_UNKNOWN = {".", "?", "-", "--", "null", "none", "unknown", "missing", "na", "n.a.", "nd", "-999", "-9999"}


def spelling_notices(source: str, names: list[str], labels: list[Any]) -> list[str]:
    """The first two labels that differ only in case or Unicode form, and the first that seems to mean no cluster."""
    notices: dict[str, str] = {}
    for name, known in zip(names[:SPELLED], labels):
        letters = np.frombuffer(known.buffers()[2] or b"", np.uint8)
        if ((letters >= ord("0")) & (letters <= ord("9"))).all():
            continue
        seen: dict[str, str] = {}
        for label in known[:SPELLED].to_pylist():
            plain = unicodedata.normalize("NFKC", label).casefold()
            if (first := seen.setdefault(plain, label)) != label and len(known) <= SPELLED:
                notices.setdefault(
                    "alike", f"{source}, column {name!r}: {first!a} and {label!a} look alike, but count as two labels"
                )
            if plain in _ALONE | _UNKNOWN:
                notices.setdefault(
                    "mark",
                    f"{source}, column {name!r}: {label!r} counts as a cluster. If such items are each alone, give "
                    f"--noise={label!r}; if their labels are unknown, --missing={label!r}",
                )
    return list(notices.values())
