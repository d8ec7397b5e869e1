import ast
import subprocess
import sys

LAYERS = [
    "_version _process errors", "options", "kernels", "methods", "io", "stages", "summary", "report", "session result",
    "assign output costing", "run", "api", "estimator cli", "__main__ __init__",
]  # fmt: skip
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names.split()}


def test_imports_point_downwards(root):
    for path in (root / "dconsensus").rglob("*.py"):
        parts = path.relative_to(root / "dconsensus").with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                for target in [node.module.split(".")[0]] if node.module else [name.name for name in node.names]:
                    assert LEVEL[target] < LEVEL[parts[0]], f"{path} imports {target}"
            elif isinstance(node, ast.Import | ast.ImportFrom) and parts[0] in ("kernels", "methods"):
                names = [alias.name for alias in node.names] + [getattr(node, "module", "") or ""]
                assert not {name.split(".")[0] for name in names} & {"dask", "distributed", "zarr", "pyarrow"}, path


def test_help_imports_no_numerical_library():
    code = "import sys, dconsensus.cli as c; c.flags.build_parser(); assert not {'numpy', 'dask'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_every_flag_of_run_is_a_keyword_and_is_documented(root):
    import inspect

    from dconsensus import consensus
    from dconsensus.cli.flags import COMMANDS

    flags = {flag for group in COMMANDS["run"][2].values() for flag in group} - {"report"}
    assert {flag.replace("-", "_") for flag in flags} <= set(inspect.signature(consensus).parameters)
    manual = (root / "docs" / "reference.md").read_text()
    every = {flag for _, _, groups in COMMANDS.values() for group in groups.values() for flag in group}
    assert [flag for flag in every if f"--{flag}" not in manual] == []
