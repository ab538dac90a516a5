"""How Windows treats a file that a program such as Excel has open."""

import errno
from pathlib import Path


def lock_files(monkeypatch):
    """Gives a set. The paths that are put into it can be read, but not written or replaced."""
    paths, replace, open_ = set(), Path.replace, Path.open

    def refusing_replace(draft, target):
        if target in paths:
            raise PermissionError(errno.EACCES, "Access is denied", str(draft), 5, str(target))
        return replace(draft, target)

    def refusing_open(path, mode="r", *arguments, **options):
        if path in paths and mode not in ("r", "rb"):
            raise PermissionError(errno.EACCES, "Permission denied", str(path))
        return open_(path, mode, *arguments, **options)

    monkeypatch.setattr(Path, "replace", refusing_replace)
    monkeypatch.setattr(Path, "open", refusing_open)
    return paths
