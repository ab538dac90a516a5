"""Every name that is printed reads back as the same line."""

import csv
import json
import pickle
from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from baselines._reports.tables import outage_cell
from cascade_env import Grid, Problem, read_failure_rates, read_outages
from cascade_env._support import outage_text, write_csv

# Few and short pieces, so that different lines often spell alike.
PIECES = ["A", "B", "1", "2", "-", "-", "#", ",", ";", "\t", "|", '"', "'", " ", "=", "[", "]"]
PIECES += ["line ", "lines ", "line", "1.0", "%41", "\n", "default", "none", "A-B", "é"]
bus_names = st.lists(st.sampled_from(PIECES), min_size=1, max_size=3).map("".join)


def grid_of(*ends):
    ids = list(dict.fromkeys(bus for pair in ends for bus in pair))
    first, second = ([ids.index(pair[side]) for pair in ends] for side in (0, 1))
    per_line, per_bus = np.ones(len(ends)), np.ones(len(ids))
    return Grid(first, second, per_line, per_line, per_bus, per_bus, bus_ids=ids)


@st.composite
def line_ends(draw):
    """Buses that differ by a prefix or a suffix, as those are the ones that get confused."""
    buses = ["A", "B", "1", "2", *draw(st.lists(bus_names, max_size=2))]
    for affix in draw(st.lists(bus_names, min_size=1, max_size=4)):
        bus = draw(st.sampled_from(buses))
        buses.append(draw(st.sampled_from([affix + bus, bus + affix])))
    pairs = st.lists(st.sampled_from(sorted(set(buses))), min_size=2, max_size=2, unique=True)
    return draw(st.lists(pairs, min_size=2, max_size=9))


@pytest.mark.filterwarnings("ignore:In list.csv, this is ignored")
@settings(max_examples=40)
@given(line_ends())
@example([("A-B", "C"), ("A", "B-C"), ("[A-B]", "[C]"), ("line [A]", "[B-C]")])
@example([("1", "2"), ("1", "2"), ("1", "2-1"), ("line", "2")])
@example([("A", "B"), ("A", "B#2"), ("A", "B #2"), ("#A", "B"), ("line A", "B"), ('"A', 'B"')])
@example([("A", "B"), ("C", "D"), ("A", "B,C-D"), ("A", "B,0.5"), ("A", "B 1.5")])
def test_printed_names_read_back(tmp_path_factory, ends):
    grid, path = grid_of(*ends), tmp_path_factory.getbasetemp() / "list.csv"
    names, lines = grid.line_names.tolist(), range(len(ends))
    assert [grid.line_index(name) for name in names] == list(lines)

    wanted = [*combinations(lines, 1), *combinations(lines, 2)]
    outages = [grid.named_outage(each) for each in wanted]
    for spell in (outage_text, outage_cell, lambda outage: json.loads(json.dumps(outage))):
        assert [grid.outage_lines(spell(outage)) for outage in outages] == wanted

    def read_back():
        return [grid.outage_lines(outage) for outage in read_outages(path, grid)]

    path.write_text("\n".join(map(outage_text, outages)), "utf-8")
    assert read_back() == wanted
    write_csv(path, ["rank", "outage", "lost_mw"], ([1, outage_cell(o), 2.5] for o in outages))
    assert read_back() == wanted

    rates = [line + 0.5 for line in lines]
    for separator in ",;\t ":
        rows = (f"{name}{separator}{rate}" for name, rate in zip(names, rates, strict=True))
        path.write_text("\n".join(rows), "utf-8")
        assert read_failure_rates(path, grid).tolist() == rates
    with path.open("w", encoding="utf-8", newline="") as file:
        rows = ([f"line {name}", 9, rate] for name, rate in zip(names, rates, strict=True))
        csv.writer(file).writerows([["line", "limit_mw", "failure rate"], *rows])
    assert read_failure_rates(path, grid).tolist() == rates


@given(
    st.lists(st.lists(st.text("AB12-", min_size=1, max_size=3), min_size=2, max_size=2), min_size=1)
)
def test_only_names_that_clash_are_bracketed(ends):
    total, seen, plain = Counter(map(frozenset, ends)), Counter(), []
    for pair in ends:
        seen[key := frozenset(pair)] += 1
        plain.append("-".join(pair) + f"-{seen[key]}" * (total[key] > 1))
    for printed, name in zip(grid_of(*ends).line_names, plain, strict=True):
        assert (printed == name) == (plain.count(name) == 1)


def test_punctuation_alone_changes_no_name():
    buses = ["Busbar#2", "Smith, North", "a;b", 'The "Mill"', "x=1", "line 7", "4.0", "[old]", "#9"]
    grid = grid_of(*((bus, "Hub") for bus in buses))
    assert grid.line_names.tolist() == [f"{bus}-Hub" for bus in buses]
    assert grid.outage_lines("Hub-Smith, North, Hub-4.0") == (1, 6)


def test_a_name_that_fits_two_lines_is_refused():
    grid = grid_of(("A-B", "C"), ("A", "B-C"))
    with pytest.raises(ValueError, match=r"ambiguous; write \[A-B\]-\[C\] or \[A\]-\[B-C\]"):
        grid.line_index("A-B-C")
    problem = Problem(grid, ("A", "B-C"))
    assert problem.outage == (("A", "B-C"),)
    assert "outage [A]-[B-C]," in repr(problem)
    assert outage_text(pickle.loads(pickle.dumps(problem.outage))) == "[A]-[B-C]"


def test_a_printed_name_wins_over_a_reversed_one():
    assert grid_of(("B-C", "A"), ("A-B", "C")).line_index("A-B-C") == 1


def test_whole_numbers_may_have_decimals(problem):
    grid = problem.grid
    assert grid.outage_lines("4.0-5.0, 42.0-49.0-2.0") == grid.outage_lines([(4, 5), (42, 49, 2)])
    for name in ("4.5-5", "4.000-5"):
        with pytest.raises(ValueError, match=r"there is no bus 4\."):
            grid.line_index(name)
