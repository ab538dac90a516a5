"""Files and CGMES folders, opened by pypowsybl."""

import bz2
import gzip
import io
import zipfile
from pathlib import Path
from typing import Any

from cascade_env._readers.common.case import Case, Remarks
from cascade_env._readers.common.libraries import calling, import_library
from cascade_env._readers.common.text import (
    MAX_UNPACKED_BYTES,
    check_file,
    check_unpacked,
    read_text,
)
from cascade_env._readers.powsybl.merging import merged_in_order
from cascade_env._readers.powsybl.network import from_network
from cascade_env._readers.powsybl.rawx import rawx_text

_OPENERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open}
ENDINGS = (".rawx", ".uct", ".xiidm", ".iidm", ".jiidm", ".biidm", ".xml", ".zip", *_OPENERS)
_CGMES_PARTS = (".xml", ".zip")
_READ_CGMES = "read this; CGMES needs all its files, the boundary's too, in one folder or zip"


def holds_cgmes(folder: Path) -> bool:
    return any(file.suffix.lower() in _CGMES_PARTS for file in folder.iterdir())


def read(path: Path) -> Case:
    pypowsybl, remarks = import_library("pypowsybl", path), Remarks()
    ending = path.suffix.lower()
    if path.is_dir():
        parts = sorted(file for file in path.iterdir() if file.suffix.lower() in _CGMES_PARTS)
        check_unpacked(path, sum(map(_unpacked_size, parts)))
        with calling("pypowsybl", path, _READ_CGMES):
            network = pypowsybl.network.load_from_binary_buffers(list(map(_zipped, parts)))
    elif ending in (".rawx", ".uct"):
        if ending == ".rawx":
            text = rawx_text(path, remarks)
        else:  # its columns are counted in bytes
            text = read_text(path).encode("ascii", "replace").decode()
        with calling("pypowsybl", path, "read this"):
            network = pypowsybl.network.load_from_string(path.stem + ending, text)
    else:
        check_unpacked(path, _unpacked_size(path))
        with calling("pypowsybl", path, _READ_CGMES if ending in _CGMES_PARTS else "read this"):
            if path.suffix == ending:
                # PowSyBl keeps the working directory in which it was started.
                network = pypowsybl.network.load(str(path.absolute()))
            else:
                network = pypowsybl.network.load_from_binary_buffer(_zipped(path))
    if path.is_dir() or (ending == ".zip" and _count_members(path) > 1):  # CGMES
        with calling("pypowsybl", path, "merge the parts of this model"):
            network = merged_in_order(network)
    name = Path(path.stem).stem if ending in _OPENERS else path.stem
    return from_network(network, path.resolve().name if path.is_dir() else name, str(path), remarks)


def _unpacked_size(path: Path) -> int:
    check_file(path)
    ending = path.suffix.lower()
    try:
        if ending == ".zip":
            with zipfile.ZipFile(path) as archive:
                return sum(member.file_size for member in archive.infolist())
        if ending in _OPENERS:
            with _OPENERS[ending](path) as file:
                return int(file.seek(MAX_UNPACKED_BYTES + 1))
    except Exception as error:  # each format has errors of its own
        raise ValueError(f"{path}: cannot unpack this ({error})") from None
    return path.stat().st_size


def _count_members(path: Path) -> int:
    with zipfile.ZipFile(path) as archive:
        return len(archive.namelist())


def _zipped(path: Path) -> io.BytesIO:
    if path.suffix.lower() == ".zip":
        return io.BytesIO(path.read_bytes())
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr(path.stem + path.suffix.lower(), path.read_bytes())
    return buffer
