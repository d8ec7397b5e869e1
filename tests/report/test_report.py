import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import slow

from dconsensus import consensus
from dconsensus.report.plots import PLOTS

HOSTILE = "<script>document.title='run'</script>$\\x$"


@pytest.fixture
def page(cli):
    pd.DataFrame(slow.mixed(missing=0.1)).add_prefix(HOSTILE).to_csv("in.csv", index=False)
    cli("run", "in.csv", "-o", "out.csv", "--method", "tree", "--report", "first.html")
    return Path("first.html")


def test_the_page_is_self_contained_and_escaped(cli, page):
    text = page.read_text()
    assert "<script" not in text and "&lt;script&gt;" in text and "http://" not in text and "https://" not in text
    assert text.count('src="data:image/png') == len(PLOTS) - 1 and len(text) < 900_000
    cli("report", "out.csv")
    assert Path("out.html").read_text() == text and "--force" in cli("report", "out.csv", status=2).err


def test_in_a_browser(page, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or pytest.skip("Chromium is not installed")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync"
    flags += " --disable-background-networking --disable-component-update"
    sandbox = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags.split(), *sandbox, f"--user-data-dir={tmp_path / 'profile'}", "--window-size=1200,2000"]
    dom = subprocess.run(
        [*command, "--dump-dom", page.resolve().as_uri()], capture_output=True, text=True, timeout=90
    ).stdout
    assert "<title>Consensus report</title>" in dom and dom.count("<img") == len(PLOTS) - 1
    subprocess.run([*command, "--screenshot=shot.png", page.resolve().as_uri()], capture_output=True, timeout=90)
    from matplotlib.image import imread

    pixels = imread("shot.png")
    assert (pixels[..., 2] - pixels[..., 0] > 0.2).mean() > 0.02  # the plots' blue


@pytest.mark.parametrize("labels", [[[1]], [[None], [None]], np.arange(5000)[:, None]], ids=["one", "blank", "alone"])
@pytest.mark.parametrize("method", ["auto", "tree"])
def test_every_plot_of_an_odd_result(labels, method):
    result = consensus(labels, method=method)
    kinds = [kind for kind in PLOTS if method == "tree" or kind not in ("tree", "scores", "separation", "levels")]
    assert all(result.plot(kind)._repr_png_().startswith(b"\x89PNG") for kind in kinds)
    assert "<table>" in result._repr_html_()
