import csv
import json
import shutil
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from baselines import evaluate, n_minus_k, run_study, solve_saa
from baselines._controllers import deadline
from baselines._studies.plans import report
from cascade_env import Grid, Problem, TimedRelay

SMALL = {"samples": 10, "episodes": 50, "progress": False}


@pytest.fixture(scope="module")
def base():
    return Problem(horizon=4)


@pytest.fixture(scope="module")
def whole(base, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return run_study(base, folder, n_minus_k(base.grid, sample=60), **SMALL), folder


@pytest.mark.long
def test_outages_are_ranked_by_what_saa_loses(base, whole):
    study, folder = whole
    risks = [result.risk for result in study.results]
    assert len(risks) == 60
    assert risks == sorted(risks, reverse=True)
    problem = base.replace(outage=study.results[0].outage)
    plan = solve_saa(problem, problem.sample_noise(10, seed=0))
    assert study.results[0].saa == evaluate(plan, problem, 50, seed=0).mean
    rows = list(csv.DictReader((folder / "study.csv").read_text().splitlines()))
    assert [float(row["risk_mw"]) for row in rows] == pytest.approx([4242 * risk for risk in risks])
    assert (folder / "study.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.long
def test_killed_and_restarted_it_loses_and_repeats_nothing(whole, tmp_path, finished, wait_for):
    options = "--horizon 4 --sample 60 --samples 10 --episodes 50 --workers 1 --json --out"
    command = [sys.executable, "-m", "cascade_cli", "study", *options.split(), str(tmp_path)]
    with subprocess.Popen(command) as process:
        wait_for(tmp_path, 5)
        process.kill()
    before = finished(tmp_path)
    assert len(before) < 60
    with (tmp_path / "journal.jsonl").open("ab") as journal:
        journal.write(b'{"outage": [[1')
    printed = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert printed["resumed"] == len(before)
    assert finished(tmp_path)[: len(before)] == before
    assert len({str(json.loads(row)["outage"]) for row in finished(tmp_path)}) == 60
    assert len(finished(tmp_path)) == 60
    assert (tmp_path / "study.csv").read_bytes() == (whole[1] / "study.csv").read_bytes()


def test_a_failing_outage_is_reported_and_names_stay_text(tmp_path):
    # Without the third circuit, the first two cancel.
    ends = [0, 0, 0], [1, 1, 1]
    grid = Grid(*ends, [1, -1, 2], [99] * 3, [9, 0], [0, 9], bus_ids=["=1+1", "$b_"], name="$_$")
    study = run_study(Problem(grid, []), tmp_path, **SMALL)
    assert len(study.results) == 2
    assert "PowerFlowError" in study.failures[(("=1+1", "$b_", 3),)]
    rows = list(csv.DictReader((tmp_path / "study.csv").read_text().splitlines()))
    assert (rows[-1]["outage"], rows[-1]["rank"]) == ("line =1+1-$b_-3", "")


def test_other_settings_cannot_mix_into_a_study(base, whole, finished):
    before = finished(whole[1])
    with pytest.raises(ValueError, match="samples 10, not 11"):
        run_study(base, whole[1], **SMALL | {"samples": 11})
    with pytest.raises(ValueError, match="horizon 4, not 3"):
        run_study(base.replace(horizon=3), whole[1], **SMALL)
    with pytest.raises(ValueError, match="relay None, not"):
        run_study(base.replace(relay=TimedRelay()), whole[1], **SMALL)
    assert finished(whole[1]) == before


def test_a_journal_stored_in_format_1_opens_whole(base, tmp_path):
    shutil.copy(Path(__file__).parent / "data" / "journal_v1.jsonl", tmp_path / "journal.jsonl")
    study = run_study(base, tmp_path, ["4-5", "42-49-2"], **SMALL)
    assert study.resumed == 2
    assert {each.outage: each for each in study.results}[((4, 5),)].saa == pytest.approx(
        0.6514, abs=1e-4
    )
    assert run_study(base, tmp_path, ["4-5", "8-30"], **SMALL).resumed == 1
    assert json.loads((tmp_path / "journal.jsonl").read_text().splitlines()[0])["version"] == 3
    assert run_study(base, tmp_path, ["4-5", "42-49-2"], **SMALL).results == study.results


def test_n_minus_k(base):
    assert len(set(n_minus_k(base.grid))) == 186
    triples = n_minus_k(base.grid, 3, sample=40, seed=1)
    assert len(set(triples)) == 40
    assert {len(outage) for outage in triples} == {3}
    with pytest.raises(ValueError, match="at most 1,000,000"):
        n_minus_k(base.grid, 4)


class Gusts:
    bound = 0.08

    def __init__(self, chance):
        self.chance = chance

    def sample(self, rng, shape):
        return self.bound * (rng.random(shape) < self.chance)


def hidden_gusts(chance):
    class Hidden:
        bound = 0.08

        def sample(self, rng, shape):
            return Gusts(chance).sample(rng, shape)

    return Hidden()


@pytest.mark.long
@pytest.mark.parametrize(
    ("make", "other"), [(Gusts, 0.9), (Gusts, 0.1 + 1e-7), (hidden_gusts, 0.9)]
)
def test_a_users_noise_is_known_by_its_parameters(base, tmp_path, make, other):
    def run(chance):
        return run_study(base.replace(noise=make(chance)), tmp_path, ["4-5"], **SMALL)

    assert (run(0.1).resumed, run(0.1).resumed) == (0, 1)
    with pytest.raises(ValueError, match="was made for noise"):
        run(other)


@pytest.mark.long
def test_format_1_knows_a_users_noise_by_its_scores(base, tmp_path):
    run_study(base.replace(noise=Gusts(0.1)), tmp_path, ["4-5"], **SMALL)
    header, row = map(json.loads, (tmp_path / "journal.jsonl").read_text().splitlines())
    header["problem"]["noise"], header["version"] = {"model": "Gusts", "bound": 0.08}, 1
    (tmp_path / "journal.jsonl").write_text(f"{json.dumps(header)}\n{json.dumps(row)}\n")
    with pytest.raises(ValueError, match="other parameters"):
        run_study(base.replace(noise=Gusts(0.9)), tmp_path, ["4-5"], **SMALL)
    assert run_study(base.replace(noise=Gusts(0.1)), tmp_path, ["4-5"], **SMALL).resumed == 1


def test_the_loss_with_no_outage_is_told_apart(tmp_path, monkeypatch):
    # Line 0-1 is at 92%, so the termination takes a little whatever else fails.
    grid = Grid([0, 0, 0], [1, 2, 2], [1, 1, 1], [100, 50, 50], [102, 0, 0], [0, 92, 10])
    figures = []

    def keep(figure, path):
        figures.append(figure)
        path.touch()

    monkeypatch.setattr(report.style, "save_figure", keep)
    study = run_study(Problem(grid, []), tmp_path, ["0-2-1", "0-2-2"], **SMALL)
    assert study.intact.risk == pytest.approx(0.011, abs=0.005)
    assert [study.excess(each) for each in study.results] == pytest.approx([0, 0])
    row = next(csv.DictReader((tmp_path / "study.csv").read_text().splitlines()))
    assert float(row["risk_mw"]) == pytest.approx(float(row["no_outage_mw"]))
    assert (float(row["excess_mw"]), row["termination_line"]) == (pytest.approx(0), "line 0-1")
    assert "With no outage SAA loses 1." in str(study)
    assert "mostly for line 0-1" in str(study)
    assert figures[0].axes[0].get_ylim()[1] < 0.05


@pytest.mark.long
def test_ctrl_c_says_what_is_kept_and_a_second_study_is_refused(base, tmp_path, finished, wait_for):
    command = [sys.executable, "-m", "cascade_cli", "study", "--k", "2", "--horizon", "2"]
    # A shell that runs the tests in the background would have the child ignore the signal.
    listen = partial(signal.signal, signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(
        [*command, "--workers", "1", "--out", tmp_path],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=listen,
    ) as process:
        try:
            wait_for(tmp_path, 3)
            with pytest.raises(FileExistsError, match="another study is running"):
                run_study(base, tmp_path, **SMALL)
        finally:
            process.send_signal(signal.SIGINT)
        last = process.stderr.read().splitlines()[-1]
    assert process.returncode == 130
    assert last.endswith(f"of 17,205 outages are kept in {tmp_path}; run the same again to go on.")
    assert 0 <= len(finished(tmp_path)) - int(last.split()[1]) <= 1


def test_a_slow_policy_is_left_out(base, tmp_path, monkeypatch):
    class Slow:
        now = 0

        def monotonic(self):
            return self.now

        def act(self, state):
            self.now += 1
            return 1.0

    monkeypatch.setattr(deadline, "time", slow := Slow())
    study = run_study(
        base, tmp_path, ["4-5"], time_limit=np.float32(30), policies={"slow": slow}, **SMALL
    )
    assert (study.skipped, study.policies, slow.now) == (["slow"], {}, 30)
