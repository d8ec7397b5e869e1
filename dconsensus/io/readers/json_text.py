"""JSON: an object of item to label, lists of members, and every way in which pandas writes a table."""

import json
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...options import ReadOptions
from ..limits import DEEPEST_JSON
from ..matrix import numbered
from .table import RawTable, from_pairs, from_sets

BLOATING = 40  # JSON takes up to this many times its size as Python objects
_SHAPES = "an object of item to label, lists of members, a list of labels, or a table as pandas writes it"


class _Object(dict[str, Any]):
    """It keeps a key that comes twice."""

    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        super().__init__(pairs)
        self.pairs = pairs if len(pairs) > len(self) else None


def is_json(head: bytes, suffix: str) -> bool:
    start = head[:4096].removeprefix(b"\xef\xbb\xbf").lstrip()
    return suffix in (".json", ".jsonl", ".ndjson") or bool(
        re.match(rb'\{\s*"[^"]*"\s*:|\[\s*[\[{]|\[[^\]\n]*,[^\]\n]*\]\s*$', start)
    )


def _parse(data: bytes, source: str) -> Any:
    brackets = np.frombuffer(
        re.sub(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', b"", data).translate(None, _NO_BRACKETS), np.uint8
    )
    if np.cumsum((brackets & 2).astype(np.int8) - 1, dtype=np.int32).max(initial=0) > DEEPEST_JSON:
        raise InputError(f"{source} is JSON nested more than {DEEPEST_JSON} deep, which is the limit.")
    options: dict[str, Any] = dict.fromkeys(("parse_int", "parse_float", "parse_constant"), str)
    decoder = json.JSONDecoder(object_pairs_hook=_Object, **options)
    text = data.decode().removeprefix("\ufeff")
    values = []
    at = 0
    try:
        while start := _FILLED.search(text, at):
            value, at = decoder.raw_decode(text, start.start())
            values.append(value)
    except ValueError as error:
        raise InputError(f"{source} is not valid JSON: {error}.") from None
    return values[0] if len(values) == 1 else values  # one a line


_NO_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_FILLED = re.compile(r"\S")


def _plain(values: Iterable[Any]) -> bool:
    return not any(isinstance(value, list | dict) for value in values)


def _text(value: Any) -> str:
    return "" if value is None else str(value)


def _table(source: str, columns: dict[str, list[Any]], ids: list[Any] | None = None, named: bool = True) -> RawTable:
    """Lists and objects in a cell make a nested column, which is left out."""
    cells = ([] if ids is None else [ids]) + list(columns.values())
    if len(set(map(len, cells))) != 1:
        raise InputError(f"{source}: its lists differ in length, but are no clusters either, as they repeat values.")
    arrays = [
        pa.array(list(map(_text, own)), pa.string()) if _plain(own) else pa.array([[0]] * len(own)) for own in cells
    ]
    batches = iter([pa.table(arrays, numbered(len(arrays)))])
    names = [""] * (ids is not None) + list(columns)
    named = named and list(columns) != numbered(len(columns))
    return RawTable(source, names, batches, named, ids=None if ids is None else 0, guess_ids=named, facts=["JSON"])


def _rows(source: str, rows: list[list[Any]], names: list[str], ids: list[Any] | None = None) -> RawTable:
    if any(len(row) != len(names) for row in rows) or len(set(names)) < len(names):
        raise InputError(f"{source}: its rows differ in length, or two columns have one name.")
    return _table(source, {name: [row[j] for row in rows] for j, name in enumerate(names)}, ids)


def _are_members(lists: list[list[Any]]) -> bool:
    """No member comes twice; in lists of unequal length, few do."""
    members = [member for own in lists for member in own]
    return _plain(members) and len(set(members)) >= len(members) * (1 if len(set(map(len, lists))) == 1 else 0.7)


def _of_list(value: list[Any], source: str, reading: ReadOptions) -> RawTable | None:
    if _plain(value):
        return _table(source, {"0": value})
    if all(isinstance(row, dict) for row in value):
        names = dict.fromkeys(name for row in value for name in row)
        return _table(source, {name: [row.get(name) for row in value] for name in names})
    if not all(isinstance(row, list) for row in value):
        return None
    if all(isinstance(member, list) and _plain(member) for row in value for member in row):  # such as spans of text
        value = [[f"({', '.join(map(_text, member))})" for member in row] for row in value]
    if reading.layout == "sets" or (reading.layout == "auto" and _are_members(value)):
        return replace(from_sets(value, source), facts=["JSON lists of members"])
    table = _rows(source, value, numbered(len(value[0])))
    return replace(table, guess_ids=True, either_way=True)


def _of_objects(value: dict[str, Any], source: str, reading: ReadOptions) -> RawTable:
    items = list(dict.fromkeys(item for column in value.values() for item in column))
    if len(value) > len(items) and reading.layout != "table" and not reading.transpose:
        raise InputError(
            f"{source}: cannot tell whether its {len(value):,} outer keys ({next(iter(value))[:40]!r}, …) are the "
            "items or the inputs. For items give --transpose, and for inputs --layout table."
        )
    table = _table(source, {name: [column.get(item) for item in items] for name, column in value.items()}, items)
    return replace(table, either_way=True)


def _of_object(value: Any, source: str, reading: ReadOptions) -> RawTable | None:
    if _plain(value.values()):
        return from_pairs(((item, _text(label)) for item, label in value.pairs or value.items()), source, "JSON")
    if any(getattr(part, "pairs", None) for part in (value, *value.values())):
        raise InputError(f"{source}: an object has the same key twice.")
    if isinstance(value.get("data"), list) and set(value) <= {"columns", "index", "name", "data", "schema"}:
        if "columns" in value and all(isinstance(row, list) for row in value["data"]):
            return _rows(source, value["data"], list(map(_text, value["columns"])), value.get("index"))
        if "index" in value:
            return _table(source, {_text(value.get("name")) or "0": value["data"]}, value["index"])
        return _of_list(value["data"], source, reading)
    if all(isinstance(part, list) and _plain(part) for part in value.values()):
        if reading.layout.endswith("sets") or (reading.layout == "auto" and _are_members(list(value.values()))):
            pairs = ((_text(member), name) for name, members in value.items() for member in members)
            return from_pairs(pairs, source, "JSON lists of members")
        return replace(_table(source, value), either_way=True)
    if all(isinstance(part, dict) and _plain(part.values()) for part in value.values()):
        return _of_objects(value, source, reading)
    # One clustering among facts about it, as CDlib writes it.
    parts = {name: part for name, part in value.items() if isinstance(part, list | dict) and part}
    known = [
        name for name in parts if re.fullmatch(r"(?i)communities|clusters|partition|membership|labels|groups", name)
    ]
    if len(known or parts) != 1:
        return None
    [name] = known or parts
    return _of_value(parts[name], source, reading)


def _of_value(value: Any, source: str, reading: ReadOptions) -> RawTable | None:
    if isinstance(value, list | dict) and value:
        return (_of_list if isinstance(value, list) else _of_object)(value, source, reading)  # type: ignore[arg-type]
    return None


def read_json(data: bytes, source: str, reading: ReadOptions) -> RawTable:
    try:
        table = _of_value(_parse(data, source), source, reading)
    except (TypeError, UnicodeError):
        table = None
    if table is None:
        raise InputError(f"{source} is JSON, but none of these: {_SHAPES}.")
    return table
