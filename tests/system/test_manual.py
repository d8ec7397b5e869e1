import re
import runpy
from pathlib import Path

import pytest
from manual import follow

import dconsensus


def test_the_readme_shows_what_happens(root, cli):
    text = (root / "README.md").read_text()
    (shown, printed), *_ = follow(text, cli)
    assert Path("runs.csv").read_text() in text and Path("consensus.csv").read_text() in text
    assert all(line.partition(" (auto")[0] in printed for line in shown.splitlines() if line != "…")


@pytest.mark.parametrize("page", ["tutorial", "methods", "results"])
def test_a_page_can_be_followed(root, cli, page):
    """Numbers from k-means may differ between processors."""
    cli("example")
    before = set(Path().iterdir())
    text = (root / "docs" / f"{page}.md").read_text()
    for shown, printed in follow(text, cli):
        assert re.sub(r"\d+", "0", shown)[:30] in re.sub(r"\d+", "0", printed)
    assert {Path(name) for name in re.findall(r"^dconsensus .* -o (\S+)", text, re.M)} <= set(Path().iterdir()) - before


def test_the_references_are_up_to_date(root):
    for page, make in runpy.run_path(root / "jobs" / "manual.py")["PAGES"].items():
        assert (root / "docs" / page).read_text() == make(), "run jobs/manual.py"


def test_the_version_is_the_same_everywhere(root):
    for name in ("CITATION.cff", "docs/deployment.md", "deploy/kubernetes/kustomization.yaml"):
        assert dconsensus.__version__ in (root / name).read_text()


def test_the_example_replaces_no_other_file(cli):
    Path("runs.csv").write_text("mine")
    assert "--force" in cli("example", status=2).err
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]
