"""Recognising an element in another snapshot of its network.

Snapshots may differ in which elements are in service. Then an element's number differs, and so may
its printed name, which counts parallel lines. So it is matched by the source's ID, if any.
"""

from collections import Counter

from baselines._risk.request import Named
from cascade_env import Grid
from cascade_env._engine import elements_of, names_of
from cascade_env._support import short_list

Key = tuple[str, str, int]
"""An element's kind, its ID or else its name, and its place among the circuits with that ID."""


def element_keys(grid: Grid) -> list[Key]:
    """By element number."""
    names, seen, keys = names_of(grid), Counter[tuple[str, str]](), []
    for kind, numbers in elements_of(grid).numbers.items():
        for element in numbers:
            name = kind, names.source_id(element) or names.text(element)
            keys.append((*name, seen[name]))
            seen[name] += 1
    return keys


def carried_over(named: Named, old: list[Key], new: list[Key]) -> Named:
    """The same in another snapshot, without whatever names an element that is not there."""
    if old == new:
        return named
    numbers = {key: number for number, key in enumerate(new)}
    now = {number: numbers[key] for number, key in enumerate(old) if key in numbers}
    rates = named.rates and {now[at]: rate for at, rate in named.rates.items() if at in now}
    upgrades = {now[line]: limit for line, limit in named.upgrades.items() if line in now}
    named = named._replace(rates=rates, upgrades=upgrades)
    if any(kind != "ignored_input" for kind, _ in named.list_caveats):
        return named._replace(is_stale=True)  # this snapshot may have what was left out
    if named.outages is None:
        return named
    outages, skipped = [], []
    for outage, name in named.outages:
        if absent := [old[element][1] for element in outage if element not in now]:
            skipped.append(f"{name!r} ({', '.join(absent)})" if name else f"that of {absent[0]}")
        else:
            outages.append((tuple(sorted(now[element] for element in outage)), name))
    text = (
        "These listed outages are skipped, as an element of theirs is not in service in this "
        f"snapshot: {short_list(skipped)}."
    )
    caveats = (("outages_skipped", text),) * bool(skipped)
    return named._replace(outages=outages, list_caveats=named.list_caveats + caveats)
