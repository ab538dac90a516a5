"""A transformer's windings and impedances, in whichever units the file gives them."""

import math
from typing import NamedTuple

from cascade_env._readers.psse.records import Record

_CORRECTION_TABLE_AT = {34: 22, 35: 23, 36: 23}
_ZCOD_AT = 21


class Winding(NamedTuple):
    ratio: float  # per unit of the bus's base voltage
    shift: float
    rating: float
    table: float  # the number of its impedance correction table, or 0
    record: Record


def winding(transformer: Record, record: Record, base_kv: float, revision: int) -> Winding:
    """Some writers put 0 for a code or a ratio that is left at its default."""
    code = transformer.number(4, 1) or 1
    if code not in (1, 2, 3):
        raise transformer.error(f"the winding code CW is {code:g}, not 1, 2 or 3")
    ratio = record.number(0, 0) or (base_kv if code == 2 else 1)
    unit_kv = {1: 0, 2: 1, 3: record.number(1, 0)}[int(code)]  # 0 is the bus's base voltage
    if unit_kv:
        if base_kv <= 0:
            raise record.error("the winding is given in kV, but its bus has no base voltage")
        ratio *= unit_kv / base_kv
    if ratio <= 0:
        raise record.error("the winding's ratio must be above 0")
    if not transformer.number(4, 1) and not 0.5 <= ratio <= 2:
        raise record.error(f"the winding code CW is 0, and {ratio:g} is no ratio per unit")
    table = record.number(_CORRECTION_TABLE_AT.get(revision, 13), 0)
    return Winding(ratio, record.number(2, 0), record.number(3, 0), table, record)


def in_service(transformer: Record) -> list[bool]:
    """Whether each of the three windings is in service."""
    if (status := transformer.number(11, 1)) not in range(5):
        raise transformer.error(f"the transformer's status is {status:g}, not 0 to 4")
    return [status not in (0, when_out) for when_out in (4, 2, 3)]


def impedance(transformer: Record, record: Record, pair: int, base_mva: float) -> complex:
    """Between two windings, per unit on the system's MVA base."""
    code = transformer.number(5, 1) or 1
    resistance, reactance = record.number(3 * pair, 0), record.number(3 * pair + 1)
    if code == 1:
        return complex(resistance, reactance)
    if code not in (2, 3):
        raise transformer.error(f"the impedance code CZ is {code:g}, not 1, 2 or 3")
    own_mva = record.number(3 * pair + 2, base_mva)
    if own_mva <= 0:
        raise record.error("the winding's MVA base must be above 0")
    if code == 3:  # the load loss in W, and the impedance's magnitude
        resistance = resistance / 1e6 / own_mva
        if abs(resistance) > reactance:
            raise record.error("the load loss is more than the impedance allows")
        reactance = math.sqrt(reactance**2 - resistance**2)
    return complex(resistance * base_mva / own_mva, reactance * base_mva / own_mva)


def star_impedances(
    transformer: Record, record: Record, base_mva: float, corrections: list[complex], revision: int
) -> list[complex]:
    """From each of three windings to the star point. ZCOD says which impedances are corrected."""
    pairs = [impedance(transformer, record, pair, base_mva) for pair in range(3)]  # 1-2, 2-3, 3-1
    if revision >= 34 and transformer.field(_ZCOD_AT) == "1":
        pairs, corrections = [z * by for z, by in zip(pairs, corrections, strict=True)], [1, 1, 1]
    half = complex(sum(z.real for z in pairs) / 2, sum(z.imag for z in pairs) / 2)
    return [(half - pairs[(side + 1) % 3]) * corrections[side] for side in range(3)]
