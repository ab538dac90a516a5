"""Studies on Dask clusters that the tests start on this machine."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import LocalCluster

from baselines import assess_risk, n_minus_k, run_study
from baselines._studies import cluster as ours
from cascade_cli import main
from cascade_env import Problem

SMALL = {"samples": 10, "episodes": 50, "progress": False}
LOCAL = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "worker_dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    "threads_per_worker": 1,
}
SERVE = f"""
import distributed, time
cluster = distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp://", **{LOCAL})
print(cluster.scheduler_address, flush=True)
time.sleep(600)
"""
pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::cascade_env.GridWarning")]


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=2, **LOCAL) as started:
        yield started


@pytest.fixture
def serve():
    """Starts a scheduler and its worker in a process of their own, after `first` has run there."""
    processes = []

    def start(first=""):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
        processes.append(subprocess.Popen([sys.executable, "-c", first + SERVE], **pipes))
        return processes[-1], processes[-1].stdout.readline().strip()

    yield start
    for process in processes:
        process.kill()
        process.communicate()


def test_risk_is_the_same_on_a_cluster(cluster):
    here, there = (
        assess_risk("case39", 2, scheduler=address, progress=False)
        for address in (None, cluster.scheduler_address)
    )
    assert here.to_dict(2000) == there.to_dict(2000)


def test_a_worker_of_another_version_is_refused(cluster, tmp_path):
    def patch(digest):
        from baselines._studies import cluster

        cluster.real = getattr(cluster, "real", cluster.code_digest)
        cluster.code_digest = (lambda: digest) if digest else cluster.real

    with cluster.get_client() as client:
        worker = next(iter(client.nthreads()))
        client.run(patch, "other", workers=[worker])
        with pytest.raises(ValueError, match=f"worker at {worker} has another version"):
            run_study(Problem(), tmp_path / "out", scheduler=cluster.scheduler_address, **SMALL)
        client.run(patch, None, workers=[worker])
    assert not list(tmp_path.iterdir())
    with pytest.raises(ours.OtherVersion):
        ours._on_worker("other", None, b"")


def test_a_cluster_that_loses_a_worker_gives_the_same(cluster, tmp_path, finished, wait_for):
    base, address = Problem(horizon=4), cluster.scheduler_address
    outages = n_minus_k(base.grid, sample=60)
    with ThreadPoolExecutor(1) as background:
        running = background.submit(run_study, base, tmp_path, outages, scheduler=address, **SMALL)
        wait_for(tmp_path, 5)
        cluster.workers[0].process.process._process.kill()
        assert len(finished(tmp_path)) < 60
        assert running.result(120) == run_study(base, tmp_path / "here", outages, **SMALL)


def kill_the_next_worker_at_work(cluster, monkeypatch, marker):
    """One job ends its worker's process, and Dask gives that job up at once."""

    def deadly(*arguments):
        from baselines._studies.cluster import _on_worker

        try:
            marker.touch(exist_ok=False)
        except FileExistsError:
            return _on_worker(*arguments)
        os._exit(1)

    monkeypatch.setattr(cluster.scheduler, "allowed_failures", 0)
    monkeypatch.setattr(ours, "_on_worker", deadly)


@pytest.mark.parametrize(
    "command", ["risk --grid case39", "study --grid case14 --horizon 2 --sample 12 --episodes 5"]
)
def test_a_job_that_kills_its_workers_is_named_and_tried_again(
    cluster, command, tmp_path, monkeypatch, capsys
):
    arguments = f"{command} --scheduler {cluster.scheduler_address} --out {tmp_path}".split()
    with monkeypatch.context() as patch:
        kill_the_next_worker_at_work(cluster, patch, tmp_path / "died")
        assert main(arguments) == 1
    printed = capsys.readouterr()
    if command.startswith("risk"):
        last = printed.err.splitlines()[-1]
        assert last.startswith("error: each Dask worker that tried a job died")
        assert last.endswith(f"outages are kept in {tmp_path}; run the same again to go on.")
    else:
        assert "each Dask worker that tried a job died" in printed.out
    assert main(arguments) == 0


@pytest.mark.parametrize("study", ["risk", "study"])
def test_the_loss_of_all_workers_is_announced(study, tmp_path, monkeypatch, capsys, wait_for):
    def run(out, scheduler=None):
        if study == "risk":
            return assess_risk("case57", 2, out=out, scheduler=scheduler, progress=False).to_dict()
        base = Problem(horizon=2)
        return run_study(base, out, n_minus_k(base.grid, sample=60), scheduler=scheduler, **SMALL)

    monkeypatch.setattr(ours.Cluster, "ASK_EVERY_SECONDS", 0.1)
    threads = {"n_workers": 1, "processes": False, "protocol": "tcp://"}
    with ThreadPoolExecutor(1) as background, LocalCluster(**threads, **LOCAL) as cluster:
        running, said = background.submit(run, tmp_path, cluster.scheduler_address), ""
        wait_for(tmp_path, 1)
        cluster.scale(0)
        deadline = time.monotonic() + 60
        while "Waiting" not in said:
            assert time.monotonic() < deadline, "the study waits in silence"
            time.sleep(0.05)
            said += capsys.readouterr().err
        cluster.scale(1)
        assert running.result(120) == run(tmp_path / "here")
        said += capsys.readouterr().err
        assert said.count(f"All workers at {cluster.scheduler_address} are gone") == 1


def test_a_scheduler_without_the_package_is_refused(serve, tmp_path):
    _, address = serve("import sys; sys.modules['cascade_env'] = None")
    with pytest.raises(ValueError, match="the scheduler lacks cascade-env"):
        run_study(Problem(), tmp_path, scheduler=address, **SMALL)


@pytest.mark.parametrize("fate", ["SIGKILL", "SIGSTOP"])
def test_a_lost_scheduler_gets_one_line(serve, tmp_path, finished, wait_for, fate):
    server, address = serve("import baselines")  # a slow import would use up the patience below
    code = "import sys, cascade_cli; from baselines._studies.cluster import Cluster\n"
    code += "Cluster.PATIENCE_SECONDS = 6; sys.exit(cascade_cli.main())"
    arguments = f"study --k 2 --horizon 2 --scheduler {address} --out {tmp_path}".split()
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code, *arguments], **pipes) as study:
        try:
            wait_for(tmp_path, 3)
            server.send_signal(getattr(signal, fate))
            printed, errors = study.communicate(timeout=100)
        finally:
            study.kill()
    assert (study.returncode, printed) == (1, "")
    assert [line for line in errors.splitlines() if not line.startswith("Outages")] == [
        f"error: lost the Dask scheduler at {address}. {len(finished(tmp_path))} of 17,205 outages "
        f"are kept in {tmp_path}; run the same again to go on."
    ]
