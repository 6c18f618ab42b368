"""A real headless Chromium searches, zooms and clicks, and the page's numbers are those of `Results`."""

import os
import queue
import re
import shutil
from urllib.parse import parse_qs, urlsplit

import pytest

import pvw_stream as pv
from tests.query.lab import SHIFT, STRONGEST, study
from tests.steps.findings import test_independent
from tests.support import row
from tests.viewer.studies import CURRENT, MARKUP

playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")

NAMES = ("chromium", "chromium-browser", "google-chrome")
CHROMIUM = os.environ.get("PVW_CHROMIUM") or next(filter(None, map(shutil.which, NAMES)), None)
OFFLINE = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
OFFLINE += ["--disable-component-update", "--disable-sync"]
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not CHROMIUM, reason="no Chromium on PATH, and PVW_CHROMIUM is not set"),
]


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)


@pytest.fixture
def page(browser):
    """Fails the test on a script's error, or on a request to any other host."""
    page, problems = browser.new_page(viewport={"width": 1366, "height": 1100}), []
    page.set_default_timeout(60_000)
    page.on("pageerror", lambda error: problems.append(error))
    page.on("console", lambda message: "Content Security" in message.text and problems.append(message.text))
    page.on(
        "request", lambda x: re.match(r"(blob:)?http://127\.0\.0\.1:|data:", x.url) or problems.append(x.url)
    )
    yield page
    page.close()
    assert problems == []


def settled(page):
    page.wait_for_selector("body[aria-busy=false]")
    return {key: values[0] for key, values in parse_qs(urlsplit(page.url).fragment).items()}


def after(page, action):
    """Do something that changes the address, wait for the page to follow, and give the new view."""
    page.evaluate(
        "() => { window.changed = new Promise((go) => addEventListener('hashchange', () => go())) }"
    )
    action()
    page.evaluate("() => Promise.race([window.changed, new Promise((_, no) => setTimeout(no, 60000))])")
    return settled(page)


def search(page, term):
    page.fill("#term", term)
    return after(page, lambda: page.press("#term", "Enter"))


def pixel(page, x, y):
    """Where a position in megabases and a −log10 p are on the screen."""
    box = page.locator(".nsewdrag").first.bounding_box()
    (left, right), (low, high) = page.evaluate("() => [plot.layout.xaxis.range, plot.layout.yaxis.range]")
    return box["x"] + box["width"] * (x - left) / (right - left), box["y"] + box["height"] * (high - y) / (
        high - low
    )


def drag(page, start, end):
    page.mouse.move(*pixel(page, start, 3))
    page.mouse.down()
    page.mouse.move(*pixel(page, end, 3), steps=4)
    page.mouse.up()


def click(page, variant):
    page.mouse.move(*pixel(page, variant["pos"] / 1e6, variant["neg_log10_p"]))
    page.wait_for_selector(".hovertext")
    page.mouse.down()
    page.mouse.up()


def p_value(neg_log10_p):
    return pytest.approx(10**-neg_log10_p, rel=0.006, abs=0)


def assert_hmp(page, results, region):
    (expected,) = results.hmp(region).to_pylist()
    shown = [
        float(page.inner_text(f"#hmp-{name}").replace(",", "")) for name in ("variants", "value", "adjusted")
    ]
    assert shown == [
        expected["num_variants"],
        *map(p_value, (expected["neg_log10_hmp"], expected["neg_log10_p_adjusted"])),
    ]
    assert ("not significant" not in page.inner_text("#hmp")) == expected["significant"]


def assert_details(page, variant):
    shown = dict(
        zip(*(page.locator(f"#details {tag}").all_inner_texts() for tag in ("dt", "dd")), strict=True)
    )
    assert page.inner_text("#details h2") == variant["id"]
    assert float(shown["p"]) == p_value(variant["neg_log10_p"])
    assert float(shown["Weighted p"]) == p_value(variant["neg_log10_p_weighted"])
    for title, name in {"z": "z", "β": "beta", "Weight": "weight", "Prior z": "prior_z"}.items():
        if variant[name] is None:
            assert title not in shown
        else:
            assert float(shown[title]) == pytest.approx(variant[name], rel=1e-3)


def test_search_zoom_click_and_back(page, results, serve):
    page.goto(serve(results.path).address)
    settled(page)
    assert_hmp(page, results, "genome")
    marks = page.evaluate(
        "() => plot.data.filter((x) => x.yaxis === 'y').map((x) => [x.name, x.text.length])"
    )
    hits = results.summary["hits"]
    assert dict(marks)["gained by the weights"] == hits["gained"] > 0
    assert dict(marks)["lost by the weights"] == hits["lost"] > 0

    middle = page.evaluate("() => plot.layout.xaxis.tickvals[1]")
    dragged = after(page, lambda: drag(page, middle - 1.5, middle + 1.5))["region"]
    chrom, start, end = re.split("[:-]", dragged)
    assert (chrom, int(end) - int(start)) == ("2", pytest.approx(3e6, rel=0.05))
    assert_hmp(page, results, dragged)

    strongest = max(results.variants(dragged).to_pylist(), key=lambda x: x["neg_log10_p"])
    assert after(page, lambda: click(page, strongest)) == {
        "region": dragged,
        "variant": f"2:{strongest['pos']}",
    }
    assert_details(page, strongest)
    closer = after(page, lambda: page.click("#in"))["region"]
    assert_hmp(page, results, closer)
    assert len(results.variants(closer)) < len(results.variants(dragged))

    view = search(page, "rs250")
    assert_details(page, results.variants("rs250").to_pylist()[0])
    assert_hmp(page, results, view["region"])
    assert after(page, page.go_back)["region"] == closer
    page.reload()
    settled(page)
    assert_details(page, strongest)
    assert_hmp(page, results, closer)

    region = search(page, "gene1")["region"]
    assert "GENE1" in page.text_content("#plot")
    for button, start in (("tsv", b"id\tchrom"), ("png", b"\x89PNG"), ("svg", b"<svg")):
        with page.expect_download() as saved:
            page.click(f"#save-{button}")
        assert saved.value.suggested_filename == f"out_{region.replace(':', '_')}.{button}"
        content = saved.value.path().read_bytes()
        assert content.startswith(start)
        assert button != "tsv" or content.count(b"\n") == len(results.variants(region)) + 1

    page.fill("#term", "nothing")
    page.press("#term", "Enter")
    playwright.expect(page.locator("#message")).to_have_text("Not found: nothing.", timeout=60_000)


def test_the_signals_sort_and_text_stays_text(page, results, serve):
    def leads(order):
        both = "FROM signals UNION ALL BY NAME FROM lost_signals"
        return results.sql(f"SELECT lead_id FROM ({both}) ORDER BY {order}")["lead_id"].to_pylist()

    page.goto(serve(results.path).address)
    cells = playwright.expect(page.locator("#signals td:first-child"))
    cells.to_have_text(leads("neg_log10_p_weighted DESC"), timeout=60_000)
    for order in ("beta DESC", "beta"):
        page.get_by_role("button", name=re.compile("^β")).click()
        cells.to_have_text(leads(order), timeout=60_000)

    view = after(page, page.locator("#signals tr", has_text="bold").click)
    assert view == {"region": "3:750000-1250000", "variant": "3:1000000"}
    variant = results.variants(MARKUP).to_pylist()[0]
    assert_details(page, variant)
    page.mouse.move(*pixel(page, 1, variant["neg_log10_p"]))
    assert MARKUP in page.text_content(".hovertext")
    assert "<b>x</b>" in page.text_content("#plot")
    assert (page.locator("body img, body b").count(), page.evaluate("() => window.ran")) == (0, None)


def test_weigh_and_a_restart_under_the_page(page, results, serve, tmp_path):
    folder = shutil.copytree(results.path, tmp_path / "out")
    viewer = serve(folder)
    page.goto(viewer.address)
    settled(page)
    weighed = pv.weigh(folder, method="unweighted", report=False)
    search(page, "chr10")
    assert "replaced" in page.inner_text("#message")
    assert "unweighted" in page.inner_text("#facts")
    assert_hmp(page, weighed, "10")

    bookmark = page.url
    viewer.stop()
    page.goto(serve(folder, urlsplit(bookmark).port).address)
    settled(page)
    page.goto(bookmark, wait_until="commit")
    page.wait_for_selector("#hmp-value")
    assert settled(page) == {"region": "10"}
    assert_hmp(page, weighed, "10")


def test_every_action_shows_a_result_that_was_replaced(page, results, serve, tmp_path):
    def submit(term):
        page.fill("#term", term)
        page.press("#term", "Enter")

    note = "Another command has replaced the result. This is the new one."
    actions = [
        (lambda: page.click("#signals th button >> nth=0"), note),
        (lambda: page.select_option("#status", "both"), note),
        (lambda: page.select_option("#status", ""), note),
        (lambda: page.click("#save-tsv"), note),
        (lambda: page.click("#save-png"), note),
        (lambda: submit("nothing"), f"{note} Not found: nothing."),
        (lambda: submit("rs7"), note),
        (lambda: page.click("#out"), note),
    ]
    folder, downloads = shutil.copytree(results.path, tmp_path / "out"), []
    page.on("download", lambda download: downloads.append(download))
    page.goto(serve(folder).address)
    settled(page)
    for number, (action, message) in enumerate(actions, start=1):
        weighed = pv.weigh(folder, alpha=number / 100, phi=1 + number, report=False)
        action()
        playwright.expect(page.locator("#facts")).to_contain_text(f"α = {number / 100}", timeout=60_000)
        playwright.expect(page.locator("#message")).to_have_text(message, timeout=60_000)
        assert_hmp(page, weighed, settled(page).get("region", "genome"))
        assert page.input_value("#status") == ("both" if number == 2 else "")
        headings = page.locator("#signals th").all_inner_texts()
        cells = page.locator("#signals tbody tr").first.locator("td").all_inner_texts()
        (variant,) = weighed.variants(cells[0]).to_pylist()
        assert float(cells[headings.index("Weight")]) == pytest.approx(variant["weight"], rel=0.006)
    assert downloads == []


def test_the_file_that_the_browser_is_given_leads_to_the_page(browser, results, serve, monkeypatch):
    opened = queue.Queue()
    monkeypatch.setattr("webbrowser.open", opened.put)
    viewer = serve(results.path)
    viewer.open_browser()
    with browser.new_page() as page:
        page.goto(opened.get(timeout=60), wait_until="commit")
        page.wait_for_selector("#hmp-value", timeout=60_000)
        assert page.url == viewer.address


def test_a_batch(page, batch, serve):
    page.goto(serve(batch).address)
    settled(page)
    assert page.locator("#studies td:first-child").all_inner_texts() == ["first", "second", "broken"]
    search(page, "rs9")
    for number, name in enumerate(["first", "second"]):
        variant = pv.Results(batch / name).variants("rs9").to_pylist()[0]
        cells = page.locator("#across tbody tr").nth(number).locator("td").all_inner_texts()
        assert (cells[:2], float(cells[7])) == ([name, "rs9"], pytest.approx(variant["z"], rel=1e-3))
    view = after(page, page.locator("#across tr", has_text="second").click)
    assert (view["study"], view["variant"]) == ("second", f"1:{CURRENT[8]['BP'] + 5}")
    assert_details(page, variant)
    assert page.locator("#across tbody tr").count() == 3


def choose(page, name):
    return after(page, lambda: page.select_option("#study", name))


def leads_shown(page):
    return page.locator("#signals:visible tbody td:first-child").all_inner_texts()


def leads_of(folder, where="true"):
    both = "FROM signals UNION ALL BY NAME FROM lost_signals"
    query = f"SELECT lead_id FROM ({both}) WHERE {where} ORDER BY neg_log10_p_weighted DESC"
    return pv.Results(folder).sql(query)["lead_id"].to_pylist()


def test_nothing_of_one_study_stands_under_anothers_name(page, lab, serve):
    address = serve(lab).address
    page.goto(address + "#study=a")
    settled(page)
    lead = leads_of(lab / "a", "chrom = '10'")[0]
    on_10 = search(page, lead)
    assert choose(page, "b") == {"study": "b", "variant": lead}  # which lacks the chromosome
    assert leads_shown(page) == leads_of(lab / "b")
    assert f"has no variant {lead}" in page.inner_text("#details")
    choose(page, "d")
    assert "damaged" in page.inner_text("#message")
    assert not any(page.is_visible(part) for part in ("#signals", "#details", "#facts", "#plot", "#across"))

    assert choose(page, "c")["variant"] == f"10:{int(on_10['variant'][3:]) + SHIFT}"  # on another build
    assert_details(page, pv.Results(lab / "c").variants(lead).to_pylist()[0])
    assert choose(page, "a") == on_10
    after(
        page, lambda: page.evaluate("() => { location.hash = location.hash.replace('study=a', 'study=b') }")
    )
    assert "no variant in 10:" in page.inner_text("#message")
    assert (leads_shown(page), page.is_visible("#plot")) == (leads_of(lab / "b"), False)

    search(page, "2:1-900000")
    assert "region" not in choose(page, "c")
    assert "another genome build" in page.inner_text("#message")


def test_searches_in_all_studies(page, lab, serve):
    def cells(term):
        search(page, term)
        return [line.split("\t") for line in page.locator("#across tbody tr").all_inner_texts()]

    page.goto(serve(lab).address)
    settled(page)
    assert [line[0] for line in cells(STRONGEST["SNP"])] == ["a", "b", "c", "d"]
    effects, strengths = page.evaluate("() => forest.data.map((trace) => trace.x)")
    assert effects == pytest.approx([STRONGEST["BETA"]] * 3)  # though b and c give the other allele's
    assert strengths == pytest.approx(pv.Studies(lab).variants(STRONGEST["SNP"])["neg_log10_p"].to_pylist())
    assert "β for A" in page.text_content("#forest")

    lines = cells("2:1-900000000")
    assert (len(lines), lines[0][1], page.is_visible("#forest")) == (42, STRONGEST["SNP"], False)
    assert "20 strongest of each study, of 200 rows" in page.inner_text("#across-notes")
    assert lines[40][1].startswith("not searched: it is on GRCh38")
    by_study = {line[0]: line[1] for line in cells("GENE1")}
    assert by_study["a"] == by_study["b"] != by_study["c"]
    assert by_study["c"].startswith("not searched")
    search(page, "chr2")
    assert ("Choose a study" in page.inner_text("#message"), page.is_visible("#across")) == (True, False)


def test_a_gene_its_signals_and_their_replication(page, lab, serve):
    page.goto(serve(lab / "a").address)
    settled(page)
    assert page.locator("#signals .scroll").evaluate("(x) => x.scrollWidth <= x.clientWidth")
    view = search(page, "GENE1")
    start, end = view["region"][2:].split("-")
    inside = leads_of(lab / "a", f"chrom = '2' AND start_pos <= {end} AND end_pos >= {start}")
    assert leads_shown(page) == inside != leads_of(lab / "a")
    assert STRONGEST["BP"] / 1e6 in page.evaluate("() => plot.data.find((x) => x.name === 'lead').x")
    (signal,) = pv.Results(lab / "a").sql(f"FROM signals WHERE lead_id = '{STRONGEST['SNP']}'").to_pylist()
    shown = dict(
        zip(*(page.locator(f"#details {tag}").all_inner_texts() for tag in ("dt", "dd")), strict=True)
    )
    assert float(shown["Prior p"]) == p_value(signal["neg_log10_prior_p"])
    assert float(shown["Replication p"]) == p_value(signal["neg_log10_replication_p"])
    assert float(shown["Replication β (SE)"].split()[0]) == pytest.approx(
        signal["replication_beta"], rel=0.006
    )
    assert all(text in page.inner_text("#details") for text in ("η is the z", "divided by 1.1"))

    after(page, lambda: page.select_option("#scope", ""))
    after(page, lambda: page.select_option("#status", "gained"))
    page.reload()
    settled(page)
    assert page.input_value("#status") == "gained"
    assert leads_shown(page) == leads_of(lab / "a", "NOT found_unweighted") != leads_of(lab / "a")


def test_quick_steps_labels_ticks_and_a_missing_chromosome(page, serve, tmp_path):
    rows = [row(f"rs{n}", 29 - n / 20 if n < 4 else 0.5, 5_000_000 + 9000 * n) for n in range(1, 40)]
    (tmp_path / "genes.bed").write_text("1\t5000000\t5100000\t23\n")
    results = study(tmp_path, "x", rows, genes=tmp_path / "genes.bed")
    page.goto(serve(results.path).address + "#region=1:5000000-5100000&variant=1:5009000")
    settled(page)
    label = page.locator(".annotation", has_text="rs1").bounding_box()
    assert label["y"] + label["height"] < pixel(page, 5, page.evaluate("() => plot.data.at(-1).y[0]"))[1] - 3
    assert page.evaluate("() => plot.layout.yaxis.ticktext.at(-1)") == "150"  # the peak is at 184

    def quickly(button, times):
        clicks = f"() => {{ for (let n = 0; n < {times}; n++) document.querySelector('{button}').click() }}"
        return after(page, lambda: page.evaluate(clicks))["region"]

    assert quickly("#right", 5) == "1:5250000-5350000"
    assert quickly("#out", 2) == "1:5100000-5500000"
    page.fill("#term", "23")
    page.press("#term", "Enter")
    playwright.expect(page.locator("#message")).to_contain_text("no variant on chromosome X", timeout=60_000)


def test_shadows_are_folded_and_an_opened_signal_has_its_set_marked(page, serve, tmp_path):
    test_independent.panel(tmp_path)
    results = test_independent.run(tmp_path, prior=test_independent.study(1), threshold=5e-8)
    signals = results.sql("FROM signals").to_pylist()
    own = {x["signal"]: x for x in signals if x["independent"]}
    shadow = next(x for x in signals if x["explained_by"])
    head = own[shadow["explained_by"]]
    page.goto(serve(results.path).address)
    settled(page)

    def listed(rows="tr"):
        return page.locator(f"#signals tbody {rows} td:first-child").all_inner_texts()

    assert f"{len(own)} independent" in page.inner_text("#facts")
    assert sorted(listed()) == sorted(x["lead_id"] for x in own.values())
    line = page.locator("#signals tbody tr").nth(listed().index(head["lead_id"]))
    line.locator("button").click()
    assert listed("tr.shadow") == [x["lead_id"] for x in signals if x["explained_by"] == head["signal"]]
    assert listed()[listed().index(head["lead_id"]) + 1] == listed("tr.shadow")[0]

    after(page, page.locator("#signals tr.shadow a").first.click)
    assert f"shadow of {head['lead_id']}" in page.inner_text("#signal-note")
    after(page, page.locator("#signal-note a").click)
    assert f"credible set has {head['set_size']} variant" in page.inner_text("#signal-note")
    members = results.sql(
        f"SELECT pos / 1e6 AS x FROM signal_sets WHERE in_set AND signal = {head['signal']} ORDER BY pos"
    )
    marked = page.evaluate("() => plot.data.find((x) => x.name === 'credible set').x")
    assert sorted(marked) == pytest.approx(members["x"].to_pylist())
