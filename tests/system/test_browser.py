import os
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest
import slow


def test_in_a_browser(cli, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or pytest.skip("Chromium is not installed")
    pd.DataFrame(slow.mixed(missing=0.1)).add_prefix("<script>document.title='run'</script>").to_csv(
        "in.csv", index=False
    )
    cli("run", "in.csv", "--method", "tree", "--report", page := Path("page.html"))
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync"
    flags += " --disable-background-networking --disable-component-update"
    sandbox = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags.split(), *sandbox, f"--user-data-dir={tmp_path / 'profile'}", "--window-size=1200,3000"]
    dom = subprocess.run(
        [*command, "--dump-dom", page.resolve().as_uri()], capture_output=True, text=True, timeout=90
    ).stdout
    assert "<title>Consensus report</title>" in dom and dom.count("<img") == page.read_text().count("<img") > 5
    subprocess.run([*command, "--screenshot=shot.png", page.resolve().as_uri()], capture_output=True, timeout=90)
    from matplotlib.image import imread

    pixels = imread("shot.png")
    assert (pixels[..., 2] - pixels[..., 0] > 0.2).mean() > 0.01  # the plots' blue
