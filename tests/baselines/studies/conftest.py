import time

import pytest


@pytest.fixture(scope="session")
def finished():
    """Gives the whole rows of a folder's journal."""

    def rows(folder):
        journal = folder / "journal.jsonl"
        return journal.read_bytes().split(b"\n")[1:-1] if journal.exists() else []

    return rows


@pytest.fixture(scope="session")
def wait_for(finished):
    def wait(folder, rows):
        deadline = time.monotonic() + 200
        while len(finished(folder)) < rows:
            assert time.monotonic() < deadline, "the study makes no progress"
            time.sleep(0.005)

    return wait
