import base64
import html
import io
import re
import shutil
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image
from stored import AWKWARD, counted, renamed, stored

from jwsbm import Network
from jwsbm.plot import adjacency
from jwsbm.report import page as sections
from jwsbm.report import render, write_report

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def plots(text):
    return [ElementTree.fromstring(svg) for svg in re.findall("<svg.*?</svg>", text)]


def ring(n, k, filled=None):
    network = Network.from_edges(np.arange(n), (np.arange(n) + 1) % n, n=n)
    return counted(network, np.arange(n) * (filled or k) // n, k)


@pytest.mark.parametrize(("kind", "count"), [("plain", 6), ("extended", 21), ("families", 26)])
def test_every_layer_and_weight_has_well_formed_plots(kind, count):
    found = plots(render(stored(kind)))
    assert len(found) == count
    for plot in found:
        assert not any("nan" in one.get("d", one.get("x", "")) for one in plot.iter())


@pytest.mark.parametrize(
    ("fit", "words"),
    [
        (lambda: counted(Network.from_edges([], [], n=1), [0], 1), "1 vertex, 0 edges"),
        (lambda: counted(Network.from_edges([], [], n=4), [0, 0, 1, 1], 2), "0 edges"),
        (lambda: ring(20, 1), "No group structure"),
        (lambda: ring(20, 5, filled=2), "The two groups are assortative"),
        (lambda: ring(600, 60), "Of the 60 pairs of groups that edges join, 60 are assortative"),
        (lambda: ring(200, 20), "Of the 190 pairs of groups, 190 are assortative"),
        (lambda: replace(stored("plain"), stopped="interrupted"), "Unfinished"),
    ],
)
def test_unusual_fits_are_reported(fit, words):
    text = render(fit())
    assert words in text
    assert len(plots(text)) >= 4


def test_the_pages_matrix_has_the_pixels_of_the_matplotlib_one():
    fit = stored("extended")
    address = plots(render(fit))[1].find("{*}image").get("href")
    pixels = np.array(Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2]))))
    cells = pixels[:: len(pixels) // 10, :: pixels.shape[1] // 14]
    np.testing.assert_array_equal(cells, adjacency(fit).axes[0].images[0].get_array())


def test_the_page_says_when_it_holds_only_some_vertices(monkeypatch):
    monkeypatch.setattr(sections, "_MOST_VERTICES", 150)
    assert "the first 150 of 200 vertices" in render(ring(200, 2))


def test_the_page_gives_what_was_assumed_and_how_to_repeat_it():
    fit = stored("plain")
    text = html.unescape(render(fit))
    assert fit.network.notes[0] in text
    given = "degree_corrected=False, seed=3, effort=0.2, k=[1, 2, 3], weights='normal'"
    assert f"jwsbm.fit(network, {given}, priors='fixed')" in text
    assert "k=(2, 2)" in render(stored("extended"))
    assert "<pre>jwsbm fit &lt;a&gt;.csv</pre>" in render(fit, "jwsbm fit <a>.csv")


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if path is None:
        pytest.skip("chromium is not on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def visit(browser, tmp_path):
    """Open a fit's report offline. Any dialog, error or request for another file fails the test."""
    faults, address = [], (tmp_path / "report.html").as_uri()

    def opened(fit, **options):
        write_report(fit, tmp_path / "report.html")
        page = browser.new_page(offline=True, **options)
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: faults.append(message.text))
        local = (address, "data:", "blob:")
        page.on("request", lambda asked: asked.url.startswith(local) or faults.append(asked.url))
        page.goto(address)
        return page

    yield opened
    assert faults == []


def names_on(page):
    return page.locator("#vertices tbody td:first-child").all_text_contents()


@pytest.mark.parametrize("scripts", [True, False])
def test_names_stay_text_in_a_browser(visit, scripts):
    names = [*AWKWARD, "<!--<script>", "</svg><b>x", "&amp;", "$style", "東京"]
    page = visit(renamed(stored("plain"), names), java_script_enabled=scripts)
    assert names_on(page) == names
    assert set(names) <= set(page.locator("svg text").all_text_contents())
    assert (page.locator("script").count(), page.locator("b").count()) == (2, 0)


def test_the_table_is_searched_by_name_and_by_group(visit):
    page = visit(renamed(ring(300, 3), [*(f"v{i}" for i in range(299)), "Zürich"]))
    assert len(names_on(page)) == 100
    page.click("#more")
    assert len(names_on(page)) == 300
    page.fill("#search", "ZURI")
    assert names_on(page) == ["Zürich"]
    page.fill("#search", "99")
    page.select_option("#group", "1")
    assert names_on(page) == ["v199"]
    page.fill("#search", "(")
    assert page.text_content("#count") == "No vertex matches."


def test_the_page_fits_a_phone_and_saves_its_plots(visit):
    page = visit(stored("plain"), viewport={"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    with page.expect_download() as download:
        page.click("#structure figcaption a")
    assert ElementTree.parse(download.value.path()).getroot().get("role") == "img"
    assert download.value.suggested_filename == "adjacency-by-group.svg"
