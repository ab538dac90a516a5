import csv
import json
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

from baselines import evaluate, n_minus_k, run_study, solve_saa
from cascade_env import Grid, Problem

SMALL = {"samples": 10, "episodes": 50, "progress": False}


def finished(folder):
    journal = folder / "journal.jsonl"
    return journal.read_bytes().split(b"\n")[1:-1] if journal.exists() else []


def wait_for(folder, outages):
    deadline = time.monotonic() + 120
    while len(finished(folder)) < outages:
        assert time.monotonic() < deadline, "the study makes no progress"
        time.sleep(0.005)


@pytest.fixture(scope="module")
def base():
    return Problem(horizon=4)


@pytest.fixture(scope="module")
def whole(base, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return run_study(base, folder, n_minus_k(base.grid, sample=60), **SMALL), folder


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


def test_killed_and_restarted_it_loses_and_repeats_nothing(whole, tmp_path):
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
    assert len(finished(tmp_path)) == 60
    assert (tmp_path / "study.csv").read_bytes() == (whole[1] / "study.csv").read_bytes()


def test_a_cluster_that_loses_a_worker_gives_the_same(base, whole, tmp_path):
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    outages = n_minus_k(base.grid, sample=60)
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster),
        ThreadPoolExecutor(1) as background,
    ):
        address = cluster.scheduler_address
        running = background.submit(run_study, base, tmp_path, outages, scheduler=address, **SMALL)
        wait_for(tmp_path, 5)
        cluster.workers[0].process.process._process.kill()
        assert len(finished(tmp_path)) < 60
        assert running.result(120) == whole[0]


def test_a_failing_outage_is_reported_and_names_stay_text(tmp_path):
    # Without the third circuit, the first two cancel.
    ends = [0, 0, 0], [1, 1, 1]
    grid = Grid(*ends, [1, -1, 2], [99] * 3, [9, 0], [0, 9], bus_ids=["=1+1", "$b_"], name="$_$")
    study = run_study(Problem(grid, []), tmp_path, **SMALL)
    assert len(study.results) == 2
    assert "PowerFlowError" in study.failures[(("=1+1", "$b_", 3),)]
    rows = list(csv.DictReader((tmp_path / "study.csv").read_text().splitlines()))
    assert (rows[-1]["outage"], rows[-1]["rank"]) == ("line =1+1-$b_-3", "")


def test_other_settings_cannot_mix_into_a_study(base, whole):
    before = finished(whole[1])
    with pytest.raises(ValueError, match="samples 10, not 11"):
        run_study(base, whole[1], **SMALL | {"samples": 11})
    with pytest.raises(ValueError, match="horizon 4, not 3"):
        run_study(base.replace(horizon=3), whole[1], **SMALL)
    assert finished(whole[1]) == before


def test_a_journal_stored_in_format_1_opens_whole(base, tmp_path):
    shutil.copy(Path(__file__).parent / "data" / "journal_v1.jsonl", tmp_path / "journal.jsonl")
    study = run_study(base, tmp_path, ["4-5", "42-49-2"], **SMALL)
    assert study.resumed == 2
    assert {each.outage: each for each in study.results}[((4, 5),)].saa == pytest.approx(
        0.6514, abs=1e-4
    )


def test_n_minus_k(base):
    assert len(set(n_minus_k(base.grid))) == 186
    triples = n_minus_k(base.grid, 3, sample=40, seed=1)
    assert len(set(triples)) == 40
    assert {len(outage) for outage in triples} == {3}
    with pytest.raises(ValueError, match="at most 1,000,000"):
        n_minus_k(base.grid, 4)
