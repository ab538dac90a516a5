"""What the risk report says."""

import html
import re

import pytest

from baselines import assess_risk
from baselines._risk.sections import outage_tables
from baselines._risk.sections.assumptions import assumptions
from cascade_env import Grid, Ramping, TimedRelay, load_grid

pytestmark = pytest.mark.long


def text_of(path, target=None):
    """The words of the part under a heading, or of what stands above the contents."""
    page = path.read_text(encoding="utf-8")
    part = page.split(f'<h2 id="{target}">')[1].split("<h2")[0] if target else page.split("<nav")[0]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", part.split("</style>")[-1])).split())


def two_lines(limit, **options):
    return Grid([0, 0], [1, 1], [1, 1], [limit, limit], [100, 0], [0, 100], **options)


@pytest.fixture
def tight(tmp_path):
    """North sends 200 MW over two lines of 40 MW, and South could supply itself."""
    (tmp_path / "buses.csv").write_text("bus,supply,demand,max_supply\nN,200,0,200\nS,0,200,200\n")
    (tmp_path / "lines.csv").write_text("from,to,reactance,limit\nN,S,1,40\nN,S,1,40\n")
    return tmp_path


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "128.0 MW were redispatched"),  # down to 90% of the limits
        ({"dispatch": "file"}, "Overloaded before any outage.*N-S-1"),
        ({"limits": "margin"}, "limits are made up"),
    ],
)
def test_what_changes_the_answer_stands_at_the_top(reported, tight, options, words):
    assert re.search(words, text_of(reported(tight, **options)[1]))


def test_a_plain_study_has_no_caution_and_says_what_it_left_out(reported):
    _, path = reported(two_lines(150))
    assert text_of(path) == "Cascade risk of grid"
    assert "outages of 1 generator" in text_of(path, "summary")


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        ({}, ["is its emergency rating", "Only customers'", "900 seconds", "5% of"], ["weighted"]),
        ({"limits": "rated", "lost_load": "all"}, ["not an emergency", "All demand"], ["Only"]),
        ({"relay": None, "horizon": 4}, ["at once, for up to 3 steps"], ["seconds"]),
        ({"relay": TimedRelay(8, 10)}, ["after 8 seconds", "for 150 seconds"], ["at once"]),
        ({"rebalancing": None}, ["Nothing ramps", "not raise"], ["within their ramps"]),
        ({"failure_rates": {"default": 1}}, ["failure rates"], ["as likely"]),
    ],
)
def test_the_assumptions_are_those_of_the_run(options, said, unsaid):
    text = " ".join(assumptions(assess_risk("case39", outages=["4-14"], progress=False, **options)))
    assert [words for words in said + unsaid if words in text] == said


def test_the_table_has_the_users_names_and_other_demand(reported, equipped):
    arrays = [0], [1], [1], [150], [100, 0], [0, 100]
    buses = {"name": ["Hill", "Dale"], "kv": [400, 132], "customer_share": [1, 0.7]}
    grid = equipped(*arrays, buses=buses, branches={"id": ["T7"]})
    text = text_of(reported(grid, outages={"Storm": ["0-1"]})[1], "outages")
    assert "Other demand lost, MW" in text
    assert text.endswith("1 Storm 0-1 T7, Hill – Dale 400/132 kV 70.0 70.0 0.0 30.0 0")


def test_a_long_table_is_cut_but_keeps_the_outages_in_detail(reported, monkeypatch):
    monkeypatch.setattr(outage_tables, "PAGE_ROWS", 1)
    names = {"Small": ["21-22"], "Radial": ["gen:39", "gen:38"], "Smaller": ["29-38"]}
    _, path = reported(load_grid("case39"), outages=names, horizon=3)
    text = text_of(path, "outages")
    assert "cover the worst 1, and risk.csv lists them all" in text
    assert "2 Small 21-22" in text
    assert "Smaller" not in text
    assert "Small: outage of 21-22" in text_of(path, "worst")


def test_a_remedy_shows_generators_raised_and_turned_down(reported):
    grid = two_lines(80, max_supply=[100, 500])
    text = text_of(reported(grid, outages=["0-1-1"], rebalancing=Ramping(0.1))[1], "worst")
    assert "no line trips and 0.0 MW are lost, against 50.0 MW if nobody acts" in text
    assert "Raise generators: 20.0 MW Bus MW 1 20.00 Turn generators down: 20.0 MW Bus MW 0" in text
    assert "shed" not in text.lower()


def test_a_remedy_explains_demand_that_is_shed_but_not_lost(reported, equipped):
    arrays = [0, 0], [1, 1], [1, 1], [80, 80], [100, 0], [0, 100]
    grid = equipped(*arrays, buses={"customer_share": [1, 0.5]})
    text = text_of(reported(grid, outages=["0-1-1"])[1], "worst")
    assert "and 0.0 MW are lost, against 50.0 MW" in text
    assert "does not count as lost" in text
    assert "Shed demand: 20.0 MW" in text


def test_doing_nothing_may_be_the_remedy(reported):
    grid = Grid([0] * 3, [1] * 3, [1] * 3, [40, 200, 200], [100, 0], [0, 100])
    text = text_of(reported(grid, outages=["0-1-2"])[1], "worst")
    assert "1 line trips after 30.0 seconds, and no load is lost" in text
    assert "Doing nothing is best" in text


def test_each_scenario_and_the_worst_over_all_are_listed(reported):
    risk, path = reported(two_lines(110), load_factor=[1, 1.5, 1.2])
    low, high, middle = risk.scenarios.each["scenario"]
    text = text_of(path, "scenarios")
    for row in (f"{low} 100 0 0.00", f"{high} 150 2 150.00", f"{middle} 120 2 120.00"):
        assert row in text
    assert f"1 0-1-1 150.0 {high} 2" in text
    assert f"the highest expected loss: {high}." in text_of(path, "summary")
