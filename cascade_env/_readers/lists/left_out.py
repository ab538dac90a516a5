"""What is left out of a list, and the sentences that say so."""

from collections.abc import Iterator, Sequence
from textwrap import shorten
from typing import NamedTuple

from cascade_env._support import short_list

ELEMENTS_OUT = "elements_already_out"
OUTAGES_OUT = "outages_already_out"
NOT_MODELLED = "outages_not_modelled"
IGNORED = "ignored_input"
_OPENINGS = {
    NOT_MODELLED: "these contingencies are not run, as they cannot be modelled",
    OUTAGES_OUT: (
        "these contingencies are not run, as their elements are already out of service or are not "
        "in the grid"
    ),
    ELEMENTS_OUT: (
        "these contingencies are run without the elements that are already out of service or are "
        "not in the grid"
    ),
    IGNORED: "this is ignored",
}
_DESCRIBED, _NUMBERED = 20, 300  # so many are described, and so many more get their line numbers
_LONGEST = 1000  # characters of one description


class NotInServiceError(ValueError):
    """The grid does not have the element. Its source may, but out of service."""

    def __init__(self, message: str, element: str = "") -> None:
        super().__init__(message)
        self.element = element


class NotModelledError(ValueError):
    """What is asked for is understood, but cannot be done to this grid."""


class LeftOut(NamedTuple):
    kind: str
    line: int  # of the file
    contingency: str  # its name, if this concerns one
    what: str

    def __str__(self) -> str:
        what = shorten(self.what, _LONGEST, placeholder=" ...")
        if self.contingency:
            return f"{self.contingency!r:.100} (line {self.line}: {what})"
        return f"{what} (line {self.line})"


def sentences(file_name: str, left_out: Sequence[LeftOut]) -> Iterator[tuple[str, str]]:
    """One for each kind that occurs, with that kind."""
    for kind, opening in _OPENINGS.items():
        if found := [each for each in left_out if each.kind == kind]:
            text = "; ".join(map(str, found[:_DESCRIBED]))
            if rest := [each.line for each in found[_DESCRIBED:]]:
                lines = short_list(list(dict.fromkeys(rest)), _NUMBERED)
                text += f"; and {len(rest):,} more, on line{'s' * (len(rest) > 1)} {lines}"
            yield kind, f"In {file_name}, {opening}: {text}."
