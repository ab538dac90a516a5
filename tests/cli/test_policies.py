"""What `--policy` names, once or several times."""

import json
import pickle
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from gymnasium.wrappers.utils import RunningMeanStd

from agents import GeneralPolicy, Policy, load_policy, shipped_policy
from baselines import score_suite
from cascade_cli import main
from cascade_cli._policies import load_policies
from cascade_env._support import style

MODULE = "f = lambda observation: 0.7\nsame = lambda env: env\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    Path("seven_tenths.py").write_text(MODULE)


def make_run(name):
    Path(name).mkdir()
    replace(shipped_policy(), trained_with={"mine": True}).save(f"{name}/policy.npz")


def is_mine(policy):
    return isinstance(policy, Policy) and "mine" in policy.trained_with


def test_the_suite_scores_and_names_each_policy(capsys, monkeypatch):
    figures = []
    monkeypatch.setattr(style, "save_figure", lambda figure, _: figures.append(figure))
    means = {
        name: score_suite(policy, episodes=2).score.mean
        for name, policy in (("seven_tenths:f", [0.7] * 4), ("saa", "saa"))
    }
    command = "suite --policy seven_tenths:f --policy saa --episodes 2"
    assert main(f"{command} --json --plot scores.png".split()) == 0
    rows = json.loads(capsys.readouterr().out)["policies"]
    assert {row["policy"]: row["score"]["mean"] for row in rows} == pytest.approx(means)
    titles = [ax.get_title("left") or ax.get_title() for ax in figures[0].axes]
    assert [t.splitlines()[1] for t in titles] == [f"{n}: {m:.3f}" for n, m in means.items()]

    assert main(command.split()) == 0
    tables = capsys.readouterr().out.split("Policy: ")[1:]
    for table, (name, mean) in zip(tables, means.items(), strict=True):
        assert table.startswith(name)
        assert f" {mean:.3f} " in table


def test_a_policy_that_fails_is_named_and_earlier_scores_are_kept(capsys):
    assert main(["suite", "--policy", "saa", "--policy", "lp", "--episodes", "2"]) == 1
    out, err = capsys.readouterr()
    assert "Policy: saa" in out
    assert "The policy was lp." in err


def test_one_policy_behind_several_wrappers_keeps_each():
    for name in "ab":
        Path(name).write_bytes(pickle.dumps(RunningMeanStd(shape=(2,))))
    same = "seven_tenths:same"
    wrappers, normalizers = [same, "none", same, same], ["none", "none", "a", "b"]
    assert len(load_policies(["seven_tenths:f"] * 4, wrappers, normalizers)) == 4
    with pytest.warns(UserWarning, match="given twice"):
        assert load_policies(["saa", "builtin:saa"], None, None) == {"saa": "saa"}


@pytest.mark.parametrize(
    ("name", "builtin", "used"),
    [
        ("agent", Policy, "shipped agent"),
        ("general", GeneralPolicy, "folder"),
        ("random", str, "baseline"),
    ],
)
def test_a_name_that_is_also_a_folder(name, builtin, used, recwarn):
    make_run(name)
    mine, theirs = load_policies([f"./{name}", f"builtin:{name}"], None, None).values()
    assert (is_mine(mine), is_mine(theirs), type(theirs)) == (True, False, builtin)
    assert is_mine(load_policy(Path(name)))
    assert not recwarn
    with pytest.warns(UserWarning, match=rf"the {used} is used. Write \./{name} .* builtin:{name}"):
        (chosen,) = load_policies([name], None, None).values()
    assert is_mine(chosen) == (used == "folder")


def test_an_unknown_builtin_is_named():
    with pytest.raises(ValueError, match="builtin: goes before one of none, random"):
        load_policies(["builtin:nobody"], None, None)
