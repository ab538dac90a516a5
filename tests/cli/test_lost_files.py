"""No command replaces one of its inputs, or a file in its folder that it did not write."""

import shutil
import sys
from pathlib import Path

import pytest
import typer

from baselines import assess_risk
from cascade_cli import _inputs, app, main

RELEASED = Path(__file__).parents[1] / "release" / "data" / "0.2.0"
FOLDER_COMMANDS = {
    "risk": "risk --grid grid --upgrade 1-2=200% --loadings 0",
    "study": "study --grid grid --horizon 2 --samples 2 --episodes 2",
    "train": "train --grid grid --outage 1-2 --horizon 2 --steps 64",
    "reproduce": "reproduce --episodes 2 --replications 2",
}
SCENARIOS, SCENARIO_FILES = " --load-factor 1 --load-factor 1.1", {"scenarios.csv", "worst.csv"}
AC_RISK, AC_FILES = "risk --grid case9 --flow ac", {"voltages.csv", "disagreements.csv"}
PAPER_FILES = ["table1.csv", "table2.csv", "figure2.png", "figure3b.csv", "report.html"]
pytestmark = pytest.mark.filterwarnings("ignore::cascade_env.GridWarning")


def put(name, text="mine"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


@pytest.fixture(autouse=True)
def in_a_folder_with_a_grid(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setenv("HOME", str(tmp_path))
    put("grid/buses.csv", "bus,supply,demand\n1,90,0\n2,0,60\n3,0,30\n")
    put("grid/lines.csv", "from,to,x,limit\n1,2,1,70\n2,3,1,70\n1,3,1,70\n")


@pytest.fixture
def refusal(capsys):
    """Gives the error of a command that must fail, and must leave every file as it was."""

    def everything():
        return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}

    def run(line):
        before = everything()
        assert main(line.split()) == 1
        assert everything() == before
        return capsys.readouterr().err.splitlines()[-1]

    return run


@pytest.mark.parametrize("out", ["grid", "grid/../grid/", "link"])
def test_a_report_does_not_replace_the_grids_lines(refusal, out):
    Path("link").symlink_to("grid")
    assert "lines.csv would be replaced" in refusal(f"risk --grid grid --out {out}")
    with pytest.raises(FileExistsError, match=r"lines\.csv would be replaced"):
        assess_risk("grid", out=out)


def test_a_report_does_not_add_a_second_table_of_lines_to_a_grid(refusal):
    Path("grid/lines.csv").rename("grid/branches.csv")
    assert "would be read as the lines of the grid" in refusal("risk --grid grid --out grid")


@pytest.mark.parametrize(
    ("command", "name"),
    [
        *((command, name) for command, names in _inputs.FILES_IN_OUT.items() for name in names),
        *(("reproduce", name) for name in PAPER_FILES),
        ("risk", ".lock"),
        ("risk", "today"),
        ("study", ".cascade-env.json"),
    ],
)
def test_a_users_file_under_one_of_our_names_is_refused(refusal, command, name):
    put(f"out/{name}")
    line = AC_RISK if name in AC_FILES else FOLDER_COMMANDS[command]
    error = refusal(f"{line} --out out" + SCENARIOS * (name in SCENARIO_FILES))
    assert name in error or "already holds a run" in error


@pytest.mark.long
@pytest.mark.parametrize("command", _inputs.FILES_IN_OUT)
def test_a_file_changed_after_the_first_run_is_refused(refusal, command):
    line = f"{FOLDER_COMMANDS[command]} --out out"
    assert main(line.split()) == 0
    line += " --resume" * (command == "train")
    written = {p.relative_to("out").as_posix() for p in Path("out").rglob("[!.]*") if p.is_file()}
    written = {name for name in written if not name.startswith("tensorboard")}
    assert written == set(_inputs.FILES_IN_OUT[command]) - SCENARIO_FILES - AC_FILES
    for path in (Path("out", name) for name in written if not name.endswith(".jsonl")):
        ours = path.read_bytes()
        path.write_bytes(ours + b"\n")
        assert f"{path} would be replaced" in refusal(line)
        path.write_bytes(ours)
    assert main(line.split()) == 0
    assert not list(Path("out").glob("*.old*"))


def test_a_released_folder_resumes_but_keeps_a_users_table(refusal):
    shutil.copytree(RELEASED / "risk", "out")
    line = "risk --grid case39 --upgrade 6-11=150% --out out"
    shutil.copy("grid/lines.csv", "out")
    assert "lines.csv would be replaced" in refusal(line)
    Path("out/lines.csv").unlink()
    put("out/risk.csv", edited := Path("out/risk.csv").read_text() + "my note\n")
    assert main(line.split()) == 0
    assert Path("out/risk.old.csv").read_text() == edited


@pytest.mark.long
@pytest.mark.parametrize(("command", "more"), [("risk", ""), ("risk", SCENARIOS), ("study", "")])
def test_a_whole_folder_without_a_record_resumes(command, more):
    line = f"{FOLDER_COMMANDS[command]}{more} --out out".split()
    assert main(line) == 0
    Path("out/.cascade-env.json").unlink()
    assert main(line) == 0


@pytest.mark.parametrize(
    ("line", "source"),
    [
        ("risk --outages out/risk.csv --out out", "out/risk.csv"),
        ("risk --failure-rates out/../out/lines.csv --out out", "out/lines.csv"),
        ("study --outages out/study.csv --out out", "out/study.csv"),
        ("solve --grid case.json --out ./case.json", "case.json"),
        ("solve --grid ~/case.m --out case.m", "case.m"),
        ("solve --grid cases.mat:second --out cases.mat", "cases.mat"),
        ("solve --grid grid --out grid/meta.json", "grid/meta.json"),
        ("solve --grid grid/buses.csv --out grid/loads.csv", "grid/loads.csv"),
        ("solve --grid grid/buses.csv,b.txt --out b.txt", "b.txt"),
        ("solve --noise-file noise.npy --out noise.npy", "noise.npy"),
    ],
)
def test_an_input_is_not_replaced(refusal, line, source):
    put(source)
    assert "it would replace an input" in refusal(line)


@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to])
@pytest.mark.parametrize(
    ("line", "source"),
    [
        ("benchmark --policy saa --policy plan.json --plot", "plan.json"),
        ("benchmark --policy run --plot", "run/policy.npz"),
        ("regret --policy model.zip --plot", "vecnormalize.pkl"),
        ("suite --policy model.zip --vec-normalize stats.pkl --plot", "stats.pkl"),
        ("suite --policy model.zip --wrapper my.wrappers:wrap --plot", "my/wrappers.py"),
        ("simulate --policy mine:act --gif", "mine.py"),
    ],
)
def test_an_input_is_not_replaced_through_a_link(refusal, line, source, link):
    put(source)
    link(output := Path("link.gif" if "--gif" in line else "link.png"), source)
    assert "it would replace an input" in refusal(f"{line} {output}")


def test_results_beside_a_grid_are_made_again():
    solve = "solve --grid grid --horizon 2 --samples 2 --out grid/plan.json"
    for line in [solve, f"{FOLDER_COMMANDS['study']} --out grid"] * 2:
        assert main(line.split()) == 0


def test_every_option_that_takes_a_path_is_known_as_an_input_or_an_output():
    commands = typer.main.get_command(app).commands.values()
    paths = {
        name
        for command in commands
        for name, annotation in command.callback.__annotations__.items()
        if "Path" in str(annotation)
    }
    assert {"out", "noise_file"} <= paths <= {*_inputs.INPUT_OPTIONS, *_inputs.OUTPUT_OPTIONS}
