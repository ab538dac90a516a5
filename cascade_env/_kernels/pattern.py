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


@kernel
def assign_slots(
    column_start: Ints, entry_row: Ints, update_index: Ints, slot: Ints, free: Ints
) -> int:
    """Give each entry, and then each bus, a `slot` for as long as the elimination works on it.

    `slot` starts as -1. The slot that was freed last is used first. Return the number of slots.
    """
    entries, pair, used, spare = len(entry_row), 0, 0, 0
    for bus in range(len(column_start) - 1):
        first, count = int(column_start[bus]), int(column_start[bus + 1] - column_start[bus])
        pairs = count * (count - 1) // 2
        for at in range(1 + 2 * count + pairs):  # the bus, its entries, their rows, their pairs
            item = entries + bus
            if at > 2 * count:
                item = int(update_index[pair + at - 1 - 2 * count])
            elif at > count:
                item = entries + int(entry_row[first + at - 1 - count])
            elif at:
                item = first + at - 1
            if slot[item] < 0 and spare:
                slot[item], spare = free[spare - 1], spare - 1
            elif slot[item] < 0:
                slot[item], used = used, used + 1
        for at in range(count + 1):
            free[spare + at] = slot[first + at if at < count else entries + bus]
        pair, spare = pair + pairs, spare + count + 1
    return used
