"""How an option is declared, and the checks that all groups share."""

import numbers
from collections.abc import Callable, Iterable
from dataclasses import field, fields
from typing import Any, NamedTuple, TypeVar

from ..errors import InputError

T = TypeVar("T")


class Declared(NamedTuple):
    """What is known of an option beside its name, its type and its default."""

    help: str
    metavar: str | None = None  # the name of its value; without one or `choices`, it is a switch
    parse: Callable[[str], Any] = str  # of the command line's text
    choices: tuple[str, ...] = ()
    least: int | None = None  # of a whole number
    repeats: bool = False  # whether its flag may come several times
    short: str | None = None  # its flag of one letter
    has_flag: bool = True
    accepts: str | None = None  # in Python, where its type does not say


def count(text: str) -> int:
    """A whole number, also as 1e8."""
    if not float(text).is_integer():
        raise ValueError(text)
    return int(text) if text.isdigit() else int(float(text))


def option(default: Any, help: str, metavar: str | None = None, *, secret: bool = False, **details: Any) -> Any:
    """A field of a group. `details` are those of `Declared`."""
    if details.get("least") is not None:
        details["parse"] = count
    return field(default=default, repr=not secret, metadata={"declared": Declared(help, metavar, **details)})


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{flag(name)} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_declared(options: Any) -> None:
    """The choices and the whole numbers of a group."""
    for own in fields(options):
        declared: Declared = own.metadata["declared"]
        value = getattr(options, own.name)
        is_set = value is not None or own.default is not None
        if declared.choices and is_set and value not in declared.choices:
            raise InputError(f"{flag(own.name)} must be one of {', '.join(declared.choices)}, not {value!r}.")
        if declared.least is not None and is_set:
            setattr(options, own.name, whole_number(own.name, value, declared.least))


def group(kind: type[T], given: dict[str, Any]) -> T:
    """The options of one group, taken from a call's keywords."""
    return kind(**{own.name: given[own.name] for own in fields(kind) if own.name in given})  # type: ignore[arg-type]


def keywords_for(function: str, given: dict[str, Any], *kinds: Any) -> list[dict[str, Any]]:
    """A call's further keywords, by their groups."""
    known = [{own.name for own in fields(kind)} - {"resume"} for kind in kinds]
    if unknown := set(given).difference(*known):
        raise TypeError(f"{function}() got an unexpected keyword argument {unknown.pop()!r}")
    return [{name: value for name, value in given.items() if name in names} for names in known]


def several(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def listed_values(value: Any) -> list[Any]:
    """A list, also from text with commas."""
    return value.split(",") if isinstance(value, str) else several(value)


def as_number(value: Any) -> Any:
    """Text of digits becomes a whole number."""
    return int(value) if isinstance(value, str) and value.strip().isdecimal() else value
