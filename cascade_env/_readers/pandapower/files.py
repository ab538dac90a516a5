"""pandapower's JSON files, read without its own loader, which imports modules that they name."""

import contextlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from cascade_env._readers.common.case import Case
from cascade_env._readers.common.libraries import calling, import_library
from cascade_env._readers.common.text import read_json_text
from cascade_env._readers.pandapower.network import from_net

_UNUSED_TABLES = ("_", "controller", "characteristic", "group", "output_writer")
_USED_RESULTS = ("res_line", "res_trafo", "res_impedance")
_OPTIONAL_TABLES = (
    "bus_geodata",
    *(f"res_{table}" for table in ("bus", "trafo3w", "gen", "ext_grid", "dcline")),
    *(f"res_{table}" for table in ("vsc", "svc", "ssc", "xward")),
)


def read_json(path: Path) -> Case:
    try:
        content = json.loads(read_json_text(path))
        if isinstance(content, dict) and content.get("_class") == "pandapowerNet":
            content = content.get("_object")
            content = json.loads(content) if isinstance(content, str) else content
    except json.JSONDecodeError as error:
        raise ValueError(f"{path}, line {error.lineno}: not valid JSON ({error.msg})") from None
    except RecursionError:
        raise ValueError(f"{path}: the JSON is nested too deeply") from None
    if not isinstance(content, dict) or not _is_table(content.get("bus")):
        raise ValueError(
            f"{path}: this is not a net written by pandapower.to_json; "
            "PowSyBl's and PSS/E's JSON must end in .jiidm and .rawx"
        )
    pandapower = import_library("pandapower", path)
    with calling("pandapower", path, "convert the net"):
        net = pandapower.create_empty_network()
        net["format_version"] = content.get("version")
        for key, value in content.items():
            if key in ("version", "format_version", "sn_mva", "f_hz", "user_pf_options"):
                net[key] = _plain(value)
            elif _is_table(value) and _is_used(key):
                net[key] = _data_frame(value)
        net.sn_mva, net.f_hz = float(net.sn_mva), float(net.f_hz)
        pandapower.convert_format(net)
        if _is_table(content.get("characteristic")):
            _add_characteristics(net, _data_frame(content["characteristic"]))
    for key in _OPTIONAL_TABLES:
        if _is_table(content.get(key)):
            with contextlib.suppress(Exception):  # no flow depends on them
                net[key] = _data_frame(content[key])
    if _is_table(content.get("controller")):
        with contextlib.suppress(Exception):  # they are only counted
            net["controller"] = _data_frame(content["controller"])[["in_service"]]
    return from_net(net, path.stem, str(path))


def _is_table(value: Any) -> bool:
    return isinstance(value, dict) and value.get("_class") in ("DataFrame", "GeoDataFrame")


def _is_used(table: str) -> bool:
    if table.startswith("res_"):
        return table in _USED_RESULTS
    return not (table.startswith(_UNUSED_TABLES) or "geodata" in table)


def _data_frame(stored: dict[str, Any]) -> Any:
    import pandas as pd

    table = json.loads(stored["_object"])
    if stored.get("orient") == "split":
        frame = pd.DataFrame(table["data"], table["index"], table["columns"])
    else:
        frame = pd.DataFrame(table)
    if not stored.get("is_multiindex") and all(
        str(at).lstrip("-").isdecimal() for at in frame.index
    ):
        frame.index = frame.index.astype(np.int64)
    for column, kind in stored.get("dtype", {}).items():
        if column in frame:
            numeric = kind.startswith("float") or ("int" in kind and frame[column].isna().any())
            frame[column] = frame[column].astype(float if numeric else kind)
    return frame


def _plain(value: Any) -> Any:
    """Numbers and lists, without the wrappers that name their types."""
    if isinstance(value, dict):
        if "_object" in value:
            return _plain(value["_object"])
        return {key: _plain(each) for key, each in value.items()}
    return list(map(_plain, value)) if isinstance(value, list) else value


def _add_characteristics(net: Any, stored: Any) -> None:
    """The curves that make a transformer's impedance depend on its tap, from their points."""
    import pandas as pd
    from pandapower.control.util.characteristic import Characteristic, SplineCharacteristic

    curves = {}
    for index, cell in stored["object"].items():
        kind = cell.get("_class") if isinstance(cell, dict) else None
        if kind not in ("Characteristic", "SplineCharacteristic"):
            continue
        fields = _plain(json.loads(cell["_object"]))
        points = [np.array(fields[axis], float) for axis in ("x_vals", "y_vals")]
        if kind == "Characteristic":
            curves[index] = Characteristic(net, *points)
        else:
            method = fields.get("interpolator_kind", "interp1d")
            # Older files have the interpolator's options as fields of their own.
            options = {key: fields[key] for key in ("kind", "fill_value") if key in fields}
            curves[index] = SplineCharacteristic(
                net, *points, method, **(options | fields.get("kwargs", {}))
            )
    net["characteristic"] = pd.DataFrame({"object": pd.Series(curves, dtype=object)})
