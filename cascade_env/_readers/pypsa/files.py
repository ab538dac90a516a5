"""A network's netCDF file or CSV folder, opened by PyPSA."""

import tempfile
from pathlib import Path
from typing import Any

from cascade_env._readers.case import Case, Remarks
from cascade_env._readers.libraries import calling, import_library
from cascade_env._readers.pypsa.folder import copy_checked, tables_in
from cascade_env._readers.pypsa.network import from_network
from cascade_env._readers.text import check_file, check_unpacked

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
    pypsa = import_library("pypsa", path)
    remarks = Remarks()
    # PyPSA would otherwise ask the internet for its newest version.
    with pypsa.option_context("general.allow_network_requests", False):
        if path.is_file() and path.suffix.lower() == ENDING:
            network = _read_netcdf(pypsa, path)
        else:
            path = path if path.is_dir() else path.parent
            network = _read_folder(pypsa, path, remarks)
    name = path.resolve().name if path.is_dir() else path.stem
    return from_network(network, name, str(path), snapshot, remarks)


def _read_netcdf(pypsa: Any, path: Path) -> Any:
    import xarray

    check_file(path)
    with calling("pypsa", path, "read this"):
        dataset = xarray.open_dataset(path.resolve())
    with dataset:
        check_unpacked(path, dataset.nbytes)
        if "buses_i" not in dataset.coords:
            raise ValueError(f"{path}: this is not a network written by PyPSA's export_to_netcdf")
        with calling("pypsa", path, "read this"):
            network = pypsa.Network()
            network.import_from_netcdf(dataset)
    return network


def _read_folder(pypsa: Any, folder: Path, remarks: Remarks) -> Any:
    with calling("pypsa", folder, "read this"):
        network = pypsa.Network()
    with tempfile.TemporaryDirectory() as copy:
        copy_checked(folder, Path(copy), network.components, remarks)
        with calling("pypsa", folder, "read this"):
            network.import_from_csv_folder(copy, encoding="utf-8")
    return network
