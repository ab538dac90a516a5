import os
import stat

import pytest

from cascade_env._support import check_writable, machine, replacing, write_json
from tests.windows import lock_files


def test_a_link_stays_a_link_and_a_file_keeps_its_permissions(tmp_path):
    (real := tmp_path / "real").write_text("old")
    real.chmod(0o600)
    (link := tmp_path / "link.json").symlink_to(real)
    write_json(link, 1)
    assert (link.is_symlink(), real.read_text(), stat.S_IMODE(real.stat().st_mode)) == (
        True,
        "1\n",
        0o600,
    )


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_written_to(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write_json(pipe, 1)
    assert (os.read(reader, 9), pipe.is_fifo()) == (b"1\n", True)
    os.close(reader)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "old").write_text("old")
    with pytest.raises(ZeroDivisionError), replacing(path) as draft:
        draft.write_text(str(draft.write_text("half") / 0))
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/job/task",
            {
                "job/cpu.max": "50000 100000",
                "job/task/cpu.max": "max 100000",
                "memory.max": "1000000000",
            },
        ),
        (
            "4:memory:/hidden\n3:cpu,cpuacct:/",
            {
                "cpu,cpuacct/cpu.cfs_quota_us": "100000",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
                "memory/memory.limit_in_bytes": "1000000000",
            },
        ),
    ],
)
def test_a_containers_limits_hold(membership, files, tmp_path, monkeypatch):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name in ("_core_quota", "_memory"):
        monkeypatch.setattr(machine, name, getattr(machine, name).__wrapped__)
    assert machine.available_cores() == 1
    machine.require_memory("this", 400_000_000)
    with pytest.raises(MemoryError, match=r"half of the 1\.0 GB"):
        machine.require_memory("this", 600_000_000)


def test_a_file_that_is_in_use_is_named_and_both_versions_are_kept(tmp_path, monkeypatch):
    (path := tmp_path / "plan.json").write_text("old")
    (tmp_path / "plan.new.json").write_text("mine")
    lock_files(monkeypatch).add(path)
    with pytest.raises(PermissionError, match=r"another program.*plan\.new2\.json") as caught:
        write_json(path, 1)
    assert (caught.value.filename, caught.value.filename2) == (str(path), None)
    found = {each.name: each.read_text() for each in tmp_path.iterdir()}
    assert found == {"plan.json": "old", "plan.new.json": "mine", "plan.new2.json": "1\n"}


def test_a_file_that_is_in_use_is_found_before_the_work(tmp_path, monkeypatch):
    (path := tmp_path / "plan.json").write_text("old")
    assert check_writable(path) == path
    lock_files(monkeypatch).add(path)
    with pytest.raises(PermissionError, match=r"another program.*plan\.json"):
        check_writable(path)


def test_no_error_names_a_draft(tmp_path):
    (path := tmp_path / "gone" / "risk.csv").parent.mkdir()
    with pytest.raises(FileNotFoundError) as caught, replacing(path) as outer, replacing(outer):
        path.parent.rmdir()
    assert caught.value.filename == str(path)
