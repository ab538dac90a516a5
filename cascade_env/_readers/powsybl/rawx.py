"""PSS/E's JSON files, of which pypowsybl reads only revision 35, and not every table."""

import json
from pathlib import Path
from typing import Any

from cascade_env._readers.common.case import Remarks
from cascade_env._readers.common.text import count, read_json_text
from cascade_env._readers.psse.switches import JUMPER_REACTANCE, report_bypassed

_READ = [
    "bus",
    "load",
    "fixshunt",
    "generator",
    "acline",
    "transformer",
    "twotermdc",
    "vscdc",
    "sub",
    "subnode",
    "subswd",
    "subterm",
]
_HARMLESS = [
    "caseid",
    "general",
    "gauss",
    "newton",
    "adjust",
    "tysl",
    "solver",
    "rating",
    "area",
    "zone",
    "owner",
    "iatransfer",
    "iatrans",
    "msline",
    "swshunt",
    "ntermdc",
    "ntermdcbus",
    "ntermdclink",
    "swdratnam",
    "swdratset",
    "loadtype",
    "itfelmt",
]
_WITHOUT_POWER = ("voltagedroop", "interface")
# The fields with a device's power and with its status.
_POWER = {"ntermdcconv": ("setvl", ""), "indmach": ("pset", "stat"), "facts": ("pdes", "jbus")}


def rawx_text(path: Path, remarks: Remarks) -> str:
    """The file as pypowsybl can read it. The tables that it silently ignores are reported."""
    text = read_json_text(path)
    try:
        content = json.loads(text)
        tables = content["network"]
        _report_unread(tables, remarks)
        header = tables.get("caseid", {})
        if ("rev", 36) not in zip(header.get("fields", ()), header.get("data", ()), strict=False):
            return text
        # Fields are found by their names, and those that pypowsybl reads have not changed.
        header["data"][header["fields"].index("rev")] = 35
        _apply_bypasses(tables.get("acline", {}), remarks)
        return json.dumps(content)
    except json.JSONDecodeError as error:
        raise ValueError(f"{path}, line {error.lineno}: not valid JSON ({error.msg})") from None
    except (AttributeError, KeyError, TypeError, RecursionError):
        raise ValueError(f"{path}: this is not laid out like a PSS/E RAWX file") from None


def _rows(table: dict[str, Any]) -> list[dict[str, Any]]:
    return [dict(zip(table["fields"], row, strict=False)) for row in table.get("data", [])]


def _report_unread(tables: dict[str, Any], remarks: Remarks) -> None:
    for name, table in tables.items():
        if name in (*_READ, *_HARMLESS):
            continue
        power, status = _POWER.get(name, ("", ""))
        if rows := [row for row in _rows(table) if row.get(status) != 0]:
            total = sum(abs(row.get(power) or 0) for row in rows)
            stake = 0 if name in _WITHOUT_POWER else total or None
            remarks.left_out(f"the table {name} of {count(len(rows), 'row')}", stake)


def _apply_bypasses(lines: dict[str, Any], remarks: Remarks) -> None:
    ends = []
    for at, row in enumerate(_rows(lines)):
        if row.get("bp") == 1 and row.get("stat") != 0:
            row |= {"rpu": 0.0, "xpu": JUMPER_REACTANCE}
            lines["data"][at] = [row.get(field) for field in lines["fields"]]
            ends.append(f"{row['ibus']}-{row['jbus']}")
    report_bypassed(ends, remarks)
