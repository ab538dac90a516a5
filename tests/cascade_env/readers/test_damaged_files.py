"""Whatever is done to a file, it gives a grid or a refusal in one line."""

import random
import re
import tracemalloc
import warnings

import numpy as np
import pytest

from cascade_env import PowerFlowError, load_grid
from cascade_env._readers.matpower.matlab import budget

ROUNDS = 150
TOKEN = re.compile(r"[\w.]+|'[^'\n]*'|\S")
ODD = [
    *("", "0", "-1", "1", "2", "3", "4", "7", "0.5", "1e99", "-1e99", "1e-320", "1e999", "9" * 30),
    *("NaN", "Inf", "x", "Q", "end", "if", "else", "mpc", "mpc.bus", "[]", "1:1e9", "zeros(9)"),
    *"'\"/,;:=()[]{}%\n",
]
MORE_MATLAB = """define_constants;
mpc.dcline = [10 7 1 20 19];
mpc.bus(:, VA) = [-1; 0; 1; -3; -2];
k = find(mpc.branch(:, BR_X) > 0.2 & ismember(mpc.branch(:, 1), [7 10]));
if size(k, 1) > 1, mpc.branch(k(end), SHIFT) = max(sum(k'), 2) ^ 2; else mpc.gen(1, :) = []; end
"""
MORE_RAW = [
    ("0 / END OF TRANSFORMER", "1,2,3,'1',2,3,1\n9,.3,90,0,.2,50,0,.8,20\n138\n130,0,5\n140\n0 /"),
    ("0 / END OF VSC", "'V',1,1\n2,1,1,150\n3,2,1,20\n0 / END OF VSC"),
    ("0 / END OF MULTI-T", f"'M',2,0,0,2,3\n1{',1' * 15}\n3{',9' * 15}\n0 / END OF MULTI-T"),
    ("0 / END OF FACTS", "'F',1,2,1,35\n0 / END OF FACTS"),
]


def damage(text, rng):
    for _ in range(rng.randint(1, 3)):
        tokens = list(TOKEN.finditer(text))
        if not tokens:
            break
        (start, end), lines = rng.choice(tokens).span(), text.splitlines(keepends=True)
        row = rng.randrange(len(lines))
        changed = text[:start] + rng.choice(ODD) + text[end:]
        text = rng.choice(
            [
                text[: rng.randrange(len(text))],
                *[changed] * 5,
                text[:start] + rng.choice(tokens)[0] + text[end:],
                text[:start] + text[start : end + 1] * rng.choice([2, 3, 2000]) + text[end + 1 :],
                "".join(lines[:row] + lines[row:][:1] * rng.choice([0, 2, 50]) + lines[row + 1 :]),
            ]
        )
    return text


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "changes", "more"),
    [
        ("valley.m", [], MORE_MATLAB),
        ("acdc_tables.m", [], ""),
        ("loads_in_shunt_table.m", [], ""),
        ("valley.raw", [], ""),
        ("valley23.raw", [], ""),
        ("hvdc.raw", [(", 33,", ",,")], ""),
        ("open_breaker.raw", MORE_RAW, ""),
    ],
    ids=lambda value: value if isinstance(value, str) and "." in value[-4:] else "",
)
def test_a_damaged_file_gives_a_grid_or_a_refusal(name, changes, more, sample):
    path, rng, loaded = sample(name, *changes, add=more), random.Random(name), 0
    text = path.read_text("utf-8")
    for _ in range(ROUNDS):
        path.write_text(damaged := damage(text, rng), "utf-8")
        refusal = name
        with warnings.catch_warnings(record=True, action="always") as raised:
            try:
                grid = load_grid(path)
                assert np.isfinite(grid.flows()).all(), damaged
                assert grid.demand.sum() > 0, damaged
                loaded += 1
            except (ValueError, PowerFlowError) as error:
                refusal = str(error)
        assert name in refusal, damaged
        assert "\n" not in refusal, damaged
        assert len(refusal) < 600, damaged
        assert {each.category.__name__ for each in raised} <= {"GridWarning"}, damaged
    assert 0 < loaded < ROUNDS


@pytest.mark.parametrize(
    "program",
    [
        "".join(f"x{n} = zeros(300, 300) + 1;\n" for n in range(60)),
        "a = ones(300); x = " + "(a + 1) + (" * 40 + "a" + ")" * 40,
        "a = ones(300); x = " + "[a; 1:300; " * 40 + "a" + "]" * 40,
        "a = ones(300);" + "".join(f"s.f{n} = -a;" for n in range(60)),
        "a = ones(300);" + "".join(f"b{n} = a; b{n}(1) = 2;" for n in range(60)),
    ],
    ids=["variables", "operands", "nested matrices", "fields", "copies"],
)
def test_the_matrices_of_a_file_have_a_limit_in_all(program, sample, monkeypatch):
    monkeypatch.setattr(budget, "MAX_HELD", 500_000)
    path = sample("valley.m", add=program)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"line \d+: .*more than 500,000 numbers in all"):
            load_grid(path)
        assert tracemalloc.get_traced_memory()[1] < 3 * 8 * 500_000
    finally:
        tracemalloc.stop()


def test_memory_that_is_given_back_counts_only_as_work(sample, monkeypatch):
    monkeypatch.setattr(budget, "MAX_HELD", 500_000)
    monkeypatch.setattr(budget, "BASE_WORK", 10_000_000)
    assert load_grid(sample("valley.m", add="x = ones(300) + 1;\n" * 20)).n_buses == 5
    with pytest.raises(ValueError, match="work through more than"):
        load_grid(sample("valley.m", add="x = ones(300) + 1;\n" * 200))


@pytest.mark.parametrize(
    ("name", "more", "message"),
    [
        ("valley.m", "x1 = zeros(5000,5000)+1;\n" * 60, "line 35: .* which is the limit"),
        ("valley.m", "mpc.bus = sum(zeros(0, 1e10));", "past the limit"),
        ("valley.m", "mpc.bus = zeros(1e5, 0) * zeros(0, 1e5);", "past the limit"),
        ("valley.m", "if 0\n" + "else " * 5000, "nested too deeply"),
        ("valley.m", "x(" + " " * 300_000 + "1)", "not an assignment"),
        ("comment_at_end.raw", "1" + "," * 20_000 + "\n0\n", "limit of 10,000 characters"),
    ],
    ids=["sum of sizes", "empty", "empty product", "else", "blanks", "long line"],
)
def test_small_files_that_ask_for_too_much(name, more, message, sample):
    with pytest.raises(ValueError, match=message):
        load_grid(sample(name, add=more))
