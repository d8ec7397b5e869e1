"""The parts of the manual that need scanpy or a scheduler."""

from pathlib import Path

import pandas as pd
from manual import follow, section

from dconsensus import compare


def test_subtypes_and_their_markers(root, cli):
    names = {}
    for title in ("Expression to subtypes, and new samples", "What marks each group"):
        follow(section(root / "docs" / "recipes.md", title), cli, names)
    kinds = names["cells"].obs["bulk_labels"]
    assert compare("subtypes.zarr", kinds)["ari"] > 0.3 and compare("later-subtypes.csv", kinds)["ari"] > 0.3
    assert len(pd.read_csv("later-subtypes.csv")) == 100
    assert {"CD79A", "FCGR3A", "CD3D"} <= set(names["markers"]["names"])


def test_a_remote_scheduler(root, cli, cluster, capsys):
    text, names = section(root / "docs" / "deployment.md", "A remote scheduler"), {}
    follow(text.replace("tcp://127.0.0.1:8786", cluster), cli, names)
    names["client"].close()
    assert "of 1,000 items" in capsys.readouterr().out


def test_scanpy_through_to_its_marker_plots(root, cli, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    names = {}
    follow(section(root / "docs" / "recipes.md", "scanpy"), cli, names)
    assert (
        Path("markers.png").stat().st_size and compare(names["groups"], names["adata"].obs["bulk_labels"])["ari"] > 0.3
    )
