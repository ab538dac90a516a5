import pytest
import typer

from cascade_cli import app, main

COMMANDS = typer.main.get_command(app).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_of_one_value_is_refused_when_repeated(name, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    options = COMMANDS[name].params
    required = [f"{option.opts[0]}=2" for option in options if option.required]
    flags = [option.opts[0] for option in options if not (option.multiple or option.is_flag)]
    assert flags
    for flag in flags:
        assert main([name, *required, flag, "2", f"{flag}=3"]) == 2
        assert capsys.readouterr().err.startswith(f"error: {flag} is given ")
    assert not list(tmp_path.iterdir())


def test_lists_switches_and_help_may_be_repeated(capsys):
    line = "solve --horizon 2 --deterministic --outage 4-5 --outage 8-30 --json --json"
    assert main(line.split()) == 0
    assert main(["solve", "--seed", "1", "--seed", "2", "--help"]) == 0
    assert "Usage" in capsys.readouterr().out


@pytest.mark.parametrize("second", ["1-2=800", "2-1=800", "1-2=200%"])
def test_two_upgrades_of_one_line_are_refused(second, capsys, tmp_path):
    line = f"risk --grid case39 --upgrade 1-2=700 --upgrade {second} --out {tmp_path / 'out'}"
    assert main(line.split()) == 1
    assert "line 1-2 has two upgrades, 700.0 and " in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
