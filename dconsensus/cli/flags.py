"""Each command and option, declared once. Nothing heavy is imported here, so that `--help` is quick."""

import argparse
import json
import os
from typing import Any, NoReturn

from .._version import __version__
from ..errors import InputError
from ..options import EFFORTS, LAYOUTS, LOSSES, METHODS, MOST_MEMBERSHIPS, REPEATS

Flags = dict[str, dict[str, Any]]


def _value(metavar: str, text: str, kind: Any = str) -> dict[str, Any]:
    return {"metavar": metavar, "help": text, "type": kind}


def _choice(choices: tuple[str, ...], text: str) -> dict[str, Any]:
    return {"choices": choices, "help": text}


def _switch(text: str, action: Any = "store_true") -> dict[str, Any]:
    return {"action": action, "help": text}


def _labels(text: str) -> dict[str, Any]:
    return {"metavar": "V", "help": text, "action": "extend", "type": lambda value: value.split(",")}


def _json_object(text: str) -> dict[str, Any]:
    try:
        if isinstance(options := json.loads(text), dict):
            return options
    except ValueError:
        pass
    raise argparse.ArgumentTypeError("must be a JSON object")  # never quote it: it may hold secrets


def count(text: str) -> int:
    """A whole number, also as 1e8."""
    if not float(text).is_integer():
        raise ValueError(text)
    return int(text) if text.isdigit() else int(float(text))


SEARCH: Flags = {
    "method": _choice(METHODS, "auto: the cheapest partition (the default); tree: the groups, and how many"),
    "runs": _value("N", "independent runs; the best is kept (default: 1; auto chooses)", count),
    "sample": _value("R", "let each run see only R random inputs; costs still count all", count),
    "passes": _value("N", "most passes of local search (default: until no move helps)", count),
    "seed": _value("S", "the same seed gives the same result (default: 0)", count),
    "effort": _choice(EFFORTS, "how much work auto and the bound do (default: normal)"),
    "bound": _switch("compute a lower bound (default: for auto and lp)", argparse.BooleanOptionalAction),
    "max-clusters": _value("K", "at most K clusters", count),
    "clusters": _value("K", "exactly K clusters", count),
    "min-size": _value("N", "the items of smaller clusters join the cluster that agrees most with them", count),
    "loss": _choice(LOSSES, "what auto, ls and vote minimise: pairs, or variation of information (default: binder)"),
}
OBJECTIVE: Flags = {
    "threshold": _value("T", "the agreement at which a pair is worth joining; higher is tighter (default: 0.5)", float),
    "weights": _value("W1,W2,...", "one non-negative weight per input"),
}
READING: Flags = {
    "columns": _value("GLOB,...", "the columns that hold clusterings; nameless ones go by number, from 0"),
    "id-column": _value("NAME", "the column of item ids, or 'none'"),
    "header": _switch("whether the first row holds names (default: detected)", argparse.BooleanOptionalAction),
    "missing": _labels("a label that means missing, besides empty, NA, n/a, NaN and their like"),
    "noise": _labels("a label that means alone in that input, instead of -1; '' for none"),
    "transpose": _switch("each row is a clustering"),
    "layout": _choice(
        LAYOUTS,
        "table: an item a row; label-first: two columns, the item second; sets: a cluster a line; "
        "named-sets: likewise, after its name; images: each array or image is one input",
    ),
    "long": _value("ITEM,INPUT,LABEL", "each row gives one item's label in one input, in these columns"),
    "repeated": _choice(REPEATS, "for an id that has two different labels in one input (default: error)"),
    "delimiter": _value("C", "one character, 'tab' or 'space' (default: detected)"),
    "encoding": _value("NAME", "of text files (default: detected)"),
    "sheet": _value("NAME", "the sheet of a workbook, or the variable in an .npz, .mat or .RData file"),
}
CLUSTER: Flags = {
    "scheduler": _value("ADDRESS", "run on this Dask cluster (default: DASK_SCHEDULER_ADDRESS, else this machine)"),
    "scheduler-file": _value("FILE", "take the scheduler's address from this file"),
    "workers": _value("N", "start N local worker processes instead of threads", count),
    "wait-for-workers": _value("N", "start once the cluster has N workers", count),
    "timeout": _value("SECONDS", "how long to wait for the scheduler and for workers (default: 30)", float),
    "ship": _switch("send this copy of dconsensus to the workers"),
}
MEMORY: Flags = {
    "memory": _value("SIZE", "the budget of the whole local job, such as 2GB (default: half of the machine)"),
    "scratch": _value("FOLDER", "for temporary data; on a cluster, a shared path or URL"),
}
BLOCKS: Flags = {"block-rows": _value("N", "the most rows in one task (default: from the budget)", count)}
GENERAL: Flags = {
    "storage-options": _value("JSON", "fsspec options for URLs", _json_object),
    "json": _switch("print one JSON object"),
    "verbose": _switch("also print the plan, and tracebacks"),
    "quiet": _switch("print no progress"),
}
FORCE: Flags = {"force": _switch("replace an existing output, once the new one is whole")}
RECIPE: Flags = {
    "items": _value("N", "rows", count),
    "inputs": _value("K", "columns", count),
    "clusters": _value("K", "true clusters, besides any giants (default: 50; for disputed, 12)", count),
    "sizes": _choice(
        ("equal", "power-law", "mixed", "binary", "disputed"),
        "sizes of planted clusters; binary: correlated binary columns; disputed: k-means runs on overlapping Gaussians",
    ),
    "dimensions": _value("D", "for disputed: of the Gaussians (default: 16)", count),
    "labels": _value("L", "for disputed: the most labels in an input (default: 99)", count),
    "separation": _value(
        "S", "for disputed: the usual distance of two means, in standard deviations (default: 5.5)", float
    ),
    "random-inputs": _value("N", "make the last N inputs pure noise (default: 0)", count),
    "giants": _value("N", "for mixed: huge clusters (default: 5)", count),
    "giant-share": _value("P", "for mixed: the share of items in them (default: 0.2)", float),
    "redraw": _value("P", "the share of cells with a random label (default: 0.1; for disputed, 0)", float),
    "noise-share": _value("P", "the share of noise cells (default: 0)", float),
    "missing-share": _value("P", "the share of missing cells (default: 0)", float),
    "mean": _value("P", "for binary: the share of ones (default: 0.5)", float),
    "correlation": _value("R", "for binary: between any two columns (default: 0.5)", float),
    "seed": SEARCH["seed"],
}
MAKING: Flags = {
    "inputs": _value("N", "how many k-means runs (default: 20)", count),
    "clusters": _value("LO-HI", "the range of their K (default: chosen from the features, and at most 100)"),
    "sample-rows": _value("N", "the rows, or their share, that each is fitted on (default: 0.8, up to 10,000)", float),
    "feature-share": _value("P", "the share of the features that each sees (default: 1)", float),
    "seed": SEARCH["seed"],
}


def _reading(*names: str) -> Flags:
    return {name: READING[name] for name in names}


_INPUTS = "label files, stores or URLs; several are joined by item id; - is standard input"
# command: its purpose, what its positional arguments are, and its options by heading
COMMANDS: dict[str, tuple[str, str | None, dict[str, Flags]]] = {
    "run": (
        "find the consensus",
        _INPUTS,
        {
            "output": {
                "output": _value("OUT", "a .csv, .tsv, .parquet or .zarr path or URL"),
                "report": _value("FILE.html", "also write the report"),
                "levels": _value("K,...", "for a tree: also write these cuts"),
                "memberships": _switch(
                    f"also write each item's agreement with each of up to {MOST_MEMBERSHIPS} clusters"
                ),
                "resume": _switch("go on with a job that was cut off; needs OUT.zarr"),
                **FORCE,
            },
            "search": SEARCH | OBJECTIVE,
            "reading": READING,
            "where": CLUSTER | MEMORY | BLOCKS,
        },
    ),
    "assign": (
        "place new items into a consensus",
        _INPUTS,
        {
            "output": {
                "to": _value("RESULT.zarr", "the consensus, which does not change"),
                "output": _value("OUT", "a .csv, .tsv, .parquet or .zarr path or URL"),
                **FORCE,
            },
            "reading": READING,
            "where": CLUSTER | MEMORY | BLOCKS,
        },
    ),
    "ensemble": (
        "make clusterings of features, as a store",
        "items × features: a table, .npy, a sparse .npz, a Zarr array or AnnData",
        {
            "output": {"output": _value("STORE.zarr", "the store"), **FORCE},
            "making": MAKING,
            "reading": {
                "columns": _value("GLOB,...", "the columns that hold features (default: all but the ids)"),
                "obsm": _value("KEY", "of AnnData: use this matrix instead of X"),
                **_reading("id-column", "header", "delimiter", "encoding", "sheet"),
            },
            "where": CLUSTER | MEMORY,
        },
    ),
    "compare": (
        "how far two labellings agree",
        "A and B: outputs, or any files of one label per item; they are joined by item id",
        {
            "reading": {
                "column-a": _value("NAME", "the column of A (default: cluster, or its only one)"),
                "column-b": _value("NAME", "likewise of B"),
                **_reading(
                    "id-column", "header", "missing", "noise", "layout", "repeated", "delimiter", "encoding", "sheet"
                ),
            },
            "where": MEMORY,
        },
    ),
    "import": (
        "write a store, which later runs read quickly",
        _INPUTS,
        {"output": {"output": _value("STORE.zarr", "the store"), **FORCE}, "reading": READING, "where": MEMORY},
    ),
    "cost": (
        "the exact cost of a partition",
        _INPUTS,
        {
            "partition": {"labels": _value("OUT", "an output, or any file of one label per item"), **OBJECTIVE},
            "reading": READING,
            "where": CLUSTER | MEMORY | BLOCKS,
        },
    ),
    "info": ("describe an input, a store or a result", _INPUTS, {"reading": READING, "where": MEMORY}),
    "report": (
        "write the HTML report of a result",
        "the output of a run",
        {"output": {"output": _value("FILE.html", "the page (default: beside the result)"), **FORCE}},
    ),
    "generate": (
        "write a test matrix and its planted truth",
        None,
        {"output": {"output": _value("OUT.zarr", "the matrix"), **FORCE}, "matrix": RECIPE, "where": CLUSTER},
    ),
    "sample-size": (
        "what sampling inputs costs Pivot, by the paper's theory",
        None,
        {
            "question": {
                "factor": _value("G", "find the least R with g(R) <= G", float),
                "sample": _value("R", "give the bounds for this R", count),
            }
        },
    ),
}
_SHORT = {"output": "-o", "verbose": "-v", "quiet": "-q", "items": "-n", "inputs": "-k", "factor": "-g"}
_PLACES = {"scheduler", "scheduler_file", "workers"}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def build_parser() -> tuple[_Parser, dict[str, _Parser]]:
    parser = _Parser(prog="dconsensus", description="Find the partition that disagrees least with many clusterings.")
    parser.add_argument("--version", action="version", version=f"dconsensus {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (purpose, positional, headings) in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=purpose,
            description=purpose[0].upper() + purpose[1:] + ".",
            usage=f"%(prog)s {'INPUT... ' * bool(positional)}[options]",
            epilog="Every option can come from a variable: --block-rows from DCONSENSUS_BLOCK_ROWS, and so on.",
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )
        if positional:
            command.add_argument("input", nargs="*", metavar="INPUT", help=positional)
        for heading, flags in {**headings, "general": GENERAL}.items():
            section = command.add_argument_group(heading)
            for flag, settings in flags.items():
                section.add_argument(*([_SHORT[flag]] if flag in _SHORT else []), f"--{flag}", **settings)
    return parser, commands.choices


def _from_environment(command: argparse.ArgumentParser, flag: str, settings: dict[str, Any]) -> dict[str, Any]:
    variable = "DCONSENSUS_" + flag.upper().replace("-", "_")
    value = os.environ.get(variable, "")
    if not value:
        return {}
    if "type" not in settings and "action" in settings:
        answers = dict.fromkeys(("1", "true", "yes", "on"), True) | dict.fromkeys(("0", "false", "no", "off"), False)
        if value.lower() not in answers:
            raise InputError(f"{variable} must be true or false, not {value!r}.")
        return {flag.replace("-", "_"): answers[value.lower()]}
    try:
        return vars(command.parse_args([f"--{flag}={value}"]))
    except InputError as error:
        raise InputError(f"{variable}: {error}") from None


def parse(argv: list[str]) -> tuple[str, dict[str, Any]]:
    """The command, and the options that were given. A flag beats its variable."""
    parser, commands = build_parser()
    if not argv or argv[0] not in commands:
        parser.parse_args(argv)
    name, (_, positional, headings) = argv[0], COMMANDS[argv[0]]
    given = vars(commands[name].parse_intermixed_args(argv[1:]))
    given = {key: value for key, value in given.items() if value != argparse.SUPPRESS}
    settled = set(given) | (_PLACES if _PLACES & set(given) else set())
    for flags in (*headings.values(), GENERAL):
        for flag, settings in flags.items():
            if flag.replace("-", "_") not in settled:
                given |= _from_environment(commands[name], flag, settings)
    if positional and not given.get("input"):
        import shlex

        given["input"] = shlex.split(os.environ.get("DCONSENSUS_INPUT", ""))
        if not given["input"]:
            commands[name].error("no input is given")
    return name, given
