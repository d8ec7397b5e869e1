"""Following a page of the manual, block by block, in the current folder. Blocks marked `py` are only fragments."""

import re
import shlex


def section(page, title):
    return page.read_text().split(f"## {title}\n")[1].split("\n## ")[0]


def follow(text, cli, names=None):
    """Runs its Python and its dconsensus commands. Returns each output that it shows, with what was really printed."""
    names, shown, printed = {} if names is None else names, [], ""
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```", text, re.S | re.M):
        if language == "python":
            exec(block, names)
        elif language == "sh":
            for line in re.findall(r"^dconsensus (.*)", block, re.M):
                printed = cli(*shlex.split(line)).out
        elif language == "text":
            shown.append((block, printed))
    return shown
