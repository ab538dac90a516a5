"""The maps and timelines of the risk report."""

import re
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest

from baselines._reports.timeline import plot_timeline
from baselines._risk.sections.maps import FAILED, Maps, Mark
from baselines._risk.sections.naming import Naming
from baselines._risk.sections.replay import loading_courses
from cascade_env import NoNoise, Problem, Ramping, TimedRelay, draw_grid, load_grid, trace
from cascade_env._engine import Episodes, cascade_of, names_of
from tests import reference


def drawn(grid, marks):
    """The map's SVG, its caption, and where each bus is drawn, by the name that an outage takes."""
    by_number = {names_of(grid).outage(name)[0]: mark for name, mark in marks.items()}
    html = Maps(Naming(grid)).figure(by_number, "A map.")
    svg = ElementTree.fromstring(re.search("<svg.*?</svg>", html, re.S)[0])
    places = {
        re.match(r"bus:\w+", bus[0].text)[0]: complex(float(bus.get("cx")), float(bus.get("cy")))
        for bus in svg.findall("circle")
    }
    return svg, re.search("<figcaption>(.*)<", html)[1], places


def badges(svg):
    """By tooltip: the text, and the place."""
    return {
        badge[0].text: (
            badge[2].text,
            complex(*map(int, re.findall(r"\d+", badge.get("transform")))),
        )
        for badge in svg.findall("g")
    }


def texts(svg):
    return [span.text for span in svg.iter("tspan")]


def chain(equipped, size, **tables):
    buses = np.arange(size)
    ones = np.ones(size - 1)
    return equipped(buses[:-1], buses[1:], ones, 9 * ones, buses == 0, buses == size - 1, **tables)


def test_a_large_grid_shows_the_buses_near_the_marks(equipped):
    grid = chain(equipped, 2000, buses={"kv": [115] * 1000 + [345] * 1000})
    marks = {"999-1000": FAILED, "1005-1006": Mark("tripped", "1", "trips")}
    svg, caption, places = drawn(grid, marks)
    assert set(places) == {f"bus:{bus}" for bus in range(994, 1012)}
    assert "18 of the 2,000 buses" in caption
    assert "by the wiring" in caption
    assert {"999", "115 kV", "345 kV"} < set(texts(svg))
    assert {hint.split()[0]: text for hint, (text, _) in badges(svg).items()} == {
        "999-1000": "×",
        "1005-1006": "1",
    }


def test_a_map_says_what_it_has_no_room_for(equipped):
    marks = {f"{bus}-{bus + 1}": Mark("tripped", "1", "trips") for bus in range(0, 1000, 10)}
    svg, caption, places = drawn(chain(equipped, 1000), marks)
    assert f"no room for {100 - len(badges(svg))} more" in caption
    assert "bus:0" in places
    assert min(abs(a - b) for a, b in combinations(places.values(), 2)) > 30


def test_coordinates_keep_their_directions_and_a_substation_is_spread(equipped):
    x, y = [10, 12, 12, 12, np.nan, 10], [59.5, 59.5, 59.5, 60.5, np.nan, 60.5]
    _, caption, places = drawn(chain(equipped, 6, buses={"x": x, "y": y}), {"0-1": FAILED})
    assert "coordinates" in caption
    east, north = (places[f"bus:{a}"] - places[f"bus:{b}"] for a, b in ((3, 5), (5, 0)))
    # At 60 degrees north, two degrees of longitude are as long as one of latitude.
    assert north / east == pytest.approx(-1j, abs=0.05)
    assert east.real > 100
    assert abs(places["bus:1"] - places["bus:2"]) > 30
    assert places["bus:5"].real < places["bus:4"].real < places["bus:3"].real


@pytest.mark.parametrize("x", [[0] * 4, [5] * 4, [1, 2, np.nan, np.nan], [np.inf] * 4])
def test_coordinates_that_say_nothing_are_not_used(equipped, x):
    _, caption, places = drawn(chain(equipped, 4, buses={"x": x, "y": x}), {"0-1": FAILED})
    assert "by the wiring" in caption
    assert len(set(places.values())) == 4


@pytest.fixture
def parallel(equipped):
    arrays = [0, 1, 0], [1, 0, 1], [1] * 3, [9] * 3, [9, 0], [0, 9]
    names = [f"A substation with a very long name that goes on and on, busbar {n}" for n in "AB"]
    return equipped(*arrays, branches={"circuit": ["X", "Y", "Z"]}, bus_ids=names)


def test_parallel_circuits_and_long_names_are_told_apart(parallel):
    marks = {name: Mark("tripped", str(at), "") for at, name in enumerate(parallel.line_names)}
    with pytest.warns(UserWarning, match="counts parallel lines"):
        svg, _, _ = drawn(parallel, marks)
    assert {"circuit X", "circuit Y", "circuit Z"} < set(texts(svg))
    assert {"busbar A", "busbar B"} < {text[-8:] for text in texts(svg)}
    assert min(abs(a[1] - b[1]) for a, b in combinations(badges(svg).values(), 2)) >= 20


def test_draw_grid_keeps_the_ends_of_long_names(parallel):
    labels = draw_grid(parallel, [1, 2, 3]).axes[0].texts
    assert [label.get_text()[-8:] for label in labels] == ["busbar A", "busbar B"]


def test_a_failed_generator_and_bus_are_marked():
    svg, _, places = drawn(load_grid("case9"), {"gen:2": FAILED, "bus:5": FAILED})
    found = {hint.split()[0]: place for hint, (_, place) in badges(svg).items()}
    assert set(found) == {"gen:2", "bus:5"}
    assert min(places, key=lambda bus: abs(places[bus] - found["gen:2"])) == "bus:2"
    failed = [path for path in svg.findall("path[title]") if "failed" in path.get("class")]
    assert {path[0].text.split()[0] for path in failed} == {"4-5", "5-6"}


def courses_after(outage, relay, horizon=16):
    problem = Problem(load_grid("case39"), outage, horizon, NoNoise(), "none", relay, Ramping())
    episodes, events = Episodes(cascade_of(problem), 1), trace(problem)
    episodes.begin(np.zeros(1, np.uint64))
    return problem, events, loading_courses(problem, events, episodes.state(0), 6)


@pytest.mark.parametrize("outage", ["4-14", "10-11,16-21", "gen:31,6-11", "21-22"])
def test_the_plotted_loadings_heat_each_relay_to_its_trip(outage):
    _, events, courses = courses_after(outage, TimedRelay())
    assert list(courses)[: len(events.lines)] == events.lines[:6].tolist() != []
    for course, seconds in zip(courses.values(), events.seconds, strict=False):
        heat = 0
        for span, loading in zip(np.diff(course.times), course.loadings, strict=True):
            heat = max(heat + span * (loading - 1), 0)
        assert (course.times[-1], heat) == (seconds, pytest.approx(7.5))


def test_loadings_by_step_are_those_of_the_reference():
    problem, events, courses = courses_after("6-31", None)
    state, loadings = reference.start(problem), []
    for _ in range(events.steps.max()):
        loadings.append(abs(state.flow) / problem.grid.limit)
        state = reference.step(problem, state, 1.0, np.zeros(problem.grid.n_lines))
    assert len(set(events.steps[:6])) > 2
    for line, course in courses.items():
        assert course.loadings == pytest.approx(np.array(loadings)[: len(course.loadings), line])


def test_a_lasting_overload_is_plotted_with_no_flat_line_of_losses():
    _, events, courses = courses_after("4-14", TimedRelay(), horizon=2)
    assert not len(events.lines)
    figure = plot_timeline(list(courses.values()), events.seconds, events.losses_mw, 0, "seconds")
    (ax,) = figure.axes
    assert tuple(ax.lines[-2].get_xydata()[-1]) == (60, events.state.loading.max())
