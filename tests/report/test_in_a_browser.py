"""A real Chromium shows the report on a laptop's screen, and prints it on A4."""

import io
import re
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib.image import imread

from tests.reference.panels import genotypes, study, write_panel
from tests.report.studies import Page
from tests.support import run_rows, write
from tests.viewer.test_browser import browser, pytestmark  # noqa: F401

CUT = """() => [...document.querySelectorAll("html, .scroll, td, th")]
    .filter((box) => box.scrollWidth > box.clientWidth + 1).map((box) => box.textContent.slice(0, 80))"""


@pytest.fixture(scope="module")
def widest(tmp_path_factory):
    """A result with every column that a table of signals can have, and long cells."""
    folder = tmp_path_factory.mktemp("widest")
    current, prior = study(200)
    for rows in (current, prior):
        for entry in rows:
            entry["BP"] += 200_000_000
            entry |= {"SNP": f"{entry['CHR']}:{entry['BP']}:A:G", "SE": 0.01}
    starts = range(200_000_000, 208_000_000, 400_000)
    genes = (f"{chrom}\t{at}\t{at + 900}\tADAMTS{at // 10**5}\n" for chrom in (1, 2) for at in starts)
    (folder / "genes.bed").write_text("".join(genes))
    (folder / "known.bed").write_text("1\t200000000\t200100000\n")
    third = [entry | {"BETA": entry["BETA"] + 0.003} for entry in prior[::2]]
    return run_rows(
        folder,
        current,
        prior,
        genes=folder / "genes.bed",
        known=folder / "known.bed",
        replication=write(folder / "third.tsv", third),
        ld_reference=write_panel(folder / "panel", current, genotypes(200)),
        min_weight=0,
        report=True,
    )


@pytest.fixture
def page(browser, widest):  # noqa: F811
    with browser.new_page(viewport={"width": 1366, "height": 768}) as opened:
        opened.goto((widest.path / "report.html").as_uri())
        yield opened


def test_no_cell_is_cut_on_a_laptop(page, widest):
    assert len(Page.of(widest.path).tables["Signals found either way"][0]) == 16
    assert Page(page.content()).tables == Page.of(widest.path).tables
    assert page.evaluate(CUT) == []
    page.evaluate("() => document.querySelectorAll('details').forEach((fold) => fold.open = true)")
    assert page.evaluate(CUT) == []
    page.set_viewport_size({"width": 500, "height": 768})
    assert page.evaluate(CUT) != []  # on a phone the tables scroll


def test_a_click_shows_the_shadows_under_their_signal(page):
    under = page.locator("tr.shadows").first
    assert not under.is_visible()
    page.locator("td summary").first.click()
    assert under.is_visible()


def test_the_pictures_are_decoded(page):
    pixels = imread(io.BytesIO(page.locator("#figure-weighted").screenshot()))[..., :3] * 255
    assert (np.abs(pixels - [0x1C, 0x8F, 0xD4]).max(axis=2) <= 3).sum() > 20  # the blue of gained hits


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="pdftotext is not installed")
def test_print_gives_a_line_for_each_signal(page, widest):
    command = ["pdftotext", "-layout", "-", "-"]
    printed = subprocess.run(command, input=page.pdf(format="A4"), capture_output=True, check=True).stdout
    lines = {re.sub(r"\s", "", line) for line in printed.decode().splitlines()}
    tables = Page.of(widest.path).tables
    titles = ("Gained signals", "Lost signals", "Signals found either way")
    rows = [row for title in titles for row in tables[title][1:] if len(row) > 1]
    counts = widest.summary["independent_signals"]
    assert len(rows) == counts["weighted"] + counts["lost"] > 20
    assert [row for row in rows if "".join(row).replace(" ", "") not in lines] == []
    assert not any("Moreon" in line or "smallestregionsintheseplaces" in line for line in lines)
