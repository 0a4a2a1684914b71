import base64
import html
import io
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread
from stored import AWKWARD, counted, renamed, stored
from trees import tree

from jwsbm import InputError, Network
from jwsbm.plot import adjacency
from jwsbm.report import explorer, render, vertices, write_report


def plots(text):
    return [ElementTree.fromstring(svg) for svg in re.findall("<svg.*?</svg>", text)]


def ring(n, k, filled=None):
    network = Network.from_edges(np.arange(n), (np.arange(n) + 1) % n, n=n)
    return counted(network, np.arange(n) * (filled or k) // n, k)


@pytest.mark.parametrize(("kind", "count"), [("plain", 8), ("extended", 30), ("families", 38)])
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
    plot = next(one for one in plots(render(fit)) if "Adjacency" in one.get("aria-label"))
    address = plot.find("{*}image").get("href")
    pixels = np.rint(255 * imread(io.BytesIO(base64.b64decode(address.partition(",")[2]))))
    cells = pixels[:: len(pixels) // 10, :: pixels.shape[1] // 14]
    np.testing.assert_array_equal(cells, adjacency(fit).axes[0].images[0].get_array())


def test_the_page_says_when_it_holds_only_some_vertices(monkeypatch):
    monkeypatch.setattr(vertices, "MOST_VERTICES", 150)
    assert "the first 150 of 200 vertices" in render(ring(200, 2))


def test_the_page_gives_what_was_assumed_and_how_to_repeat_it():
    fit = stored("plain")
    text = html.unescape(render(fit))
    assert fit.network.notes[0] in text
    given = "degree_corrected=False, strength_corrected=False, seed=3, effort=0.2, k=[1, 2, 3], "
    given += "weights='normal'"
    assert f"jwsbm.fit(network, {given}, priors='fixed')" in text
    assert "k=(2, 2)" in render(stored("extended"))
    assert "<pre>jwsbm fit &lt;a&gt;.csv</pre>" in render(fit, "jwsbm fit <a>.csv")


def test_levels_made_by_merging_are_shown_as_such_and_leave_the_finding_alone():
    text, flat = render(stored("plain"), coarsen=[1]), render(stored("plain"))
    assert "Level 1: 1 group<" in text and "made afterwards by merging" in text
    assert text.partition("</header>")[0] == flat.partition("</header>")[0]


def test_attributes_of_the_wrong_length_are_refused_and_nothing_is_written(tmp_path):
    with pytest.raises(InputError, match="2 values for 12 vertices"):
        write_report(stored("plain"), tmp_path / "report.html", attributes={"age": [1, 2]})
    assert not list(tmp_path.iterdir())


@pytest.fixture
def visit(browser, tmp_path):
    """Open a fit's report offline. Any dialog, error or request for another file fails the test."""
    faults, pages, address = [], [], (tmp_path / "report.html").as_uri()

    def opened(fit, attributes=None, **options):
        write_report(fit, tmp_path / "report.html", attributes=attributes)
        page = browser.new_page(
            offline=True, **{"viewport": {"width": 1200, "height": 1000}} | options
        )
        pages.append(page)
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: faults.append(message.text))
        local = (address, "data:", "blob:")
        page.on("request", lambda asked: asked.url.startswith(local) or faults.append(asked.url))
        page.set_default_timeout(20_000)
        page.goto(address)
        if options.get("java_script_enabled", True):
            page.wait_for_selector("#panel h3")
        return page

    yield opened
    for page in pages:
        page.close()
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


SHOWN = "#pictures figure:not([hidden]) svg"


def rows_of(page, title):
    rows = page.locator(f'#panel table[aria-label="{title}"] tbody tr')
    return rows.evaluate_all("rows => rows.map(row => [...row.cells].map(one => one.textContent))")


def headings(page):
    return page.locator("#panel h3").all_text_contents()


def click_on(page, found):
    """Click where something is drawn, whatever lies on top of it."""
    found.scroll_into_view_if_needed()
    box = found.bounding_box()
    page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)


def written(page, text):
    return page.locator(f"{SHOWN} > text").filter(has_text=re.compile(f"^{re.escape(text)}$"))


def test_a_click_on_an_arc_opens_its_members_attributes_and_bundles(visit):
    fit, n = tree(), tree().network.n
    source, target, labels = fit.network.source, fit.network.target, fit.labels
    kinds = np.where(np.arange(n) % 4, "common", "rare")
    page = visit(fit, {"kind": kinds, "age": np.arange(n) % 100})
    click_on(page, written(page, "7"))
    assert headings(page) == ["Group 7 of level 0"]
    facts = page.locator('#panel dl[aria-label="The group"] dd').all_text_contents()
    assert facts[2:] == ["common (75%), rare (25%)", "median 49.5, from 0 to 99"]

    for _ in range(2):
        page.locator("#panel button:visible", has_text="Show more").first.click()
    members, degrees = np.flatnonzero(labels == 7), np.bincount(np.r_[source, target])
    members = members[np.argsort(-degrees[members], kind="stable")]
    assert rows_of(page, "Members") == [
        [f"v{at}", str(degrees[at]), "1.000", kinds[at], str(at % 100)] for at in members
    ]
    counts = {"itself": np.sum((labels[source] == 7) & (labels[target] == 7))}
    for way, here, there in (("to", source, target), ("from", target, source)):
        own = np.bincount(labels[there[labels[here] == 7]])
        counts |= {
            f"{way} {other}": count for other, count in enumerate(own) if other != 7 and count
        }
    bundles = rows_of(page, "Bundles")
    assert {row[0]: int(row[1]) for row in bundles} == counts
    assert [int(row[1]) for row in bundles] == sorted(counts.values(), reverse=True)
    assert page.locator(f"{SHOWN} .open path").count() == len(counts) - 1

    page.locator('#panel table[aria-label="Bundles"] tbody td:first-child button').first.click()
    assert headings(page) == [f"Group {bundles[1][0].split()[1]} of level 0"]


def test_one_moves_between_levels_and_what_is_open_follows(visit):
    fit, page = tree(), visit(tree())
    fine, middle, top = (labels[555] for labels in fit.hierarchy)
    page.fill("#find", "V55")
    assert [headings(page), rows_of(page, "Matches")[0][0]] == [["11 matches"], "v55"]
    page.click("#panel >> text=v555")
    assert headings(page) == ["v555", f"Group {fine} of level 0"]
    page.select_option("#level", "1")
    assert headings(page) == ["v555", f"Group {middle} of level 1"]
    assert page.get_attribute(SHOWN, "aria-label") == "Network by group, level 1"
    within = sorted(int(row[0]) for row in rows_of(page, "Groups within"))
    assert within == np.unique(fit.labels[fit.hierarchy[1] == middle]).tolist()
    page.click(f"#trail >> text=Group {top} of level 2")
    assert [row[1] for row in rows_of(page, "Groups within")] == ["300", "300"]
    page.click("#trail >> text=All groups")
    assert headings(page) == ["4 groups"]
    click_on(page, written(page, "1").last)
    assert headings(page) == ["Group 1 of level 2"]
    page.click("#vertices >> text=v99")
    assert headings(page)[0] == "v99"


@pytest.mark.parametrize("zoom", [0, 1])
def test_a_cell_of_the_matrix_tells_its_bundle_and_opens_its_row(visit, zoom):
    fit, page = tree(), visit(tree())
    page.click("#kinds >> text=Density")
    for _ in range(zoom):
        page.click("#in")
    page.locator("#stage").scroll_into_view_if_needed()
    box = page.locator(f"{SHOWN} image").first.bounding_box()
    page.mouse.move(box["x"] + box["width"] * 5.5 / 12, box["y"] + box["height"] * 7.5 / 12)
    ticks = page.locator(f'{SHOWN} > text[text-anchor="end"]').all_text_contents()
    r, s = int(ticks[7]), int(ticks[5])
    edges = np.sum((fit.labels[fit.network.source] == r) & (fit.labels[fit.network.target] == s))
    assert (
        page.text_content("#tip")
        == f"Groups {r} → {s}\n{edges} expected edges, density {edges / 1e4}"
    )
    page.mouse.down()
    page.mouse.up()
    assert headings(page) == [f"Group {r} of level 0"]


def test_names_and_attributes_stay_text_when_opened(visit):
    names = [*AWKWARD, "<!--<script>", "</svg><b>x", "&amp;", "__proto__", "東京"]
    fit = renamed(stored("plain"), names)
    page = visit(fit, {"<b>kind": ["<b>x</b>"] * 12})
    for at in (0, 8, 10, 11):
        page.fill("#find", names[at])
        page.press("#find", "Enter")
        assert headings(page) == [names[at], f"Group {fit.labels[at]}"]
        degree = np.sum((fit.network.source == at) | (fit.network.target == at))
        assert page.locator(f"{SHOWN} .open path").count() == degree
    click_on(page, written(page, "</svg><b>x"))
    assert headings(page)[0] == "</svg><b>x"
    assert "<b>kind<b>x</b> (100%)" in page.text_content("#panel")
    assert page.locator("b").count() == 0


def test_every_layer_of_a_bipartite_fit_has_its_own_bundles(visit):
    fit, page, at = stored("extended"), visit(stored("extended")), 0
    page.select_option("#open", "0")
    for layer in fit.layers:
        for weight in layer.weights or (None,):
            page.select_option("#view", str(at))
            at += 1
            for other, edges, _, *rest in rows_of(page, "Bundles"):
                assert int(edges) == round(layer.edges[0, int(other.split()[0])])
                if weight and weight.categories is None:
                    mean = weight.mean[0, int(other.split()[0])]
                    assert float(rest[0]) == pytest.approx(mean, 0.01)
            assert rows_of(page, "Bundles")


def test_with_many_groups_an_open_one_gets_its_own_lines_and_says_what_is_left_out(
    visit, monkeypatch
):
    monkeypatch.setattr(explorer, "_MOST_BUNDLES", 0)
    source, target = np.random.default_rng(0).integers(2_000, size=(2, 20_000))
    fit = counted(Network.from_edges(source, target, n=2_000), np.arange(2_000) % 100, 100)
    page = visit(fit)
    page.select_option("#open", "42")
    largest = np.sort(np.r_[fit.layers[0].edges[42], np.delete(fit.layers[0].edges[:, 42], 42)])
    assert [int(row[1]) for row in rows_of(page, "Bundles")] == largest[::-1][:8].tolist()
    assert f"largest of {np.count_nonzero(largest)}, by edges" in page.text_content("#panel")
    assert page.locator(f"{SHOWN} .open path").count() == 20


@pytest.mark.parametrize("n", [1, 4])
def test_a_network_without_edges_can_be_explored(visit, n):
    page = visit(counted(Network.from_edges([], [], n=n), np.arange(n) // 2, 3))
    page.select_option("#open", "0")
    assert "It has no edges" in page.text_content("#panel")


def test_pairs_of_groups_are_ranked_by_weight_and_lead_to_their_edges(visit):
    fit, page = stored("plain"), visit(stored("plain"))
    rows, means = rows_of(page, "Pairs of groups"), fit.mean_weight[np.triu_indices(2)]
    assert [abs(float(row[3])) for row in rows] == pytest.approx(sorted(abs(means))[::-1], 0.01)
    page.click('table[aria-label="Pairs of groups"] th >> text=expected edges')
    counts = [int(row[1]) for row in rows_of(page, "Pairs of groups")]
    assert counts == sorted(counts, reverse=True)
    page.locator('table[aria-label="Pairs of groups"] td:nth-child(2) button').first.click()
    page.click("#panel >> text=Show more")
    weights = [float(row[2]) for row in rows_of(page, "Edges")]
    assert (len(weights), weights) == (counts[0], sorted(weights, reverse=True))


def test_a_vertex_lists_its_neighbours_and_the_keyboard_follows(visit):
    fit, page = tree(), visit(tree())
    page.click("#vertices >> text=v99")
    assert page.evaluate("document.activeElement.textContent") == "v99"
    more = page.locator('table[aria-label="Neighbours"] + button')
    if more.is_visible():
        more.click()
    source, target = fit.network.source, fit.network.target
    expected = {f"to v{i}" for i in target[source == 99]} | {
        f"from v{i}" for i in source[target == 99]
    }
    assert {row[0] for row in rows_of(page, "Neighbours")} == expected
    page.locator('table[aria-label="Neighbours"] td button').first.press("Enter")
    assert page.evaluate("document.activeElement.textContent") == headings(page)[0] != "v99"


def test_the_place_survives_another_level_back_and_reload(visit):
    page = visit(tree())
    page.select_option("#open", "7")
    for level in ("2", "0"):
        page.select_option("#level", level)
    assert headings(page) == ["Group 7 of level 0"]
    page.select_option("#open", "3")
    page.go_back()
    page.wait_for_selector("#panel h3 >> text=Group 7 of level 0")
    page.reload()
    page.wait_for_selector("#panel h3 >> text=Group 7 of level 0")


def test_attributes_are_searched_and_codes_are_never_averaged(visit):
    fit = renamed(ring(300, 3), [*(f"v{i}" for i in range(299)), "Apis.mellifera"])
    codes = np.where(fit.labels == 0, np.arange(300) % 40, 50 + fit.labels)
    page = visit(fit, {"department": codes, "class": np.where(np.arange(300) < 4, "5B", "1A")})
    page.fill("#find", "5b")
    assert headings(page) == ["4 matches"]
    page.fill("#search", "Apis mellifera")
    assert names_on(page) == ["Apis.mellifera"]
    page.select_option("#open", "0")
    assert "median" not in page.text_content("#panel")
    page.fill("#search", "")
    page.click("#vertices th >> text=department")
    assert fit.labels[fit.names.index(names_on(page)[0])] == 2


def test_a_bipartite_report_keeps_the_sides_apart_and_a_phone_keeps_labels_legible(visit):
    page = visit(stored("extended"), viewport={"width": 390, "height": 700})
    assert {row[0][0] for row in rows_of(page, "Groups of the second side")} == {"2", "3"}
    page.select_option("#open", "2")
    assert "sidesecond" in page.text_content("#panel")
    scales = "plots => plots.map(one => one.getScreenCTM().a)"
    assert min(page.locator("svg:visible").evaluate_all(scales)) > 0.99
