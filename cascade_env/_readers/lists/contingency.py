"""What a list of outages is made of."""

from collections.abc import Iterable


class Contingency(list[str]):
    """The names of the elements that fail together. `name` is the list's own name for them."""

    def __init__(self, elements: Iterable[str] = (), name: str = "") -> None:
        super().__init__(elements)
        self.name = name

    def include(self, elements: Iterable[str]) -> None:
        """Add those that it does not have yet."""
        self[:] = dict.fromkeys([*self, *elements])
