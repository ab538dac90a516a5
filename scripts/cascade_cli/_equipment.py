"""What equipment a grid has, for `cascade info`."""

import math
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cascade_env import Grid

NOUNS = {
    "ac_lines": "AC line",
    "two_winding_transformers": "two-winding transformer",
    "three_winding_transformers": "three-winding transformer",
    "dc_lines": "DC line",
    "generators": "generator",
    "external_grids": "external grid",
}


def equipment_counts(grid: "Grid") -> dict[str, Any]:
    """The counts of `NOUNS`, and what else the source says of the equipment."""
    buses, branches, generators, dc_lines = (
        grid.buses,
        grid.branches,
        grid.generators,
        grid.dc_lines,
    )
    is_leg, is_transformer = branches["transformer"] != "", branches["kind"] == "transformer"
    transformers = branches["transformer"][is_leg].unique().tolist()
    externals = int((generators["kind"] == "external grid").sum())
    emergency = branches["emergency_rating"]
    is_higher = (emergency > branches["normal_rating"]) & (emergency < math.inf)
    kv = buses["kv"][~buses["is_star_point"] & (buses["kv"] > 0)]
    return {
        "ac_lines": int((~is_leg & ~is_transformer).sum()),
        "two_winding_transformers": int((~is_leg & is_transformer).sum()),
        "three_winding_transformers": len(transformers),
        "dc_lines": len(dc_lines),
        "generators": len(generators) - externals,
        "external_grids": externals,
        "phase_shifters": int((branches["shift_degrees"] != 0).sum()),
        "with_emergency_rating": int(is_higher.sum()),
        "voltages_kv": sorted(kv.unique().tolist(), reverse=True),
        "example_names": [
            str(grid.line_names[0]),
            *(f"transformer:{name}" for name in transformers[:1]),
            *dc_lines.index[:1],
            *generators.index[:1],
            f"bus:{grid.bus_ids[0]}",
        ],
    }


def describe_equipment(grid: "Grid") -> list[str]:
    counts = equipment_counts(grid)

    def counted(key: str, noun: str, ending: str = "s") -> str:
        return f"{counts[key]:,} {noun}{ending * (counts[key] != 1)}"

    present = [counted(key, noun) for key, noun in NOUNS.items() if counts[key]]
    lines = [f"Equipment: {', '.join(present)}."]
    if kv := counts["voltages_kv"]:
        span = f"{kv[-1]:g} to " * (len(kv) > 1)
        lines.append(f"Nominal voltage: {span}{kv[0]:g} kV.")
    for key, what in (
        ("phase_shifters", "a phase shift"),
        ("with_emergency_rating", "an emergency rating above the normal one"),
    ):
        if counts[key]:
            lines.append(f"The source gives {counted(key, 'branch', 'es')} {what}.")
    return [*lines, f"--outage takes names such as {', '.join(counts['example_names'])}."]
