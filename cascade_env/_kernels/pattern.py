"""Symbolic factorisation: where the LDLᵀ factor has its nonzeros, for a given order of buses.

A bus's parent in the *elimination tree* is the first later bus that it is joined to once all
earlier buses are eliminated. Row k of the factor has an entry in every column on the paths up that
tree from k's earlier neighbours to k.
"""

from cascade_env._jit.decorators import kernel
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
def list_entries(
    start: Ints, neighbour: Ints, parent: Ints, seen: Ints, cursor: Ints, entry_row: Ints
) -> None:
    """Advance each column's `cursor` by its entries, and list them unless `entry_row` is empty."""
    for bus in range(len(parent)):
        seen[bus] = bus
        for at in range(start[bus], start[bus + 1]):
            other = neighbour[at]
            while seen[other] != bus:
                seen[other] = bus
                if len(entry_row):
                    entry_row[cursor[other]] = bus
                cursor[other] += 1
                other = parent[other]


@kernel
def list_updates(column_start: Ints, entry_row: Ints, update_index: Ints) -> None:
    """For each pair of entries in a column, find the entry that joins their two rows."""
    pair = 0
    for bus in range(len(column_start) - 1):
        for entry in range(column_start[bus], column_start[bus + 1]):
            joining = int(column_start[entry_row[entry]])
            for other in range(entry + 1, column_start[bus + 1]):
                while entry_row[joining] != entry_row[other]:
                    joining += 1
                update_index[pair] = joining
                pair += 1
