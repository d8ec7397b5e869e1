"""Write what the manual takes from the code: the two references, and the tutorial's pictures.

python jobs/manual.py
"""

import inspect
import re
from dataclasses import Field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import dconsensus
from dconsensus.cli import main
from dconsensus.cli.flags import COMMANDS, help_of, is_switch
from dconsensus.options import flag

DOCS = Path(__file__).resolve().parents[1] / "docs"
MADE = "<!-- Made from the code by jobs/manual.py. -->"
COMMANDS_HEAD = """# Commands

The exit status is 0 when done, 2 for bad usage or input, 3 if `--max-change` is passed, and 1 for anything else.
Progress and notes go to stderr. With `--json` a failure prints an object too, with `error` and `status`.

Every option can come from a variable: `--block-rows` from `DCONSENSUS_BLOCK_ROWS`, and so on, and the inputs from
`DCONSENSUS_INPUT`. Switches take `true` or `false`. A flag beats its variable."""
API_HEAD = """# Python API

These names of `dconsensus` are public, and its submodules are private. Messages go to the logger `dconsensus`.
`DCONSENSUS_*` variables apply to the command only. The examples assume `import dconsensus, numpy as np`."""


def _usage(own: Field) -> str:
    declared = own.metadata["declared"]
    names = [f"-{declared.short}"] * bool(declared.short) + [flag(own.name)]
    if is_switch(own):
        return ", ".join(names + [flag(f"no_{own.name}")] * (own.default is None))
    return f"{', '.join(names)} {'|'.join(declared.choices) if declared.choices else declared.metavar}"


def commands_page() -> str:
    """An option is explained where it first comes."""
    parts, explained = [MADE, COMMANDS_HEAD], set()
    for name, command in COMMANDS.items():
        parts += [f"## {name}", f"`dconsensus {name}{' INPUT...' * bool(command.inputs)}`: {command.purpose}."]
        parts += [f"INPUT: {command.inputs}."] * bool(command.inputs)
        known = [own for section in command.all_sections.values() for own in section if own in explained]
        for heading, section in command.all_sections.items():
            if new := [own for own in section if own not in explained]:
                parts += [f"**{heading.capitalize()}**", "\n".join(f"- `{_usage(own)}`: {help_of(own)}" for own in new)]
                explained.update(new)
        parts += [f"As above: {', '.join(f'`{flag(own.name)}`' for own in known)}."] * bool(known)
    return "\n\n".join(parts) + "\n"


def _as_markdown(docstring: str) -> str:
    """Of one in NumPy's style."""
    parts, *sections = re.split(r"^(\w+)\n-{4,}\n", docstring, flags=re.M)
    for heading, body in zip(sections[::2], sections[1::2]):
        if heading == "Examples":
            parts += f"```pycon\n{body.strip()}\n```\n\n"
        else:
            entries = [entry.partition("\n") for entry in re.split(r"\n(?=\S)", body.strip())]
            lines = [f"- `{head}`" + f": {' '.join(text.split())}" * bool(text) for head, _, text in entries]
            parts += f"**{heading}**\n\n" + "\n".join(lines) + "\n\n"
    return parts.strip()


def _entry(title: str, own: Any) -> str:
    return f"{title}\n\n{_as_markdown(inspect.getdoc(own) or '')}"


def api_page() -> str:
    first = ["consensus", "Result", "ensemble", "compare", "agreement", "cost", "load", "ConsensusClustering"]
    parts = [MADE, API_HEAD]
    for name in dict.fromkeys(first + [name for name in dconsensus.__all__ if name[0] != "_"]):
        parts.append(_entry(f"## {name}", own := getattr(dconsensus, name)))
        members = vars(own).items() if inspect.isclass(own) else ()
        parts += [_entry(f"### {name}.{member}", value) for member, value in members if member[0] != "_"]
    return "\n\n".join(parts) + "\n"


def draw_tutorial() -> None:
    with TemporaryDirectory() as folder:
        main(["example", "-o", folder])
        groups = dconsensus.consensus(dconsensus.ensemble(Path(folder, "pixels.csv")), method="tree")
    for kind in ("tree", "separation"):
        groups.plot(kind).savefig(DOCS / f"tutorial-{kind}.png", dpi=90)


PAGES = {"commands.md": commands_page, "api.md": api_page}

if __name__ == "__main__":
    for page, make in PAGES.items():
        (DOCS / page).write_text(make())
    draw_tutorial()
