"""One order for the parts of a merged CGMES model."""

from typing import Any

from cascade_env._readers.common.case import Remarks
from cascade_env._readers.common.text import listing


def merged_in_order(network: Any) -> Any:
    """The network with its parts merged again, in the order of their ids.

    PowSyBl merges them in the order of their addresses in memory. That order decides which two
    of three boundary lines at one node are paired, and how its load flow rounds.
    """
    names = sorted(network.get_sub_networks().index)
    if len(names) < 2:
        return network
    parts = [network.get_sub_network(name) for name in names]
    for part in parts:
        part.detach()
    parts[0].merge(parts[1:])
    return parts[0]


def report_crowded_boundaries(network: Any, remarks: Remarks) -> None:
    """A tie line has two halves, so a third line at its boundary node is not joined to them."""
    halves = network.get_boundary_lines(attributes=["pairing_key", "paired", "connected"])
    halves = halves[halves.connected & (halves.pairing_key != "")]
    crowded = halves.pairing_key[halves.groupby("pairing_key").paired.transform("size") > 2]
    if len(crowded):
        remarks.warn(
            f"More than two lines meet at the boundary node {listing(sorted(set(crowded)), 4)}. "
            "As in pypowsybl, at most two are joined, and each other keeps a fixed exchange."
        )
