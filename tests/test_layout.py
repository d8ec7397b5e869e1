import ast
import subprocess
import sys
from collections import Counter

LAYERS = [
    "_version errors registry records", "options", "kernels", "core", "io", "engine", "join assess", "blockwise",
    "algorithms features", "report", "output", "result", "commands", "api", "estimator cli", "__main__ __init__",
]  # fmt: skip
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names.split()}
IN_MEMORY = {"kernels", "core", "assess"}
OVER_BLOCKS = {"join", "blockwise", "algorithms"}


def modules(root):
    for path in (root / "dconsensus").rglob("*.py"):
        yield path.relative_to(root / "dconsensus").with_suffix("").parts, list(ast.walk(ast.parse(path.read_text())))


def test_imports_point_downwards(root):
    for parts, nodes in modules(root):
        for node in nodes:
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                for target in [node.module.split(".")[0]] if node.module else [name.name for name in node.names]:
                    assert LEVEL[target] < LEVEL[parts[0]], f"{parts} imports {target}"
            elif isinstance(node, ast.Import | ast.ImportFrom) and parts[0] in IN_MEMORY | OVER_BLOCKS:
                names = [alias.name for alias in node.names] + [getattr(node, "module", "") or ""]
                barred = {"distributed"} if parts[0] in OVER_BLOCKS else {"dask", "distributed", "zarr", "pyarrow"}
                assert not {name.split(".")[0] for name in names} & barred, parts


def test_the_engine_knows_no_clustering(root):
    for parts, nodes in modules(root):
        for node in nodes:
            if parts[0] == "engine" and isinstance(node, ast.ImportFrom) and node.level == 2:
                assert node.module.split(".")[0] != "core" and "meaning" not in node.module, parts


def test_no_two_classes_share_a_name(root):
    names = Counter(n.name.lstrip("_") for _, nodes in modules(root) for n in nodes if isinstance(n, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_help_imports_no_numerical_library():
    code = "import sys, dconsensus.cli as c; c.flags.build_parser(); assert not {'numpy', 'dask'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_every_flag_of_run_is_a_keyword():
    import inspect

    from dconsensus import consensus
    from dconsensus.cli.flags import COMMANDS

    flags = {own.name for section in COMMANDS["run"].sections.values() for own in section} - {"report"}
    assert flags <= set(inspect.signature(consensus).parameters)
