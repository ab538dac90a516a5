"""Studies on Dask clusters that the tests start on this machine."""

import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import LocalCluster

from baselines import assess_risk, n_minus_k, run_study
from baselines._studies import cluster as ours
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
pytestmark = pytest.mark.filterwarnings("ignore::cascade_env.GridWarning")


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


def test_a_scheduler_without_the_package_is_refused(serve, tmp_path):
    _, address = serve("import sys; sys.modules['cascade_env'] = None")
    with pytest.raises(ValueError, match="the scheduler lacks cascade-env"):
        run_study(Problem(), tmp_path, scheduler=address, **SMALL)


@pytest.mark.parametrize("fate", ["SIGKILL", "SIGSTOP"])
def test_a_lost_scheduler_gets_one_line(serve, tmp_path, finished, wait_for, fate):
    server, address = serve()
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
