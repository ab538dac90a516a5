"""Ctrl-C does not wait for a compiled kernel, for which a wait on a lock stands in here."""

import signal
import threading
from itertools import count

import pytest

from baselines import assess_risk, run_study
from baselines._risk import tables
from baselines._risk.blocks import BlockRunner
from baselines._studies.interrupts import interruptibly
from baselines._studies.plans import outage
from baselines._studies.plans import run as plans
from cascade_env import Problem, load_grid

pytestmark = pytest.mark.filterwarnings("ignore::cascade_env.GridWarning")


class Kernel:
    """When it is called, Ctrl-C is pressed. It returns once the test is over."""

    def __init__(self):
        self.may_return, self.has_returned, self.thread = threading.Event(), False, None

    def __call__(self, *_, **__):
        self.thread = threading.current_thread()
        assert self.thread is not threading.main_thread(), "a kernel here would hide the signal"
        signal.raise_signal(signal.SIGINT)
        self.may_return.wait(20)
        self.has_returned = True


@pytest.fixture
def kernel():
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield (kernel := Kernel())
    kernel.may_return.set()
    signal.signal(signal.SIGINT, usual)


def test_a_task_gives_its_result_or_its_error():
    assert interruptibly(lambda: 3) == 3
    with pytest.raises(ZeroDivisionError):
        interruptibly(lambda: 1 / 0)


def test_an_interrupted_task_ends_when_its_kernel_returns(kernel):
    went_on = []
    with pytest.raises(KeyboardInterrupt):
        interruptibly(lambda: [kernel(), went_on.append(True)])
    kernel.may_return.set()
    kernel.thread.join(20)
    assert (kernel.thread.is_alive(), went_on) == (False, [])


@pytest.mark.parametrize(("owner", "name"), [(BlockRunner, "run"), (tables, "outage_loadings")])
def test_a_risk_study_stops_and_resumes(kernel, owner, name, tmp_path, monkeypatch):
    monkeypatch.setattr("baselines._risk.run.write_report", lambda *_: None)
    options = {"out": tmp_path, "loadings": 1, "workers": 1, "progress": False}
    with monkeypatch.context() as patch:
        patch.setattr(owner, name, kernel)
        with pytest.raises(KeyboardInterrupt):
            assess_risk("case9", **options)
    assert not kernel.has_returned
    assert assess_risk("case9", **options).tried == 9


@pytest.mark.long
@pytest.mark.parametrize("scores_before", [0, 3, 6])  # the outage's, the intact grid's, a policy's
def test_a_study_of_plans_stops(kernel, scores_before, tmp_path, monkeypatch):
    calls, evaluate = count(), outage.evaluate

    def scored(*arguments, **options):
        return (kernel if next(calls) == scores_before else evaluate)(*arguments, **options)

    for module in (outage, plans):
        monkeypatch.setattr(module, "evaluate", scored)
    problem = Problem(load_grid("case9", flow="ac"), [], horizon=2)
    options = {"samples": 2, "episodes": 2, "policies": {"safe": "safe"}, "progress": False}
    with pytest.raises(KeyboardInterrupt):
        run_study(problem, tmp_path, ["4-5"], **options)
    assert not kernel.has_returned


@pytest.mark.long
def test_a_policy_that_never_ends_still_runs_out_of_time_in_ac(tmp_path):
    def endless(_):
        while True:
            pass

    problem = Problem(load_grid("case9", flow="ac"), [], horizon=2)
    options = {"samples": 2, "episodes": 2, "time_limit": 0.2, "progress": False}
    study = run_study(problem, tmp_path, ["4-5"], policies={"mine": endless}, **options)
    assert study.skipped == ["mine"]
