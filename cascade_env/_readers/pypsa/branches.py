"""A network's lines, followed by its transformers."""

from typing import Any

import numpy as np

from cascade_env._readers import solved
from cascade_env._readers.case import Lines, Remarks, Solved
from cascade_env._readers.libraries import calling
from cascade_env._readers.pypsa.snapshot import Component
from cascade_env._support import Floats, Ints


class Branches:
    def __init__(self, network: Any, parts: dict[str, Component], origin: str) -> None:
        self._buses, self._lines = parts["buses"], parts["lines"]
        self._transformers = parts["transformers"]
        with calling("pypsa", origin, "work out the impedances"):
            self._worked_out = _with_impedances(network, parts)

    def lines(self, ids: Any, start: Ints, end: Ints, optimised: bool, remarks: Remarks) -> Lines:
        """Per unit on 1 MVA."""
        lines, transformers, typical = self._lines, self._transformers, self._worked_out[1]
        resistance, reactance = (
            np.concatenate([table[name].to_numpy(float) for table in self._worked_out])
            for name in ("r_pu_eff", "x_pu_eff")
        )
        # In a DC grid it is the resistances that share the power out.
        is_direct = self._buses.names("carrier")[start] == "DC"
        typed, size = transformers.names("type") != "", transformers.size("s_nom", optimised)
        expanded = optimised & (transformers.numbers("s_nom_extendable") > 0)
        size = np.where(typed & ~expanded, typical.s_nom, size)
        shift = np.where(typed, typical.phase_shift, transformers.numbers("phase_shift"))
        if ((share := self._numbers("s_max_pu")) != 1).any():
            remarks.note(f"Ratings are s_nom times s_max_pu, which is down to {share.min():g}.")
        return Lines(
            ids[start],
            ids[end],
            np.where(is_direct, resistance, reactance),
            np.concatenate((lines.size("s_nom", optimised), size)) * share,
            np.concatenate((np.zeros(len(lines)), shift)),
            np.ones(len(share)),
            lambda row: (
                lines.place(row) if row < len(lines) else transformers.place(row - len(lines))
            ),
        )

    def doubtful(self, lines: Lines, start: Ints, end: Ints) -> dict[str, Ints]:
        """PyPSA takes an empty cell as its default: 0 for a reactance, and 1 kV for a bus."""
        kv = self._buses.numbers("v_nom")
        ratio = (kv[start] / kv[end])[: len(self._lines)]
        return {
            "No reactance is given": np.flatnonzero(lines.reactance == 0),
            "The ends of lines differ in v_nom": np.flatnonzero((ratio > 2) | (ratio < 0.5)),
        }

    def results(self) -> Solved | None:
        return solved.from_results(self._numbers("p0"), self._numbers("p1"))

    def _numbers(self, attribute: str) -> Floats:
        return np.concatenate(
            [part.numbers(attribute) for part in (self._lines, self._transformers)]
        )


def _with_impedances(network: Any, parts: dict[str, Component]) -> tuple[Any, Any]:
    """The lines and transformers after PyPSA has applied their types, in a copy."""
    import pypsa

    copy = pypsa.Network()
    for name in ("line_types", "transformer_types"):
        copy.components[name].static = network.components[name].static.copy()
    for name in ("buses", "lines", "transformers"):
        copy.components[name].static = parts[name].rows.copy()
    copy.calculate_dependent_values()
    return copy.components["lines"].static, copy.components["transformers"].static
