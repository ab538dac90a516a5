"""The facts about a study's grid and rules that change its answer."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from baselines._risk.ac.results import AcResults
from baselines._risk.ac.voltages import VoltageLimits
from baselines._risk.labels import Labels
from cascade_env import Events, Grid
from cascade_env._engine import elements_of, names_of, provenance_of
from cascade_env._support import Floats, Ints, short_list

NOTICEABLE_MW = 0.05  # less than this prints as 0.0
NOTICEABLE_SHARE = 0.01  # of the expected loss


class Caveat(NamedTuple):
    """A fact that changes the answer of a risk study, and so should be read before its figures.

    Attributes:
        kind: "earlier_rules", "redispatch", "invented_limits", "no_limits", "overloads",
            "intact_loss", "ignored_shifts", "unknown_capacity", "shared_surplus", "slack_limits"
            or "solved_state". For a list of outages, also "elements_already_out",
            "outages_already_out", "outages_not_modelled", "outages_skipped", "ignored_input" or
            "load_power_factor". With AC flows, also "insecure_redispatch", "voltages",
            "no_voltage_limits", "ac_data", "last_resort", "ignored_min_mvar", "old_collapse_rule"
            or "redone_outages".
        text: The fact in a sentence or two.
        mw: The power that was redispatched or shared, that is lost with no outage, by which the
            slacks pass their limits, by which the ignored shifts would change a flow, or by which
            a flow differs from the solved state. For other kinds it is None.
        lines: The names of the lines that are overloaded before any outage, most loaded first.
    """

    kind: str
    text: str
    mw: float | None = None
    lines: tuple[str, ...] = ()


EARLIER_RULES = Caveat(
    "earlier_rules",
    "This study was started by release 0.2.0, and keeps its rules: only lines fail, all demand "
    "counts as load, and the grid is loaded as it was then. For today's rules, use a new folder.",
)


def rules_kept_from_0_3(grid: Grid) -> list[Caveat]:
    """For a study that release 0.3.0 started. It is empty if today's rules give the same grid."""
    provenance = provenance_of(grid)
    rules = ["a slack generator may become a load"] * (provenance.absorbed_surplus_mw > 0)
    rules += ["a line at its rating counts as overloaded"] * (provenance.overloaded_at_rating > 0)
    text = (
        f"This study was started by release 0.3.0, and keeps its rules: {', and '.join(rules)}. "
        "For today's rules, run it from the case's file in a new folder."
    )
    return [Caveat("earlier_rules", text)] * bool(rules)


def old_rule_caveats(ac: AcResults, redone: int) -> Iterator[Caveat]:
    if ac.has_old_rule and not ac.is_after_shedding:  # a pickle keeps the caveats that it had
        text = (
            "This study's journal holds results of release 0.3.0, whose old rule for voltage "
            "collapse often sheds far too much. The losses and trips in the tables are by that "
            "rule, and the worst cascades in detail by today's. For today's rule, use a new folder."
        )
        yield Caveat("old_collapse_rule", text)
    if redone:
        text = (
            f"The journal held {redone:,} outages that release 0.3.0 ran with its old rule for "
            "voltage collapse. They were run again, so that all results are by today's rule."
        )
        yield Caveat("redone_outages", text)


def collapse_caveats(ac: AcResults, numbers: Ints, expected_mw: Floats) -> Iterator[Caveat]:
    """`expected_mw` is the part of the expected loss of each outage in `numbers`."""

    def named(flagged: Ints) -> str:
        labels = Labels(ac.problem.grid).of_outages(ac.outages.elements(flagged[:3]))
        names = "; ".join(label.text for label in labels) + "; ..." * (len(flagged) > 3)
        return f"After {len(flagged):,} of the outages ({names})"

    has_used = ac.field("used_last_resort", numbers)
    if (mw := expected_mw[has_used].sum()) > NOTICEABLE_SHARE * expected_mw.sum():
        text = (
            f"{named(numbers[has_used])}, load was shed in blocks as a last resort against voltage "
            f"collapse, which may be far more than is needed. They make "
            f"{mw / expected_mw.sum():.0%} of the expected loss."
        )
        yield Caveat("last_resort", text)
    if len(flagged := ac.flagged("ignored_min_mvar")):  # it can make an outage look harmless
        text = (
            f"{named(flagged)}, a flow was solved only by letting generators absorb more MVAr than "
            "they can. The voltages are then higher in truth."
        )
        yield Caveat("ignored_min_mvar", text)


def caveats_of(grid: Grid, limit_today: Floats, intact: Events | None) -> Iterator[Caveat]:
    """`limit_today` holds the lines' limits before any upgrades."""
    provenance = provenance_of(grid)
    if provenance.is_left_insecure:
        text = (
            "The redispatch could not make the grid secure in AC: it left a line overloaded or a "
            "voltage outside its limits."
        )
        yield Caveat("insecure_redispatch", text)
    mw, changed = provenance.redispatched_mw, provenance.changed_set_voltages
    if mw >= NOTICEABLE_MW or changed:
        also = f", and {changed:,} of the generators' set voltages changed," * bool(changed)
        text = (
            f"{mw:,.1f} MW were redispatched{also} before the study, as the case's own dispatch "
            "overloads lines. To study that dispatch, use --dispatch file."
        )
        yield Caveat("redispatch", text, mw)
    yield from _balance_caveats(grid)
    if provenance.limits == "margin":
        text = "The limits are made up from the flows, and are not the lines' ratings."
        yield Caveat("invented_limits", text)
    if not np.isfinite(grid.limit).any():
        yield Caveat("no_limits", "No line has a limit, so none can trip.")
    if intact and (lines := _overloaded(grid, limit_today)):
        by = ", by the normal ratings" * (provenance.limits == "emergency")
        text = f"Overloaded before any outage{by}: {short_list(lines, 5)}."
        yield Caveat("overloads", text, lines=lines)
    if grid.flow == "ac":
        yield from _voltage_caveats(grid)
        yield from (Caveat("ac_data", text) for text in provenance.ac_doubts)
    if intact and (len(intact.lines) or intact.lost_mw > NOTICEABLE_MW):
        text = (
            f"With no outage at all, {len(intact.lines):,} lines trip and {intact.lost_mw:,.1f} MW "
            "are lost. Every outage's figures include that."
        )
        yield Caveat("intact_loss", text, intact.lost_mw)
    if (mw := provenance.ignored_shift_mw) >= NOTICEABLE_MW:
        text = f"Phase shifts are left out. They would change a flow by up to {mw:,.1f} MW."
        yield Caveat("ignored_shifts", text, mw)


def _balance_caveats(grid: Grid) -> Iterator[Caveat]:
    provenance = provenance_of(grid)
    if (mw := provenance.shared_surplus_mw) >= NOTICEABLE_MW:
        text = (
            f"The case has a surplus of {mw:,.1f} MW, such as losses, which DC flows lack. As that "
            "would turn the slack into a load, the generators give it up in proportion to their "
            "output."
        )
        yield Caveat("shared_surplus", text, mw)
    slacks = provenance.slacks_outside_limits
    if (mw := sum(abs(output - limit) for _, output, limit in slacks)) >= NOTICEABLE_MW:
        each = [
            f"bus {bus} at {output:,.1f} MW, "
            f"{'above its maximum' if output > limit else 'below its minimum'} of {limit:,.1f}"
            for bus, output, limit in slacks
        ]
        text = f"With the case balanced, a slack is outside its limits: {short_list(each, 3)}."
        yield Caveat("slack_limits", text, mw)
    if provenance.far_from_solved:
        line, ours, theirs = provenance.far_from_solved
        text = (
            "The DC flows of the case's own dispatch are far from the solved state in its file: "
            f"line {line} has {ours:,.1f} MW here and {theirs:,.1f} MW there."
        )
        yield Caveat("solved_state", text, abs(ours - theirs))


def _voltage_caveats(grid: Grid) -> Iterator[Caveat]:
    limits = VoltageLimits(grid)
    if not limits.are_given:
        yield Caveat("no_voltage_limits", "The source gives no voltage limits, so none is checked.")
    if len(buses := limits.violated_when_intact()):
        worst = [f"bus {grid.bus_ids[bus]} at {limits.intact[bus]:.4f}" for bus in buses]
        text = f"Voltages outside their limits before any outage, per unit: {short_list(worst, 3)}."
        yield Caveat("voltages", text)


def capacity_caveats(grid: Grid, failed: Ints) -> Iterator[Caveat]:
    """`failed` holds the numbers of the elements whose outages lose load."""
    elements = elements_of(grid)
    if not np.isin(elements.numbers["gen"], failed).any():
        return
    table = elements.equipment.generators
    has_no_room = (table["output_mw"] > 0) & (table["max_supply"] <= table["output_mw"] + 1e-6)
    if unknown := np.count_nonzero(has_no_room & ~np.isfinite(table["max_mw"])):
        text = (
            f"The case states no capacity (Pmax) for {unknown:,} of the running generators. They "
            "cannot pick up, so the loss after a generator's outage may be overstated."
        )
        yield Caveat("unknown_capacity", text)


def _overloaded(grid: Grid, limit_today: Floats) -> tuple[str, ...]:
    """By the normal ratings, which an upgrade raises in proportion to the limit."""
    loading, most = np.abs(grid.flows()) / grid.limit, np.ones(grid.n_lines)
    if provenance_of(grid).limits == "emergency":
        normal = elements_of(grid).equipment.branches["normal_rating"]
        is_lower = (normal > 0) & (normal < limit_today)
        loading[is_lower] = np.abs(grid.flows()[is_lower]) / normal[is_lower]
        is_raised = is_lower & (grid.limit > limit_today)
        loading[is_raised] *= limit_today[is_raised] / grid.limit[is_raised]
        most[is_lower] += provenance_of(
            grid
        ).RATING_TOLERANCE  # only a relay acts on a flow that equals its limit
    lines = np.argsort(-loading, kind="stable")
    return tuple(map(names_of(grid).text, lines[(loading >= most)[lines]].tolist()))
