"""A grid's tables as pandas DataFrames. Pandas is imported only here, and only when asked for."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cascade_env._grid.element_names import ElementNames
from cascade_env._grid.elements import Elements, rows_by_key
from cascade_env._grid.equipment import (
    BRANCH_COLUMNS,
    BUS_COLUMNS,
    COLUMNS,
    GENERATOR_COLUMNS,
    Table,
)


def bus_frame(elements: Elements, bus_ids: NDArray[Any], arrays: Mapping[str, Any]) -> Any:
    table, aliases = elements.equipment.buses, elements.equipment.bus_aliases
    rows = rows_by_key(aliases["bus"].tolist())
    worked_out = {
        "customer_load_mw": arrays["demand_mw"] * table["customer_share"],
        "aliases": [tuple(aliases["alias"][rows.get(bus, [])]) for bus in range(len(bus_ids))],
    }
    return _frame("bus", bus_ids, {**arrays, **worked_out}, _source_columns("buses", table))


def branch_frame(
    elements: Elements, names: ElementNames, bus_ids: NDArray[Any], arrays: Mapping[str, Any]
) -> Any:
    ends = {"from": elements.from_bus, "to": elements.to_bus}
    columns = {f"{side}_bus": bus_ids[bus] for side, bus in ends.items()}
    columns |= {f"{side}_kv": elements.equipment.buses["kv"][bus] for side, bus in ends.items()}
    source = _source_columns("branches", elements.equipment.branches)
    return _frame("line", names.lines.printed, {**columns, **arrays}, source)


def generator_frame(elements: Elements, names: ElementNames, bus_ids: NDArray[Any]) -> Any:
    columns = {"bus": bus_ids[elements.generators.bus], "output_mw": elements.generators.output}
    source = _source_columns("generators", elements.generator_table)
    return _frame("generator", list(map(names.text, elements.numbers["gen"])), columns, source)


def dc_line_frame(elements: Elements, names: ElementNames, bus_ids: NDArray[Any]) -> Any:
    ends, lines, numbers = elements.dc_ends, elements.dc_line_ends, elements.numbers["dc"]
    columns = {
        "buses": [tuple(bus_ids[ends.bus[rows]].tolist()) for rows in lines],
        "sent_mw": np.array([ends.demand[rows].sum() for rows in lines]),
        "received_mw": np.array([ends.supply[rows].sum() for rows in lines]),
    }
    ids = {"id": list(map(names.source_id, numbers))}
    return _frame("dc_line", list(map(names.text, numbers)), columns, ids)


def _source_columns(name: str, table: Table) -> dict[str, Any]:
    usual = {"buses": BUS_COLUMNS, "branches": BRANCH_COLUMNS, "generators": GENERATOR_COLUMNS}
    others = [key for key in table.given if key not in COLUMNS[name]]
    return {key: table[key] for key in (*usual[name], *others)}


def _frame(label: str, index: Any, columns: Mapping[str, Any], source: Mapping[str, Any]) -> Any:
    """The source's names come first, then the model's columns, then the rest of the source's."""
    import pandas

    names = {key: source[key] for key in ("id", "name") if key in source}
    return pandas.DataFrame({**names, **columns, **source}, pandas.Index(index, name=label))
