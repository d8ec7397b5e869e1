"""How to read the input."""

import json
from argparse import ArgumentTypeError
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal, get_args

from ..errors import InputError
from .declare import check_declared, listed_values, option, several

LayoutName = Literal["auto", "table", "label-first", "sets", "named-sets", "images"]
Absent = Literal["missing", "alone"]
Repeated = Literal["error", "first", "missing"]


def _names(value: Any) -> list[str] | None:
    return None if value is None else [str(name).strip() for name in listed_values(value)]


def _json_object(text: str) -> dict[str, Any]:
    with suppress(ValueError):
        if isinstance(options := json.loads(text), dict):
            return options
    raise ArgumentTypeError("must be a JSON object")  # never quote it: it may hold secrets


@dataclass
class ReadOptions:
    columns: Any = option(
        None,
        "the columns to read, by names or patterns; nameless ones go by number, from 0",
        "GLOB,...",
        accepts="str or list",
    )
    id_column: Any = option(
        None, "the column of item ids, several that make them up, or 'none'", "NAME,...", accepts="str or list"
    )
    header: bool | None = option(None, "whether the first row holds names; by default it is detected")
    missing: Any = option(
        None,
        "a label that means missing, besides empty, NA, n/a, NaN and their like",
        "V",
        parse=listed_values,
        repeats=True,
        accepts="label or list",
    )
    noise: Any = option(
        None,
        "a label that means alone in that input, instead of -1; '' for none",
        "V",
        parse=listed_values,
        repeats=True,
        accepts="label or list",
    )
    transpose: bool = option(False, "each column is an item")
    layout: LayoutName = option(
        "auto",
        "table: an item a row; label-first: two columns, the item second; sets: a cluster a line; "
        "named-sets: likewise, after its name; images: each array or image is one input",
        choices=get_args(LayoutName),
    )
    delimiter: str | None = option(None, "one character, 'tab' or 'space'; by default it is detected", "C")
    encoding: str | None = option(None, "of text files; by default it is detected", "NAME")
    sheet: str | None = option(None, "the sheet of a workbook, or the variable in an .npz, .mat or .RData file", "NAME")
    long: Any = option(
        None,
        "each row gives one item's label in one input, in these columns",
        "ITEM,INPUT,LABEL",
        accepts="list of str",
    )
    repeated: Repeated = option(
        "error", "for an id that has two different labels in one input", choices=get_args(Repeated)
    )
    absent: Absent = option(
        "missing",
        "what an item is in a source that omits it; give alone for matchers that list only what they matched",
        choices=get_args(Absent),
    )
    storage_options: dict[str, Any] | None = option(
        None, "fsspec options for URLs", "JSON", parse=_json_object, secret=True
    )

    def __post_init__(self) -> None:
        check_declared(self)
        self.columns, self.long = _names(self.columns), _names(self.long)
        if self.long is not None and len(set(self.long)) != 3:
            raise InputError("--long must name three different columns: ITEM,INPUT,LABEL.")
        if self.long and (self.transpose or self.id_column is not None or self.layout not in ("auto", "table")):
            raise InputError(
                "--long says what the columns are, and does not go with --transpose, --id-column or --layout."
            )
        if self.id_column is not None:
            self.id_column = ",".join(map(str, several(self.id_column)))
        self.missing = [] if self.missing is None else [str(v).strip() for v in several(self.missing)]
        default = [] if {"-1", "-1.0"} & set(self.missing) else [-1]
        self.noise = [str(v).strip() for v in several(default if self.noise is None else self.noise) if v != ""]
        if both := set(self.missing) & set(self.noise):
            raise InputError(f"{both.pop()!r} is given as both --missing and --noise.")
        if self.delimiter is not None:
            self.delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(self.delimiter, self.delimiter)
            if len(self.delimiter.encode()) != 1 or self.delimiter in '"\r\n':
                raise InputError(f"--delimiter must be one character, 'tab' or 'space', not {self.delimiter!r}.")
