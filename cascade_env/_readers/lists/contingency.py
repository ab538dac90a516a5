"""What a list of outages is made of."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from cascade_env._readers.lists.left_out import (
    ELEMENTS_OUT,
    NOT_MODELLED,
    OUTAGES_OUT,
    LeftOut,
    NotInServiceError,
    NotModelledError,
)


class Contingency(list[str]):
    """The names of the elements that fail together. `name` is the list's own name for them."""

    def __init__(self, elements: Iterable[str] = (), name: str = "") -> None:
        super().__init__(elements)
        self.name = name

    def include(self, elements: Iterable[str]) -> None:
        """Add those that it does not have yet."""
        self[:] = dict.fromkeys([*self, *elements])


class OutageList(list[list[str]]):
    """The outages of a file, with what was left out of it."""

    left_out: tuple[LeftOut, ...] = ()
    caveats: tuple[tuple[str, str], ...] = ()  # the same in sentences, each with its kind


class Draft:
    """A contingency of a list that was written for every state of a grid, and for another tool."""

    def __init__(self, name: str) -> None:
        self.contingency = Contingency(name=name)
        self._absent: dict[str, int] = {}  # elements, each with its line in the file
        self._obstacle: tuple[int, str] | None = None

    @contextmanager
    def at_line(self, number: int) -> Iterator[None]:
        """Note an element that is not in service, or what cannot be modelled, and go on."""
        try:
            yield
        except NotInServiceError as error:
            self._absent.setdefault(error.element, number)
        except NotModelledError as error:
            self._obstacle = self._obstacle or (number, str(error))

    def finish(self, outages: list[Contingency], left_out: list[LeftOut]) -> None:
        """With no element left it is not run, as the intact grid would lower the mean loss."""
        name = self.contingency.name
        if self._obstacle:
            left_out.append(LeftOut(NOT_MODELLED, self._obstacle[0], name, self._obstacle[1]))
            return
        if self._absent:
            kind = ELEMENTS_OUT if self.contingency else OUTAGES_OUT
            left_out.append(
                LeftOut(kind, min(self._absent.values()), name, ", ".join(self._absent))
            )
        if self.contingency or not self._absent:
            outages.append(self.contingency)
