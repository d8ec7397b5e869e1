import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from dconsensus.errors import redact


@pytest.fixture
def example(cli, root):
    shutil.copy(root / "jobs/digits.csv", "in.csv")


def test_the_main_job(cli, example):
    done = cli("run", "in.csv", "-o", "out.csv")
    assert "% of the optimum" in done.out and "read 1,797 items × 20 inputs, a header, ids from column id" in done.err
    assert "--max-clusters" not in done.err and "--max-clusters" in cli("run", "in.csv", "--threshold", 0.9).err
    assert Path("out.csv").read_text().startswith("item,cluster,confidence\ndigit0,")
    answer = cli("run", "in.csv", "--json", "--runs", 3).json
    assert {
        "n_items",
        "n_inputs",
        "n_clusters",
        "cost",
        "lower_bound",
        "run_costs",
        "method",
        "seed",
        "seconds",
    } <= set(answer)
    assert len(answer["run_costs"]) == 3 and cli("run", "in.csv", "--json", "--no-bound").json["lower_bound"] is None
    assert f"cost {cli('cost', 'in.csv', '--labels', 'out.csv', '--json').json['cost']:,} " in done.out


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--method best", "invalid choice"),
        ("--runs 0", "--runs"),
        ("--runs 1.5", "--runs"),
        ("--sample 21", "20 inputs"),
        ("--threshold 1", "--threshold"),
        ("--threshold nan", "--threshold"),
        ("--weights 1,2", "2 numbers"),
        ("--weights 1,x", "--weights"),
        ("--seed -1", "--seed"),
        ("--clusters 2000", "1797 items"),
        ("--clusters 3 --max-clusters 2", "more than"),
        ("--method pivot --clusters 3", "auto, tree, ls and vote"),
        ("--memory lots", "--memory"),
        ("--memory 1MB", "least"),
        ("--resume", "OUT.zarr"),
        ("-o out.txt", "must end in"),
        ("-o no/out.csv", "folder does not exist"),
        ("-o in.csv --force", "overlaps the input"),
        ("--id-column x", "k8_seed0"),
        ("--workers 2 --scheduler x", "only one"),
        ("--frobnicate", "unrecognized"),
        ("other.csv", "does not exist"),
        ("--storage-options {secret", "JSON object"),
        ("--encoding klingon", "known encoding"),
    ],
)
def test_impossible_options(cli, example, options, cause):
    assert cause in cli("run", "in.csv", *options.split(), status=2).err
    assert [path.name for path in Path().iterdir()] == ["in.csv"]


@pytest.mark.parametrize("name", ["out.csv", "out.zarr"])
def test_an_output_is_kept_unless_forced(cli, example, name):
    first = cli("run", "in.csv", "-o", name, "--method", "pick", "--json").json
    assert "--force" in cli("run", "in.csv", "-o", name, status=2).err and cli("info", name, "--json").json == first
    cli("run", "in.csv", "-o", name, "--force")
    assert cli("info", name, "--json").json["cost"] < first["cost"]


def test_force_never_deletes_what_is_not_a_result(cli, example):
    cli("import", "in.csv", "-o", "store.zarr")
    for name in ("mine.zarr", "mine.csv", "other.zarr.partial"):
        Path(name).mkdir()
        Path(name, "thesis").touch()
    for name in ("mine.zarr", "mine.csv", "store.zarr", "other.zarr"):
        cli("run", "in.csv", "-o", name, "--force", status=2)
    cli("import", "store.zarr", "-o", "store.zarr", "--force", status=2)
    assert len(list(Path().glob("*/thesis"))) == 3 and cli("info", "store.zarr", "--json").json["n_items"] == 1797


def test_options_from_variables(cli, example, monkeypatch):
    for name, value in {"INPUT": "in.csv", "METHOD": "vote", "SEED": "4", "BOUND": "true", "MISSING": "0,1"}.items():
        monkeypatch.setenv(f"DCONSENSUS_{name}", value)
    answer = cli("run", "--seed", 5, "--json").json
    assert (answer["method"], answer["seed"]) == ("vote", 5) and answer["lower_bound"] and answer["missing_cells"]
    monkeypatch.setenv("DCONSENSUS_RUNS", "many")
    assert "DCONSENSUS_RUNS" in cli("run", status=2).err


def test_sample_size(cli):
    assert cli("sample-size", "-g", 1.139, "--json").json["R"] in (10, 11)
    assert "normal approximation" in cli("sample-size").out


def test_a_small_job_starts_no_cluster(example):
    code = "import sys, dconsensus.cli as c; sys.exit(c.main(['run', 'in.csv']) or 'distributed' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


def test_secrets_are_removed():
    text = redact("s3://me:pw@host/a?sig=1 key hunter2", {"client_kwargs": {"token": "hunter2"}})
    assert text == "s3://host/a key ***"
