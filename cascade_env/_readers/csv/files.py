"""Telling from their names which CSV files belong together, and what each holds."""

import re
from collections.abc import Sequence
from pathlib import Path

ENDINGS = (".csv", ".tsv")
_WORDS = {
    role: re.compile(pattern, re.IGNORECASE)
    for role, pattern in {
        "buses": "bus(?:s?es)?|nodes?",
        "lines": "lines?|branch(?:es)?|edges?",
        "generators": "generators?|generation|gens?|units?|plants?|machines?",
        "loads": "loads?|demands?",
        "DC lines": r"(?:hv)?dc[\W_]?(?:lines?|branch(?:es)?|links?)|hvdc",
    }.items()
}
_OTHER_ROLES = ("generators", "loads", "DC lines")


def tables_in(folder: Path) -> list[Path]:
    files = (file for file in folder.iterdir() if not file.name.startswith((".", "~$")))
    return sorted(file for file in files if file.suffix.lower() in ENDINGS)


def pairs_in(folder: Path) -> list[tuple[Path, Path]]:
    files = tables_in(folder)
    return [
        (buses, lines)
        for buses in files
        for lines in (files if _WORDS["buses"].search(buses.stem) else ())
        if shared_name(buses, lines) is not None
    ]


def find_pair(path: Path) -> tuple[Path, Path]:
    """The tables of buses and lines in a folder, or those that a file belongs to."""
    pairs = [
        (buses, lines)
        for buses, lines in pairs_in(path if path.is_dir() else path.parent)
        if path.is_dir() or path in (buses, lines) or belongs_to(buses, path)
    ]
    if len(pairs) != 1:
        found = "several pairs of tables fit" if pairs else "found no pair of tables"
        raise ValueError(
            f"{path}: {found}; name them like buses.csv and lines.csv, "
            "or give both as 'BUSES.csv,LINES.csv'"
        )
    return pairs[0]


def belongs_to(buses: Path, other: Path) -> bool:
    return any(shared_name(buses, other, role) is not None for role in _OTHER_ROLES)


def assign_roles(given: Sequence[Path]) -> dict[str, Path]:
    """The first two are the buses and the lines. If they are all, the others are looked for."""
    buses, lines, *others = given
    if shared_name(lines, buses) is not None:
        buses, lines = lines, buses
    roles = {"buses": buses, "lines": lines}
    for file in others:
        fits = [role for role in _OTHER_ROLES if _WORDS[role].search(file.stem)]
        if len(fits) != 1 or roles.setdefault(fits[0], file) != file:
            raise ValueError(
                f"{file}: the name must tell what it holds, as generators.csv, loads.csv and "
                "dc_lines.csv do, and each kind may come once"
            )
    nearby = [] if others or not buses.is_file() else tables_in(buses.parent)
    for role in _OTHER_ROLES:
        files = [file for file in nearby if shared_name(buses, file, role) is not None]
        if len(files) == 1 and files[0] != lines:
            roles[role] = files[0]
    return roles


def shared_name(buses: Path, other: Path, role: str = "lines") -> str | None:
    """What is left of two names that differ only in their words for buses and for the role."""

    def rests(word: re.Pattern[str], stem: str) -> set[str]:
        return {stem[: found.start()] + stem[found.end() :] for found in word.finditer(stem)}

    others = {rest.lower() for rest in rests(_WORDS[role], other.stem)}
    shared = [rest for rest in rests(_WORDS["buses"], buses.stem) if rest.lower() in others]
    return min(shared).strip(" _-.") if shared and buses != other else None
