from html import escape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import slow

from dconsensus import consensus, load

OF_A_TREE = ["tree", "scores", "separation", "levels"]
OF_ALL = ["sizes", "confidence", "clusters", "items", "inputs", "families"]
TREE_PAGE = OF_A_TREE + OF_ALL
HOSTILE = "<script>document.title='run'</script>$\\x$"


@pytest.fixture
def page(cli):
    pd.DataFrame(slow.mixed(missing=0.1)).add_prefix(HOSTILE).to_csv("in.csv", index=False)
    cli("run", "in.csv", "-o", "out.csv", "--method", "tree", "--report", "first.html")
    return Path("first.html")


def test_the_page_is_self_contained_and_escaped(cli, page):
    text = page.read_text()
    assert "<script" not in text and "&lt;script&gt;" in text and "http://" not in text and "https://" not in text
    assert text.count('src="data:image/png') == len(TREE_PAGE) and len(text) < 900_000
    cli("report", "out.csv")
    assert Path("out.html").read_text() == text and "--force" in cli("report", "out.csv", status=2).err


@pytest.mark.parametrize("labels", [[[1]], [[None], [None]], np.arange(300)[:, None]], ids=["one", "blank", "alone"])
@pytest.mark.parametrize("method", ["auto", "tree"])
def test_every_plot_of_an_odd_result(labels, method, tmp_path):
    result = consensus(labels, method=method)
    kinds = [*OF_ALL, "runs", *OF_A_TREE * (method == "tree")]
    assert all(result.plot(kind)._repr_png_().startswith(b"\x89PNG") for kind in kinds)
    assert "<table>" in result._repr_html_()
    result.report(tmp_path / "page.html")
    assert "Agreement between" not in (tmp_path / "page.html").read_text()  # these would be empty


def test_the_page_says_where_the_data_came_from_and_names_the_items(cli):
    rng = np.random.default_rng(0)
    kind = np.arange(60) % 3
    names = [f"{HOSTILE}{i}" for i in range(60)]
    pd.DataFrame(rng.normal(size=(60, 4)) + 3 * np.eye(4)[kind], names).add_prefix("x").to_csv("tumours.csv")
    pd.DataFrame({HOSTILE: [f"_{HOSTILE}{own}" for own in kind]}, names).to_csv("known.csv")
    cli("ensemble", "tumours.csv", "--scale", "--clusters", "2-4", "-o", "runs.zarr")
    cli("run", "runs.zarr", "--partition", "known.csv", "--annotate", "known.csv", "-o", "out.zarr")
    cli("report", "out.zarr")
    text, result = Path("out.html").read_text(), load("out.zarr")
    assert "<script" not in text and "<details>" in text
    assert all(words in text for words in ("tumours.csv", "standardised", "runs.zarr", "PAC", "_&lt;script&gt;"))
    for _, own in result.to_frame().groupby("cluster")["confidence"]:
        assert f"{escape(own.idxmin())}&nbsp;" in text and f"{escape(own.idxmax())}&nbsp;" in text
    shown = [own.get_text() for own in result.plot("items").axes[0].get_yticklabels()]
    assert len(set(shown)) == 60
