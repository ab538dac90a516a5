"""The generators that stand for unserved load in an optimisation, and are not plants."""

import re

import numpy as np

from cascade_env._readers.common.case import Remarks
from cascade_env._readers.common.text import count, megawatts
from cascade_env._readers.pypsa.snapshot import Component
from cascade_env._support import Bools, Floats

_SHEDDING = r"load[\W_]?shed(?:ding)?"
# `add_load_shedding` and PyPSA-Eur write "load". Other models spell it out.
_CARRIER = re.compile(rf"load|{_SHEDDING}|lost[\W_]?load|unserved[\W_]?energy|voll", re.IGNORECASE)
_NAME = re.compile(rf"(?<![a-z]){_SHEDDING}(?![a-z])", re.IGNORECASE)
_SOLVER_NOISE = 1e-6  # of the load


def sheds_load(generators: Component) -> Bools:
    """Which generators stand for unserved load.

    One that can only draw power is a flexible load instead, whatever it is called.
    """
    labels = zip(generators.names("carrier"), generators.rows.index, strict=True)
    named = [bool(_CARRIER.fullmatch(carrier) or _NAME.search(name)) for carrier, name in labels]
    can_supply = (generators.numbers("sign") > 0) & (generators.numbers("p_min_pu") >= 0)
    can_supply |= generators.numbers("sign") * generators.numbers("p_max_pu") > 0
    return np.array(named, bool) & can_supply


def report_shedding(generators: int, shed: Floats, load: Floats, remarks: Remarks) -> None:
    """`shed` and `load` are in MW by bus."""
    sentence = f"Left out as load shedding, not plants: {count(generators, 'generator')}."
    noise = _SOLVER_NOISE * np.abs(load).sum()
    if not (is_used := np.abs(shed).sum() > noise):
        sentence += " No load is shed at this snapshot."
    else:
        sentence += (
            f" The {megawatts(shed.sum())} shed at this snapshot are taken off the demand, so "
            "losses and yields count only the load that the network serves."
        )
    if (excess := (shed - load.clip(min=0)).clip(min=0).sum()) > noise:
        sentence += (
            f" Of that, {megawatts(excess)} exceed the load of their bus, and stay as a supply "
            "without reserve."
        )
    remarks.say(sentence, bool(is_used))
