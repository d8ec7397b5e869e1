"""The commands, and their flags as made from the options. Nothing heavy is imported here, so that `--help` is quick."""

import argparse
import os
import re
from dataclasses import Field, dataclass, fields
from itertools import chain
from typing import Any, NamedTuple, NoReturn

from .._version import __version__
from ..errors import InputError
from ..options.declare import Declared, flag, option
from ..options.ensemble import EnsembleOptions
from ..options.linking import LinkOptions
from ..options.reading import ReadOptions
from ..options.recipe import RecipeOptions
from ..options.review import ReviewOptions
from ..options.running import RunOptions
from ..options.search import SearchOptions


@dataclass
class CommandOptions:
    """What only the command line has."""

    output: str = option(None, "the path or URL to write", "OUT", short="o")
    report: str = option(None, "also write the report", "FILE.html")
    to: str = option(None, "the consensus, which does not change", "RESULT.zarr")
    labels: str = option(None, "an output, or any file of one label per item", "OUT")
    column_a: str = option(None, "the column of A; by default cluster, or its only one", "NAME")
    column_b: str = option(None, "likewise of B", "NAME")
    factor: float = option(None, "find the least R with g(R) <= G", "G", parse=float, short="g")
    sample: int = option(None, "give the bounds for this R", "R", least=1)
    json: bool = option(False, "print one JSON object")
    verbose: bool = option(False, "also print the plan, what was decided on what evidence, and tracebacks", short="v")
    quiet: bool = option(False, "print no progress", short="q")


class Command(NamedTuple):
    purpose: str
    inputs: str | None  # what its positional arguments are
    sections: dict[str, list[Field]]

    @property
    def all_sections(self) -> dict[str, list[Field]]:
        return self.sections | {"general": _GENERAL}


def _of(kind: Any, names: str = "", without: str = "") -> list[Field]:
    """These options of a group; by default, all that have flags."""
    by_name = {own.name: own for own in fields(kind) if own.metadata["declared"].has_flag}
    return [by_name[name] for name in names.split() or by_name if name not in without.split()]


_GENERAL = _of(ReadOptions, "storage_options") + _of(CommandOptions, "json verbose quiet")
_OUTPUT = _of(CommandOptions, "output") + _of(RunOptions, "force")
_READING = _of(ReadOptions, without="storage_options")
_MEMORY = _of(RunOptions, "memory scratch")
_ANYWHERE = _of(RunOptions, without="parts resume force")
_LABELS = "label files, stores or URLs; several are joined by item id; - is standard input"
COMMANDS = {
    "run": Command(
        "find the consensus, and write it as .csv, .tsv, .parquet or .zarr",
        _LABELS,
        {
            "output": _OUTPUT + _of(CommandOptions, "report") + _of(RunOptions, "parts resume"),
            "search": _of(SearchOptions),
            "your own clusters and columns": _of(ReviewOptions),
            "pairs and constraints": _of(LinkOptions),
            "reading": _READING,
            "where": _ANYWHERE,
        },
    ),
    "assign": Command(
        "place new items into a consensus",
        _LABELS,
        {
            "output": _of(CommandOptions, "to") + _OUTPUT + _of(RunOptions, "parts"),
            "reading": _READING,
            "where": _ANYWHERE,
        },
    ),
    "ensemble": Command(
        "make clusterings of features, and write them as a store, STORE.zarr",
        "items × features: a table, GCT, .npy, a sparse .npz, Matrix Market, a 10x folder, Zarr or AnnData",
        {
            "output": _OUTPUT,
            "making": _of(EnsembleOptions),
            "reading": _of(ReadOptions, "columns id_column header transpose delimiter encoding sheet"),
            "where": _of(RunOptions, without="parts resume force block_rows"),
        },
    ),
    "compare": Command(
        "say how far two labellings agree",
        "A and B: outputs, or any files of one label per item; they are joined by item id",
        {
            "reading": _of(CommandOptions, "column_a column_b") + _of(ReadOptions, without="storage_options columns"),
            "where": _MEMORY,
        },
    ),
    "import": Command(
        "write a store, STORE.zarr, which later runs read quickly",
        _LABELS,
        {"output": _OUTPUT, "reading": _READING, "where": _MEMORY},
    ),
    "cost": Command(
        "give the exact cost of a partition",
        _LABELS,
        {
            "partition": _of(CommandOptions, "labels") + _of(SearchOptions, "threshold weights"),
            "reading": _READING,
            "where": _ANYWHERE,
        },
    ),
    "info": Command("describe an input, a store or a result", _LABELS, {"reading": _READING, "where": _MEMORY}),
    "report": Command(
        "write the HTML report of a result, by default beside it", "the output of a run", {"output": _OUTPUT}
    ),
    "generate": Command(
        "write a test matrix, OUT.zarr, and its planted truth",
        None,
        {
            "output": _OUTPUT,
            "matrix": _of(RecipeOptions),
            "where": _of(RunOptions, without="parts resume force block_rows memory scratch"),
        },
    ),
    "example": Command(
        "write the example data of the README and the tutorial, by default into this folder", None, {"output": _OUTPUT}
    ),
    "sample-size": Command(
        "say what sampling inputs costs Pivot, by the paper's theory",
        None,
        {"question": _of(CommandOptions, "factor sample")},
    ),
}
_WHERE_TO_RUN = {"scheduler", "scheduler_file", "workers"}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def is_switch(own: Field) -> bool:
    return not (own.metadata["declared"].metavar or own.metadata["declared"].choices)


def help_of(own: Field) -> str:
    return own.metadata["declared"].help + f" (default: {own.default})" * (
        own.default is not None and not is_switch(own)
    )


def _add_flag(section: Any, own: Field) -> None:
    declared: Declared = own.metadata["declared"]
    settings: dict[str, Any] = {"help": help_of(own).replace("%", "%%")}
    if is_switch(own):
        settings["action"] = argparse.BooleanOptionalAction if own.default is None else "store_true"
    elif declared.choices:
        settings["choices"] = declared.choices
    else:
        settings |= {
            "metavar": declared.metavar,
            "type": declared.parse,
            "action": "extend" if declared.repeats else "store",
        }
    section.add_argument(*[f"-{declared.short}"] * bool(declared.short), flag(own.name), **settings)


def build_parser() -> tuple[_Parser, dict[str, _Parser]]:
    parser = _Parser(prog="dconsensus", description="Turn many clusterings of the same items into one.")
    parser.add_argument("--version", action="version", version=f"dconsensus {__version__}")
    parsers = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, command in COMMANDS.items():
        own_parser = parsers.add_parser(
            name,
            help=command.purpose,
            description=command.purpose[0].upper() + command.purpose[1:] + ".",
            usage=f"%(prog)s {'INPUT... ' * bool(command.inputs)}[options]",
            epilog="Every option can come from a variable: --block-rows from DCONSENSUS_BLOCK_ROWS, and so on.",
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )
        if command.inputs:
            own_parser.add_argument("input", nargs="*", metavar="INPUT", help=command.inputs)
        for heading, options in command.all_sections.items():
            section = own_parser.add_argument_group(heading)
            for own in options:
                _add_flag(section, own)
    return parser, parsers.choices


def _from_environment(parser: argparse.ArgumentParser, own: Field) -> dict[str, Any]:
    variable = f"DCONSENSUS_{own.name.upper()}"
    value = os.environ.get(variable, "")
    if not value:
        return {}
    if is_switch(own):
        answers = dict.fromkeys(("1", "true", "yes", "on"), True) | dict.fromkeys(("0", "false", "no", "off"), False)
        if value.lower() not in answers:
            raise InputError(f"{variable} must be true or false, not {value!r}.")
        return {own.name: answers[value.lower()]}
    try:
        return vars(parser.parse_args([f"{flag(own.name)}={value}"]))
    except InputError as error:
        raise InputError(f"{variable}: {error}") from None


def parse(argv: list[str]) -> tuple[str, dict[str, Any]]:
    """The command, and the options that were given. A flag beats its variable."""
    parser, parsers = build_parser()
    if not argv or argv[0] not in parsers:
        parser.parse_args(argv)
    name = argv[0]
    given = vars(parsers[name].parse_intermixed_args(argv[1:]))
    given = {key: value for key, value in given.items() if value != argparse.SUPPRESS}
    settled = set(given) | (_WHERE_TO_RUN if _WHERE_TO_RUN & set(given) else set())
    for own in chain(*COMMANDS[name].all_sections.values()):
        if own.name not in settled:
            given |= _from_environment(parsers[name], own)
    if COMMANDS[name].inputs and not given.get("input"):
        import shlex

        given["input"] = shlex.split(os.environ.get("DCONSENSUS_INPUT", ""))
        if not given["input"]:
            parsers[name].error("no input is given")
    return name, given


def advice_for(command: str, message: str) -> str:
    """Readers serve all commands. Their message without the sentences of advice that name only flags of others."""
    if command not in COMMANDS:
        return message
    ours = {flag(own.name) for own in chain(*COMMANDS[command].all_sections.values())} | {"--help", "--no-header"}
    cause, *advice = re.split(r"(?<=[.?]) (?=[A-Z(])", message)
    helpful = (
        sentence
        for sentence in advice
        if "`dconsensus " in sentence or not (named := set(re.findall(r"--[a-z][a-z-]+", sentence))) or named & ours
    )
    return " ".join([cause, *helpful])
