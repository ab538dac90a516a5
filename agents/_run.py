"""A training run's folder."""

import zipfile
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

from agents._archive import holds
from agents._policy import FORMAT as POLICY_FORMAT
from agents._policy import Policy
from agents._settings import Settings
from cascade_env import Problem
from cascade_env._support import OutputFolder, looks_like_stored, read_stored, write_json

FORMAT, VERSION = "cascade-env training run", 1


class Checkpoint(NamedTuple):
    """One point of a learning curve.

    Attributes:
        steps: The env steps of training so far.
        seconds: The processor time so far.
        validation: The agent's mean yield on the validation episodes, which it does not train on.
    """

    steps: int
    seconds: float
    validation: float


@dataclass(frozen=True)
class Run:
    """The files of a training run. `train` returns one, and `Run(Path(...))` opens an old one.

    Attributes:
        folder: The folder that holds the files.
    """

    folder: Path

    @property
    def policy_path(self) -> Path:
        """The file of the best checkpoint, as `Policy.load` reads it."""
        return self.folder / "policy.npz"

    @property
    def model_path(self) -> Path:
        """The file of the best checkpoint, in stable-baselines3's own format."""
        return self.folder / "model.zip"

    @property
    def checkpoint_path(self) -> Path:
        """The file of the last checkpoint, from which training resumes."""
        return self.folder / "checkpoint.zip"

    @property
    def policy(self) -> Policy:
        """The agent at the checkpoint with the best validation yield."""
        return Policy.load(self.policy_path)

    @property
    def curve(self) -> list[Checkpoint]:
        """The learning curve, with one point for each checkpoint."""
        return [Checkpoint(**point) for point in read_record(self)["curve"]]

    @property
    def record_path(self) -> Path:
        """The JSON file with the problem, the settings and the learning curve."""
        return self.folder / "run.json"


def output_folder(run: Run) -> OutputFolder:
    first = run.record_path.name, looks_like_stored(FORMAT)
    files = {
        run.record_path.name: first[1],
        run.policy_path.name: _looks_like_policy,
        run.model_path.name: _looks_like_model,
        run.checkpoint_path.name: _looks_like_model,
    }
    return OutputFolder(run.folder, "cascade train", files, first)


def _looks_like_policy(path: Path) -> bool:
    try:
        return holds(path, POLICY_FORMAT)
    except ValueError:
        return False


def _looks_like_model(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return b'"cascade_curve"' in archive.read("data")
    except (zipfile.BadZipFile, KeyError):
        return False


def read_record(run: Run) -> dict[str, Any]:
    return read_stored(run.record_path, run.record_path.read_bytes(), FORMAT, VERSION)


def write_record(
    folder: OutputFolder, problem: Problem, settings: Settings, curve: list[Checkpoint]
) -> None:
    record = {"format": FORMAT, "version": VERSION, "problem": problem.describe()}
    record |= {"settings": asdict(settings), "curve": [point._asdict() for point in curve]}
    with folder.writing(Run(folder.path).record_path.name) as draft:
        write_json(draft, record)
