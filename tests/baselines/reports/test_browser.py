"""The risk report in headless Chromium. Without one these tests are skipped, except in CI."""

import os
import shutil
from contextlib import contextmanager

import pytest

from baselines._reports.page import DRAWN_ROWS, sortable_table, write_page

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
FLAGS = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
OUTAGES = ".listing >> nth=0"
HOSTILE = [
    "<img src=x onerror=hit=1>",
    "</script><script>hit=1</script>",
    "</title></text></svg><b>$\\frac{$",
    "\"' onfocus='hit=1 ${x} &amp; 東京",
]
pytestmark = pytest.mark.long


def find_browser():
    if found := next(filter(None, map(shutil.which, BROWSERS)), None):
        return found
    stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
    return stop("Chromium is not installed")


@pytest.fixture(scope="module")
def browser():
    path, is_root = find_browser(), hasattr(os, "geteuid") and os.geteuid() == 0
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(
            executable_path=path, args=FLAGS.split(), chromium_sandbox=not is_root
        )


@contextmanager
def opened(browser, path, **options):
    """The page must log no error, and ask for nothing but itself."""
    with browser.new_context(offline=True, **options) as context:
        page, requests, errors = context.new_page(), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", errors.append)
        page.on("console", lambda message: errors.append(message.text))  # blocked loads too
        page.goto(path.as_uri())
        yield page
        assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
        assert errors == []


def column(page, heading):
    """The cells that a reader sees under a heading of the table of outages."""
    table = page.locator(OUTAGES)
    place = table.locator("th").all_text_contents().index(heading) + 1
    return table.locator(f"tbody tr:visible td:nth-child({place})").all_text_contents()


@pytest.fixture(scope="module")
def study(reported):
    return reported("case39", elements="all")


def test_the_table_sorts_numbers_as_numbers(browser, study):
    risk, path = study
    lost = sorted(risk.lost_mw.tolist())
    assert 0 < lost[len(lost) // 2] < 1000 < lost[-1]  # as text, they would sort otherwise
    with opened(browser, path) as page:
        table = page.locator(OUTAGES)
        table.get_by_role("button", name="Trips").click()
        assert column(page, "Trips") == [str(n) for n in sorted(risk.trips, reverse=True)]
        for expected in (lost[::-1], lost):
            table.get_by_role("button", name="Lost, MW").first.press("Enter")
            assert column(page, "Lost, MW") == [f"{mw:,.1f}" for mw in expected]
        table.get_by_role("button", name="Outage").click()
        lines = [name for name in column(page, "Outage") if not name.startswith("gen:")]
        assert lines == sorted(lines, key=lambda name: [*map(int, name.split("-"))])


def test_the_search_finds_whole_numbers_first(browser, study):
    with opened(browser, study[1]) as page:
        search, every = page.get_by_role("searchbox").first, column(page, "Outage")
        assert {"6-31", "16-21"} < set(every)
        search.fill("6-")
        assert set(column(page, "Outage")) == {name for name in every if name.startswith("6-")}
        search.fill("GEN 39")
        assert column(page, "Outage") == ["gen:39"]
        assert page.locator("output").first.text_content().startswith(f"1 of the {len(every)} ")
        search.fill("16-2")
        assert set(column(page, "Outage")) == {name for name in every if "16-2" in name}
        search.fill("(.*[")
        assert column(page, "Outage") == []
        search.fill("")
        assert column(page, "Outage") == every


def test_the_page_is_complete_without_scripts(browser, study):
    risk, path = study
    with opened(browser, path, java_script_enabled=False) as page:
        assert column(page, "Lost, MW") == [f"{mw:,.1f}" for mw in risk.lost_mw]
        assert page.locator("input, button").count() == 0
        assert page.locator("svg.map:visible").count() == 2 + len(risk.worst)
        for link in page.locator("a").all():
            assert page.locator(link.get_attribute("href")).count() == 1


def test_rows_that_are_not_drawn_at_first_are_sorted_found_and_shown(browser, tmp_path):
    names, path = [f"line {n}" for n in range(DRAWN_ROWS + 9)], tmp_path / "long.html"
    write_page(path, "Long", sortable_table({"Outage": names}, {"Outage"}))
    with opened(browser, path) as page:
        page.get_by_role("button").dblclick()
        assert column(page, "Outage") == names[::-1][:DRAWN_ROWS]
        page.get_by_role("searchbox").fill("3")
        assert column(page, "Outage") == ["line 3"]
    with opened(browser, path, java_script_enabled=False) as page:
        assert column(page, "Outage") == names[:DRAWN_ROWS]
        page.get_by_role("checkbox").check()
        assert column(page, "Outage") == names


@pytest.mark.filterwarnings("error")  # such as matplotlib's, for a letter that its font lacks
def test_hostile_names_stay_text(browser, equipped, reported):
    arrays = [0, 0, 1, 2], [1, 1, 2, 3], [1] * 4, [6, 6, 99, 99], [9, 0, 0, 0], [0, 0, 0, 9]
    grid = equipped(
        *arrays,
        buses={"name": HOSTILE[::-1]},
        branches={"id": HOSTILE, "circuit": HOSTILE},
        bus_ids=HOSTILE,
        name=HOSTILE[2],
        notes=HOSTILE,
    )
    outages = [grid.named_outage([0]), grid.named_outage([1]), grid.generators.index[:1].tolist()]
    _, path = reported(grid, outages=dict(zip(HOSTILE, outages, strict=False)))
    with opened(browser, path) as page:
        assert page.title().endswith(HOSTILE[2])
        page.locator(OUTAGES).get_by_role("button", name="Contingency").click()
        assert sorted(column(page, "Contingency")) == sorted(HOSTILE[:3])
        page.get_by_role("searchbox").first.fill(f"gen: {HOSTILE[3]}")
        assert column(page, "Contingency") == [HOSTILE[2]]  # the generator's bus has that name
        drawn = page.locator("svg.map").last
        labels = "".join(drawn.locator("tspan").all_text_contents()).replace(" ", "")
        hints = " ".join(drawn.locator("title").all_text_contents())
        for name in HOSTILE:
            assert name.replace(" ", "") in labels
            assert name in hints
        assert page.locator("script").count() == 1
        assert page.locator("b, [onerror], [onfocus], img:not([src^=data])").count() == 0
        assert page.evaluate("window.hit") is None


@pytest.mark.parametrize(("ci", "outcome"), [("true", pytest.fail), ("", pytest.skip)])
def test_only_ci_insists_on_a_browser(monkeypatch, tmp_path, ci, outcome):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("CI", ci)
    with pytest.raises((pytest.fail.Exception, pytest.skip.Exception)) as caught:
        find_browser()
    assert caught.type is outcome.Exception
