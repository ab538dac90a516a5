import csv
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from agents import load_policy, shipped_policy
from baselines import Plan, compare
from cascade_cli import main
from cascade_cli._options import POLICY_NAMES
from cascade_env import simulate


@pytest.fixture
def cascade(capsys, tmp_path, monkeypatch):
    """Run a command line in an empty folder, and give what it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())

    def run(line):
        assert main(line.split()) == 0
        printed = capsys.readouterr().out
        return json.loads(printed) if "--json" in line else printed

    return run


@pytest.mark.long
def test_benchmark_with_every_kind_of_policy(cascade, tmp_path, plan):
    plan.save("plan.json")
    shipped_policy().save("policy.npz")
    (tmp_path / "mine.py").write_text("def idle(observation):\n    return 1.0\n")
    policies = "--policy plan.json --policy policy.npz --policy mine:idle"
    data = cascade(f"benchmark --episodes 300 {policies} --plot yields.png --json")
    means = {row["policy"]: row["mean"] for row in data["rows"]}
    assert (
        means["no control"] < means["deterministic"] < means["shed until safe"] < means["SAA plan"]
    )
    assert means["SAA plan"] == means["plan.json"] == pytest.approx(0.737, abs=0.005)
    assert means["PPO agent"] == means["policy.npz"]
    assert means["mine:idle"] == means["no control"]
    assert means["SAA plan"] <= data["optimum_between"][0] < means["clairvoyant bound"]
    by_bus = [row["policy"] for row in data["rows"] if not row["picks_lambda"]]
    assert by_bus == list(means)[-3:]
    assert means["least shedding (LP)"] == pytest.approx(0.8097, abs=1e-4)
    assert means["redispatch (LP)"] == pytest.approx(0.9732, abs=1e-4)
    assert Image.open("yields.png").width == 900


def test_the_benchmark_table(cascade):
    table = cascade("benchmark --horizon 2 --episodes 200 --termination worst-case")
    rows = {line[:25].strip(): line[25:].split() for line in table.splitlines()}
    assert rows["SAA plan"][0] == rows["clairvoyant bound"][0] == "59.00"
    assert "PPO agent" not in rows


def test_a_benchmark_out_of_time_says_so(cascade):
    table = cascade("benchmark --episodes 20 --time-limit 0")
    assert "SAA plan *" in table
    assert "left out: PPO agent, random, shed until safe, receding-horizon SAA" in table


def test_solve(cascade, plan, noise):
    assert "74.00% (optimal)" in cascade("solve --out plan.json")
    assert Plan.load("plan.json").to_dict() == plan.to_dict()
    np.save("noise.npy", noise)
    assert cascade("solve --noise-file noise.npy --seed 9 --json") == plan.to_dict()
    assert cascade("solve --deterministic --json")["value"] == pytest.approx(0.80431, abs=1e-5)
    chosen = cascade(
        "solve --outage 5-4,42-49-2 --horizon 2 --noise uniform --noise-bound 0.1 --json"
    )
    assert chosen["problem"]["outage"] == [[4, 5], [42, 49, 2]]
    assert chosen["problem"]["noise"] == {"model": "uniform", "bound": 0.1}


def test_simulate(cascade, problem, plan):
    data = cascade("simulate --seed 3 --gif episode.gif --json")
    drawn = problem.sample_noise(1, seed=3, stream="evaluation")
    assert data["yield"] == pytest.approx(simulate(problem, plan.lambdas, drawn)[0])
    assert [step["kept"] for step in data["steps"][1:]] == pytest.approx(plan.lambdas)
    assert data["steps"][1]["tripped"] == ["6-7", "5-11", "7-12"]
    assert Image.open("episode.gif").n_frames == 5
    for policy in ("lp", "per-island", "agent"):
        assert "Step 4 and termination" in cascade(f"simulate --policy {policy}")


def test_info(cascade):
    data = cascade("info --json")
    assert (data["buses"], data["lines"], data["demand_mw"]) == (118, 186, 4242)
    assert data["worst_outages"][0]["line"] in cascade("info --top 1")
    assert "1.2 times" in cascade("info --grid case14")


@pytest.mark.long
def test_train_then_score(cascade):
    data = cascade("train --horizon 2 --steps 4000 --observation summary --out run --json")
    rows = cascade("benchmark --horizon 2 --seed 1 --policy run --policy run/model.zip --json")[
        "rows"
    ]
    means = {row["policy"]: row["mean"] for row in rows}
    assert means["run"] == data["mean"] == pytest.approx(means["run/model.zip"])


def test_study_reads_a_list_as_spreadsheets_save_it(cascade, tmp_path):
    (tmp_path / "list.csv").write_text('Outage\r\n4-5\r\n\r\n"8-30";5-6 # two\r\n', "utf-16")
    data = cascade("study --outages list.csv --horizon 2 --policy saa --policy none --json")
    assert sorted(each["outage"] for each in data["results"]) == [[[4, 5]], [[5, 6], [8, 30]]]
    for name, column in (("saa", "saa"), ("none", "uncontrolled")):
        assert data["policies"][name] == [each[column] for each in data["results"]]
    assert "2 outages (2 from before)" in cascade("study --outages list.csv --horizon 2")


@pytest.mark.long
def test_reproduce(cascade, tmp_path):
    data = cascade("reproduce --episodes 500 --replications 2 --out paper --json")
    assert (len(data["table1"]), len(data["table2"])) == (40, 6)
    page = (tmp_path / "paper" / "report.html").read_text(encoding="utf-8")
    assert "80.43 (86.84)" in page
    assert page.count('src="data:image/png') == page.count("src=") == 3
    vertices = list(csv.DictReader((tmp_path / "paper" / "figure3a.csv").read_text().splitlines()))
    assert max(float(vertex["yield"]) for vertex in vertices) == pytest.approx(0.74, abs=1e-4)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("benchmark --grid case117", "case117"),
        ("benchmark --outage 4-99", "no line 4-99"),
        ("solve --outage 42-49", "ambiguous"),
        ("solve --horizon 1", "at least 2"),
        ("solve --horizon five", "--horizon"),
        ("solve --noise-bound 1", "below 1"),
        ("solve --noise pink", "unknown noise"),
        ("solve --noise-file shape.npy", "needs (N, 5, 186)"),
        ("benchmark --noise-file large.npy", "past its bound"),
        ("solve --noise-file text.json", "not a .npy"),
        ("solve --noise-file gone.npy", "No such file"),
        ("solve --samples 100000000000", "GB"),
        ("solve --time-limit -1", "time limit"),
        ("solve --out gone/plan.json", "no folder"),
        ("benchmark --episodes 0", "at least 1"),
        ("benchmark --plot yields.txt", "ends in"),
        ("benchmark --policy text.json", "not valid JSON"),
        ("benchmark --policy text.zip", "not a stable-baselines3 model"),
        ("benchmark --policy json:nothing", "no function"),
        ("benchmark --policy gone:f", "gone"),
        ("simulate --policy best", "unknown policy"),
        ("simulate --policy agent --grid case14 --outage 1-2", "another grid"),
        ("train --algorithm dqn", "unknown algorithm"),
        ("train --resume", "no run to resume"),
        ("study --k 2 --outage 4-5", "one of"),
        ("study --samples 0", "at least 1"),
        ("solve --step-seconds 5", "add --relay timed"),
        ("risk --upgrade 4-5", "4-5=300"),
        ("benchmark --wrapper a:b", "your own --policy"),
        ("solv", "solv"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(cascade, capsys, tmp_path, line, cause):
    np.save("shape.npy", np.zeros((2, 4, 186)))
    np.save("large.npy", np.ones((2, 5, 186)))
    for name in ("text.json", "text.zip"):
        (tmp_path / name).write_text("text")
    assert main(line.split()) > 0
    printed = capsys.readouterr()
    assert not printed.out
    assert printed.err.count("\n") == 1
    assert cause in printed.err
    assert len(list(tmp_path.iterdir())) == 4


def test_without_the_train_extra_it_says_how_to_install(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    assert main(["train"]) == 1
    assert 'pip install ".[train]"' in capsys.readouterr().err


def run_python(code, **variables):
    command = [sys.executable, "-c", "import sys, cascade_cli\n" + code]
    return subprocess.run(
        command, capture_output=True, text=True, check=True, env=os.environ | variables
    )


@pytest.mark.long
def test_help_loads_no_library_and_the_first_compilation_is_announced(tmp_path):
    code = "cascade_cli.main(['--help']); cascade_cli.main(['benchmark', '--help'])\n"
    code += "print('numpy' in sys.modules, file=sys.stderr)\nimport cascade_env, numpy\n"
    code += "cascade_env.UniformNoise().sample(numpy.random.default_rng(), (1,))"
    first, second = (run_python(code, NUMBA_CACHE_DIR=str(tmp_path)).stderr for _ in range(2))
    assert first.startswith("False\nCompiling")
    assert second == "False\n"


def test_the_help_names_every_policy():
    with pytest.raises(ValueError, match=f"one of {POLICY_NAMES}$"):
        load_policy("nobody")


def test_the_benchmark_shows_each_row_before_the_next_is_made(problem, capsys):
    shown = []

    def second(observation):
        shown.append(capsys.readouterr().err)
        return 1.0

    compare(problem.replace(horizon=2), {"first": [0.4], "second": second}, episodes=1)
    assert shown[0].split() == ["first", "40.00%"]


@pytest.mark.long
def test_suite(cascade, tmp_path):
    data = cascade("suite --policy general-no-lookahead --episodes 4 --plot suite.png --json")
    assert (len(data["problems"]), list(data["by_grid"])) == (50, ["case118"])
    assert 0.7 < data["score"]["mean"] < 1
    assert (tmp_path / "suite.png").exists()
    assert "Suite version 1, unseen outages" in cascade("suite --policy safe --episodes 2")


@pytest.mark.long
def test_the_benchmark_needs_no_torch():
    code = "cascade_cli.main(['benchmark', '--episodes', '9', '--policy', 'general'])\n"
    code += "print('torch' in sys.modules)"
    printed = run_python(code).stdout
    assert "PPO agent" in printed
    assert printed.endswith("False\n")


@pytest.mark.long
def test_a_console_that_lacks_the_letters_of_a_name(tmp_path):
    shutil.copy(
        Path(__file__).parents[1] / "cascade_env/readers/data/valley.m", tmp_path / "Łódź.m"
    )
    code = f"sys.exit(cascade_cli.main(['info', '--grid', {str(tmp_path / 'Łódź.m')!r}]))"
    printed = run_python(code, PYTHONIOENCODING="ascii").stdout
    assert printed.startswith("\\u0141\\xf3d\\u017a: ")
    assert "worst outages" in printed


def test_a_class_and_a_function_without_a_return_are_named(cascade, capsys, tmp_path):
    (tmp_path / "slips.py").write_text("class Mine: pass\ndef lazy(observation): pass\n")
    for name, cause in (
        ("Mine", "is a class, and a policy is an instance"),
        ("lazy", "returned None"),
    ):
        assert main(["benchmark", "--policy", f"slips:{name}"]) == 1
        assert cause in capsys.readouterr().err


def test_simulate_under_the_new_rules(cascade):
    rules = "--relay timed --step-seconds 10 --rebalancing ramping --termination none --noise none"
    data = cascade(f"simulate --policy none {rules} --json")
    assert data["problem"]["relay"] == {"seconds_at_150": 15, "step_seconds": 10}
    assert data["steps"][1]["tripped"] == ["7-12"]
    assert data["steps"][1]["tripped_seconds"] == pytest.approx([7.5 / 0.9848], abs=1e-3)


@pytest.mark.parametrize(
    "command", ["solve", "solve --optimal", "simulate", "benchmark --episodes 9"]
)
def test_a_loss_to_the_termination_names_its_line(cascade, tmp_path, command):
    (tmp_path / "buses.csv").write_text("bus,supply,demand\n1,94,0\n2,0,94\n")
    (tmp_path / "lines.csv").write_text("from,to,x,limit\n1,2,1,100\n")
    printed = cascade(f"{command} --grid lines.csv --dispatch file --outage none --seed 1")
    assert "mostly for line 1-2" in printed
    assert "--horizon" in printed
