"""A report as headless Chromium lays it out, at a laptop's width and at a phone's."""

import json
import os
import re
import shutil
import subprocess

import pytest

import pymc_simplex as pms

# The report allows no script, so a page around it does the measuring.
AROUND = """<iframe src="report.html" style="width:{width}px;height:800px;border:0"></iframe>
<script>onload = () => {{
  const page = frames[0].document;
  document.title = JSON.stringify({{
    width: page.documentElement.scrollWidth,
    images: [...page.images].map(each => each.naturalWidth),
    scripts: page.scripts.length,
    shows: page.body.innerText.includes("<b>sand"),
  }});
}}</script>"""
FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    *("--allow-file-access-from-files", "--dump-dom"),
]


def test_it_fits_the_screen_and_shows_its_figures(tmp_path):
    if not (browser := shutil.which("chromium")):
        pytest.skip("needs chromium on the PATH")
    lake = pms.datasets.load("arctic_lake").rename(columns={"sand": "<b>sand"})
    fit = pms.fit(lake, "logistic_normal", formula="~ depth", random_seed=1, progressbar=False)
    fit.report(tmp_path / "report.html", progressbar=False)
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    for width in (1280, 375):
        around = tmp_path / "around.html"
        around.write_text(AROUND.format(width=width))
        command = [browser, *FLAGS, *as_root, f"--user-data-dir={tmp_path / 'profile'}"]
        dom = subprocess.run(
            [*command, around.as_uri()], capture_output=True, check=True, timeout=90
        )
        title = re.search("<title>(.*)</title>", dom.stdout.decode())[1]
        found = json.loads(title)
        assert found["width"] <= width
        assert len(found["images"]) == 5
        assert min(found["images"]) > 300
        assert (found["scripts"], found["shows"]) == (0, True)
