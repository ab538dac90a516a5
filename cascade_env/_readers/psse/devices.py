"""What a RAW file lists after its AC network: DC lines, which are read, and other devices."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from cascade_env._readers.common.case import Converters, Remarks
from cascade_env._readers.common.text import count
from cascade_env._readers.psse.records import Record, following

BLOCKED, BY_POWER, BY_CURRENT = 0, 1, 2  # a DC line's control modes

End = tuple[Record, float]  # a converter, whose first field is its AC bus, and the MW it draws
Connect = Callable[[Record, str, str], float]  # from a converter, its kind and its line's name


def dc_lines(
    later: Mapping[str, list[Record]], connect: Connect, remarks: Remarks
) -> Converters | None:
    """The DC lines. Their losses are ignored, like those of the AC lines."""
    rows: list[tuple[float, float, int]] = []
    places: list[str] = []
    names: dict[int, str] = {}
    for section, kind, read in (
        ("two-terminal DC", "D", _two_terminal),
        ("VSC DC", "V", _voltage_source),
        ("multi-terminal DC", "N", _multi_terminal),
    ):
        records = iter(later[section])
        for first in records:
            try:
                ends = read(first, records)
                buses = [connect(record, kind, first.label(0)) for record, _ in ends]
            except ValueError as error:
                cause = str(error).removeprefix(f"{first.path}, ")
                remarks.left_out(f"the {section} data from line {first.line} on ({cause})")
                break
            rows += [(bus, end[1], first.line) for bus, end in zip(buses, ends, strict=True)]
            names[first.line] = first.name(0)
            places += [f"{record.path}, line {record.line}" for record, _ in ends]
    if not rows:
        return None
    bus, drawn, link = np.array(rows).T
    return Converters(bus, drawn, link.astype(int), places.__getitem__, names)


def _mode(record: Record, at: int) -> float:
    if (mode := record.number(at, BLOCKED)) not in (BLOCKED, BY_POWER, BY_CURRENT):
        raise record.error(f"the control mode is {mode:g}, not 0, 1 or 2")
    return mode


def _two_terminal(first: Record, records: Iterator[Record]) -> list[End]:
    rectifier, inverter = following(first, records, 2)
    if (mode := _mode(first, 1)) == BLOCKED:
        return []
    power = abs(first.number(3))  # the sign tells at which end it is held
    if mode == BY_CURRENT:
        power *= first.number(4) / 1000
    return [(rectifier, power), (inverter, -power)]


def _voltage_source(first: Record, records: Iterator[Record]) -> list[End]:
    ends = following(first, records, 2)
    controls = [end.number(1) for end in ends] if first.number(1, 1) else [0]
    if 0 in controls:
        return []
    if sorted(controls) != [1, 2]:
        raise first.error("one converter must hold the voltage, and the other the power")
    powered, other = ends if controls[0] == 2 else ends[::-1]
    fed = powered.number(3)
    return [(other, fed), (powered, -fed)]


def _multi_terminal(first: Record, records: Iterator[Record]) -> list[End]:
    converters = following(first, records, first.number(1))
    following(first, records, first.number(2) + first.number(3))  # its DC buses and links
    if (mode := _mode(first, 4)) == BLOCKED:
        return []
    ends: list[End] = []
    for negative, holder_bus in ((False, first.number(5)), (True, first.number(7, 0))):
        if not (pole := [each for each in converters if (each.number(15, 1) < 0) == negative]):
            continue
        holder = next((each for each in pole if each.number(0) == holder_bus), None)
        if holder is None:
            raise first.error(f"no converter at bus {holder_bus:.15g} holds the voltage")
        unit = abs(holder.number(12)) / 1000 if mode == BY_CURRENT else 1
        others = [(each, each.number(12) * unit) for each in pole if each is not holder]
        ends += [*others, (holder, -sum(drawn for _, drawn in others))]
    return ends


def report_other_devices(
    later: Mapping[str, list[Record]], revision: int, remarks: Remarks
) -> None:
    """Areas, zones, owners, transfers, load types and switched shunts change no DC flow."""
    try:
        # A FACTS device without a second bus only holds a voltage.
        series = [each for each in later["FACTS"] if each.number(2, 0) and each.number(3, 1)]
        machines = [each for each in later["induction machine"] if each.number(2, 1)]
        set_flow = sum(abs(each.number(4, 0)) for each in series)
        set_load = sum(abs(each.number(14 if revision >= 36 else 13, 0)) for each in machines)
    except ValueError:
        series, machines, set_flow, set_load = later["FACTS"], later["induction machine"], 0, 0
    for records, noun, power in (
        (series, "series FACTS device", set_flow),
        (machines, "induction machine", set_load),
    ):
        if records:
            what = f"{count(len(records), noun)} from line {records[0].line}"
            remarks.left_out(what, power or None)
    if later["GNE"]:
        remarks.left_out(f"the GNE data from line {later['GNE'][0].line}")
    if interfaces := later["interface"]:
        remarks.note(f"The limits of {count(len(interfaces), 'interface')} are not applied.")
