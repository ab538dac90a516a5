"""The powers of generators and converters, as pypowsybl's load flow settles them."""

import copy
import importlib
from typing import Any, NamedTuple

from cascade_env._readers.powsybl.regulating import table_of
from cascade_env._support import Floats

_EXACT = {"slackBusPMaxMismatch": "1e-4", "newtonRaphsonConvEpsPerEq": "1e-7"}


class Settled(NamedTuple):
    generators: Floats  # MW supplied; NaN where the load flow did not reach
    batteries: Floats
    stations: dict[str, float]  # MW drawn, by a converter station's id
    in_ac: Any  # a copy of the network with an AC solution, or None if these powers are of DC flows
    buses: Any  # the table of those that the load flow solved


def settle(network: Any, is_ac: bool) -> Settled:
    """PowSyBl's formats need no slack: its load flow shares the mismatch among the generators.

    In AC that includes the losses. If its AC load flow fails, the DC one serves.
    """
    loadflow = importlib.import_module("pypowsybl.loadflow")
    parameters = loadflow.Parameters(component_mode=loadflow.ComponentMode.ALL_CONNECTED)
    scratch = copy.deepcopy(network)  # a load flow writes even outside its variant
    if is_ac:
        parameters.provider_parameters = _EXACT
    try:
        results = (loadflow.run_ac if is_ac else loadflow.run_dc)(scratch, parameters)
    except Exception:  # it refuses some equipment; the set points serve instead
        results = []
    solved = {
        (result.connected_component_num, result.synchronous_component_num)
        for result in results
        if result.status == loadflow.ComponentStatus.CONVERGED
    }
    if is_ac and not (results and results[0].status == loadflow.ComponentStatus.CONVERGED):
        return settle(network, False)
    buses = scratch.get_buses()
    components = zip(buses.connected_component, buses.synchronous_component, strict=True)
    reached = buses.index[[component in solved for component in components]]

    def drawn(table: Any) -> Any:
        return table.p.where(table.bus_id.isin(reached))

    stations: dict[str, float] = {}
    for table in (
        table_of(scratch, "vsc_converter_stations"),
        scratch.get_lcc_converter_stations(),
    ):
        stations |= drawn(table).to_dict()
    generators = -drawn(table_of(scratch, "generators"))[table_of(network, "generators").index]
    batteries = -drawn(table_of(scratch, "batteries"))[table_of(network, "batteries").index]
    in_ac = scratch if is_ac else None
    powers = generators.to_numpy(float), batteries.to_numpy(float)
    return Settled(*powers, stations, in_ac, buses.loc[reached])
