"""A network's netCDF file or CSV folder, opened by PyPSA."""

import tempfile
from pathlib import Path
from typing import Any

from cascade_env._readers.common.case import Case, Remarks
from cascade_env._readers.common.libraries import calling, import_library, require_library
from cascade_env._readers.pypsa.folder import CURVES, check_folder, copy_checked, tables_in
from cascade_env._readers.pypsa.network import from_network
from cascade_env._readers.pypsa.piecewise import reads_curves, report_unread
from cascade_env._readers.pypsa.sizes import check_netcdf
from cascade_env._readers.pypsa.snapshot import labels_of

ENDING = ".nc"


def holds_network(path: Path) -> bool:
    try:
        if path.suffix.lower() == ENDING and path.is_file():
            return True
        tables = tables_in(
            path.parent if path.suffix.lower() == ".csv" and path.is_file() else path
        )
        if "buses" in tables and (path.is_dir() or path.stem in ("buses", "lines", "network")):
            for name in ("lines", "transformers", "links"):
                if name in tables and tables[name].is_file():
                    with tables[name].open("rb") as file:
                        start = file.read(4000).replace(b"\0", b"").strip()
                    return b"bus0" in start.splitlines()[0]
    except (OSError, ValueError, IndexError):
        pass  # whichever reader it belongs to will name the trouble
    return False


def read(path: Path, snapshot: Any) -> Case:
    network, path, remarks = _open(path)
    name = path.resolve().name if path.is_dir() else path.stem
    return from_network(network, name, str(path), snapshot, remarks)


def snapshot_labels(source: Any) -> list[str]:
    """`source` is a network, or its path."""
    return labels_of(_open(source)[0] if isinstance(source, Path) else source)


def _open(path: Path) -> tuple[Any, Path, Remarks]:
    """The network, its file or folder, and what was left out of it."""
    require_library("pypsa", path)
    if is_netcdf := path.is_file() and path.suffix.lower() == ENDING:
        check_netcdf(path)
    else:
        path = path if path.is_dir() else path.parent
        check_folder(path)
    pypsa, remarks = import_library("pypsa", path), Remarks()
    # PyPSA would otherwise ask the internet for its newest version.
    with pypsa.option_context("general.allow_network_requests", False):
        network = (_read_netcdf if is_netcdf else _read_folder)(pypsa, path, remarks)
    return network, path, remarks


def _read_netcdf(pypsa: Any, path: Path, remarks: Remarks) -> Any:
    import xarray

    with calling("pypsa", path, "read this"):
        network, dataset = pypsa.Network(), xarray.open_dataset(path.resolve())
    with dataset:
        curves = [str(name) for name in dataset.data_vars if "_pw_" in str(name)]
        unread = [] if reads_curves(network.components) else curves
        report_unread([name.split("_pw_") for name in unread], path, pypsa.__version__, remarks)
        with calling("pypsa", path, "read this"):
            network.import_from_netcdf(dataset.drop_vars(unread))
    return network


def _read_folder(pypsa: Any, folder: Path, remarks: Remarks) -> Any:
    with calling("pypsa", folder, "read this"):
        network = pypsa.Network()
    if not reads_curves(network.components):
        unread = [name.split("-") for name in tables_in(folder) if name.endswith(CURVES)]
        report_unread(unread, folder, pypsa.__version__, remarks)
    with tempfile.TemporaryDirectory() as copy:
        copy_checked(folder, Path(copy), network.components, remarks)
        with calling("pypsa", folder, "read this"):
            network.import_from_csv_folder(copy, encoding="utf-8")
    return network
