"""Symbolic elimination: which links appear as the buses are removed in order."""

from cascade_env._kernels.jit import kernel
from cascade_env._support import Ints


@kernel
def elimination_tree(start: Ints, neighbour: Ints, parent: Ints, height: Ints, top: Ints) -> None:
    """Fill in each bus's `parent` (-1 at a root) and `height`. Neighbours are earlier buses."""
    for bus in range(len(parent)):
        parent[bus] = top[bus] = -1
        height[bus] = 0
        for at in range(start[bus], start[bus + 1]):
            other = neighbour[at]
            while other != -1 and other != bus:
                above = top[other]
                top[other] = bus
                if above == -1:
                    parent[other] = bus
                    height[bus] = max(height[bus], height[other] + 1)
                other = above


@kernel
def list_links(
    start: Ints, neighbour: Ints, parent: Ints, seen: Ints, cursor: Ints, far_bus: Ints
) -> None:
    """Advance `cursor` by each bus's links to later buses; list them if `far_bus` has room."""
    for bus in range(len(parent)):
        seen[bus] = bus
        for at in range(start[bus], start[bus + 1]):
            other = neighbour[at]
            while seen[other] != bus:
                seen[other] = bus
                if len(far_bus):
                    far_bus[cursor[other]] = bus
                cursor[other] += 1
                other = parent[other]


@kernel
def list_meshes(first_link: Ints, far_bus: Ints, mesh_link: Ints) -> None:
    """For each pair of a bus's links, find the link that joins their far ends."""
    pair = 0
    for bus in range(len(first_link) - 1):
        for link in range(first_link[bus], first_link[bus + 1]):
            joining = int(first_link[far_bus[link]])
            for other in range(link + 1, first_link[bus + 1]):
                while far_bus[joining] != far_bus[other]:
                    joining += 1
                mesh_link[pair] = joining
                pair += 1
