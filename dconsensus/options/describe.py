"""The parameters of a NumPy-style docstring, made from the options' declarations."""

import inspect
import re
import textwrap
from collections.abc import Callable
from dataclasses import Field, fields
from typing import Any, TypeVar

from .declare import Declared

T = TypeVar("T")
WIDTH = 100


def _kind(own: Field) -> str:
    declared: Declared = own.metadata["declared"]
    if declared.choices:
        return "{" + ", ".join(map(repr, declared.choices)) + "}"
    return declared.accepts or re.sub(r"\[.*\]| \| None", "", getattr(own.type, "__name__", str(own.type)))


def _entry(own: Field) -> str:
    text = own.metadata["declared"].help
    default = "optional" if own.default is None else f"default {own.default!r}"
    sentence = textwrap.fill(text[0].upper() + text[1:] + ".", WIDTH, initial_indent="    ", subsequent_indent="    ")
    return f"{own.name} : {_kind(own)}, {default}\n{sentence}"


def documented(*groups: Any) -> Callable[[T], T]:
    """Replace `{options}` in a docstring by the parameters that these groups declare, and that it does not list."""
    declared = {own.name: own for group in groups for own in fields(group)}

    def fill(documentable: Any) -> Any:
        text = inspect.cleandoc(documentable.__doc__ or "")
        names = [
            name for name in inspect.signature(documentable).parameters if not re.search(rf"^{name} :", text, re.M)
        ]
        documentable.__doc__ = text.replace("{options}", "\n".join(_entry(declared[n]) for n in names if n in declared))
        return documentable

    return fill
