import itertools
import json
from pathlib import Path

import pytest

from cascade_env._support import OutputFolder, looks_like_table

LOOK = looks_like_table(("a", "b"))
FILES = {"first.csv": LOOK, "second.csv": LOOK}


def opened(path, writer="the test"):
    return OutputFolder(path, writer, FILES, ("first.csv", LOOK))


def write(path, row, names=FILES):
    folder = opened(path)
    with folder.claimed():
        for name in names:
            with folder.writing(name) as draft:
                draft.write_text(f"a,b\n{row}\n")


def visible(path):
    return {file.name: file.read_text() for file in path.glob("[!.]*")}


def test_our_files_are_replaced_or_made_again(tmp_path):
    write(tmp_path, 1)
    (tmp_path / "second.csv").unlink()
    write(tmp_path, 2)
    assert visible(tmp_path) == dict.fromkeys(FILES, "a,b\n2\n")


@pytest.mark.parametrize("written", [[], ["first.csv"], list(FILES)])
def test_a_file_that_only_looks_like_ours_is_refused(tmp_path, written):
    write(tmp_path, 1, written)
    (tmp_path / ("second.csv" if written else "first.csv")).write_text("a,b\nmine\n")
    with pytest.raises(FileExistsError, match="csv would be replaced, but the test did not write"):
        opened(tmp_path)


def test_another_writers_file_is_refused(tmp_path):
    write(tmp_path, 1, ["second.csv"])
    with pytest.raises(FileExistsError, match="another did not write it"):
        opened(tmp_path, "another")


def test_a_file_that_arrives_during_the_work_is_kept(tmp_path):
    folder = opened(tmp_path)
    (tmp_path / "first.csv").write_text("mine")
    with pytest.raises(FileExistsError), folder.claimed(), folder.writing("first.csv") as draft:
        draft.write_text("ours")
    assert visible(tmp_path) == {"first.csv": "mine"}


def test_an_old_releases_file_is_kept_once_if_it_differs(tmp_path):
    before = {"first.csv": "a,b\n1\n", "second.csv": "a,b\nedited\n", "second.old.csv": "mine"}
    for name, text in before.items():
        (tmp_path / name).write_text(text)
    for row in (1, 2):
        write(tmp_path, row)
    kept = {"second.old.csv": "mine", "second.old2.csv": "a,b\nedited\n"}
    assert visible(tmp_path) == dict.fromkeys(FILES, "a,b\n2\n") | kept


@pytest.mark.parametrize("start", ["empty", "recorded", "old"])
def test_a_writer_stopped_before_any_of_its_renames_goes_on(tmp_path, monkeypatch, start):
    for allowed in itertools.count():
        (path := tmp_path / str(allowed)).mkdir()
        if start != "empty":
            write(path, 1)
        if start == "old":
            (path / ".cascade-env.json").unlink()
        renames, rename = itertools.count(), Path.replace

        def dying(draft, target, renames=renames, allowed=allowed, rename=rename):
            if next(renames) == allowed:
                raise KeyboardInterrupt
            return rename(draft, target)

        with monkeypatch.context() as patch:
            patch.setattr(Path, "replace", dying)
            try:
                write(path, 2)
                break
            except KeyboardInterrupt:
                pass
        write(path, 3)
        assert visible(path).items() >= dict.fromkeys(FILES, "a,b\n3\n").items()
    assert allowed >= 4


@pytest.mark.parametrize(
    ("change", "cause"), [({"version": 2}, "upgrade cascade-env"), ({"written_by": 3}, "damaged")]
)
def test_a_record_that_cannot_be_read_is_refused(tmp_path, change, cause):
    write(tmp_path, 1)
    record = tmp_path / ".cascade-env.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | change))
    with pytest.raises(ValueError, match=cause):
        opened(tmp_path)
