import html
import json
import os
import re
import shutil
import subprocess
import tomllib

import pytest

from lattice_mpi import tune
from lattice_mpi.report.plots import add_legend, new_axes
from tests.tuning.made_up import REALISTIC

HOSTILE = "<img src=x onerror=alert(1)> $a_$ & b.csv"
# The frame gives the page any width; a headless window has a least one.
FRAME = """<iframe style="width: {width}px; border: 0" srcdoc="{page}" onload="
  const page = this.contentDocument, lead = page.body.innerText;
  const folded = page.querySelectorAll('details img').length;
  page.querySelectorAll('details').forEach(fold => fold.open = true);
  document.body.textContent = JSON.stringify({{
    width: page.documentElement.scrollWidth,
    images: [...page.images].map(image => [image.naturalWidth, image.width]),
    text: page.body.innerText, lead, folded,
  }})"></iframe>"""


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    scan = REALISTIC.scan(folder / HOSTILE, rows=60)
    return folder, tune(scan, report=folder / "report.html", figures=folder / "figures")


def in_chromium(folder, width):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("needs the system package chromium")
    frame = folder / f"frame-{width}.html"
    page = html.escape((folder / "report.html").read_text())
    frame.write_text('<meta charset="utf-8">' + FRAME.format(width=width, page=page))
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        f"--user-data-dir={folder / f'profile-{width}'}",
        *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
    ]
    command = [chromium, *flags, "--dump-dom", frame.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=200, check=True).stdout
    return json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))


@pytest.mark.parametrize("width", [340, 1200])
def test_the_page_fits_the_screen_and_shows_every_figure(written, width):
    folder, _ = written
    seen = in_chromium(folder, width)
    assert seen["width"] <= width
    assert len(seen["images"]) == len(list((folder / "figures").iterdir())) >= 10
    assert all(natural > 0 and shown > 280 for natural, shown in seen["images"])
    assert HOSTILE in seen["text"]
    order = ("Theory", "Wilson action", "2 fundamental flavours", "Recommendation", "gain")
    order += ("For the run file", "best steps for each Hasenbusch mass", "and measured acceptance")
    places = [seen["lead"].index(words) for words in order]
    assert places == sorted(places)
    assert len(seen["images"]) - seen["folded"] == 3 and "χ²" not in seen["lead"]


def test_no_legend_hides_data():
    figure, axes = new_axes("μ", "cost")
    for number in range(7):
        axes.plot([0, 1], [number, -number], label=f"twisted, from μ = 0.{number}")
    add_legend(axes)
    figure.draw_without_rendering()
    legend = axes.get_legend().get_window_extent()
    assert not legend.overlaps(axes.bbox) and all(
        figure.bbox.contains(*x) for x in legend.corners()
    )


def test_the_page_needs_nothing_else_and_its_lines_can_be_pasted(written):
    folder, result = written
    page = (folder / "report.html").read_text()
    assert not re.search(r'<script|<link|(src|href)="(?!data:)', page)
    lines = tomllib.loads(html.unescape(re.search(r"<pre>(.*)</pre>", page, re.DOTALL)[1]))
    assert (lines["action"]["mu"], lines["integrator"]["steps"]) == (result["mu"], result["steps"])
    assert set(lines["integrator"]) == {"tau", "steps", "alpha", "scheme", "levels"}


def test_the_figures_are_pdf_files(written):
    assert all(path.read_bytes().startswith(b"%PDF") for path in (written[0] / "figures").iterdir())
