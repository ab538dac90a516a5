"""The result of a risk study as plain data for JSON."""

from typing import Any

from baselines._risk import tables
from baselines._risk.result.columns import columns_of
from baselines._risk.result.statistics import (
    LineRoles,
    RiskStatistics,
    ac_results_of,
    mean_turned_down,
    means_in_ac,
    other_starters,
)
from baselines._risk.result.text import cautions
from cascade_env import Grid


def as_dict(risk: RiskStatistics, top: int) -> dict[str, Any]:
    means = (
        "cascade_share",
        "expected_loss_mw",
        "expected_cut_off_mw",
        "expected_cascade_loss_mw",
        "expected_other_loss_mw",
        "change_mw",
    )
    data = {"problem": risk.problem.describe(), "tried": risk.tried, "sampled": risk.sampled}
    data |= {
        "resumed": risk.resumed,
        "cascades": risk.cascades,
        "weighted": risk.weighted,
        "rate": risk.rate,
    }
    data |= {name: (mean := getattr(risk, name)) and mean._asdict() for name in means}
    rows = tables.as_rows(columns_of(risk, "outages", top))
    data["outages"] = [
        row | {"outage": outage, "text": row["outage"]}
        for row, outage in zip(rows, risk.outages[:top], strict=True)
    ]
    grid = risk.problem.grid
    for name, roles in (("starters", risk.starters), ("spreaders", risk.spreaders)):
        data[name] = _ranked_rows(grid, roles, top, "line")
    if ac := ac_results_of(risk):
        keys = "expected_low_voltage_mw", "expected_collapse_mw"
        shed = dict(zip(keys, means_in_ac(risk), strict=True))
        if not ac.has_old_rule:
            shed["expected_turned_down_mw"] = mean_turned_down(risk)
        data["ac"] = {key: mean._asdict() for key, mean in shed.items()} | ac.to_dict(top)
    return data | {
        "other_starters": _ranked_rows(grid, other_starters(risk), top, "element"),
        "lost_load": risk.lost_load,
        "left_out": risk.left_out,
        "caveats": [caveat._asdict() for caveat in risk.caveats],
        "scenarios": risk.scenarios and risk.scenarios.to_dict(top),
        "worst": [each.to_dict() for each in risk.worst],
        "failures": risk.failures,
        "cautions": cautions(risk),
        "today": risk.today and as_dict(risk.today, top),
    }


def _ranked_rows(grid: Grid, roles: LineRoles, top: int, key: str) -> list[dict[str, Any]]:
    ranked = roles.ranked()[:top]
    figures = {"cascades": roles.cascades[ranked], "expected_mw": roles.expected_mw[ranked]}
    columns = tables.line_columns(grid, ranked.tolist(), figures)
    return tables.as_rows({key: columns.pop("line")} | columns)
