"""What equipment a grid has, for `cascade info`."""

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
    import numpy as np

    from cascade_env._engine import elements_of, names_of

    elements, names = elements_of(grid), names_of(grid)
    buses, branches = elements.equipment.buses, elements.equipment.branches
    is_leg, is_transformer = branches["transformer"] != "", branches["kind"] == "transformer"
    externals = int(np.sum(elements.generator_table["kind"] == "external grid"))
    kv = buses["kv"][~buses["is_star_point"]]
    return {
        "ac_lines": int(np.sum(~is_leg & ~is_transformer)),
        "two_winding_transformers": int(np.sum(~is_leg & is_transformer)),
        "three_winding_transformers": len(elements.numbers["transformer"]),
        "dc_lines": len(elements.numbers["dc"]),
        "generators": len(elements.numbers["gen"]) - externals,
        "external_grids": externals,
        "phase_shifters": int(np.count_nonzero(branches["shift_degrees"])),
        "with_emergency_rating": int(
            np.sum(
                np.isfinite(branches["emergency_rating"])
                & (branches["emergency_rating"] > branches["normal_rating"])
            )
        ),
        "voltages_kv": np.unique(kv[kv > 0])[::-1].tolist(),
        "example_names": [names.text(each[0]) for each in elements.numbers.values() if each],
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
