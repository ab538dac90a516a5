"""A network's lines, followed by its transformers."""

from typing import Any

import numpy as np

from cascade_env._readers.common import solved
from cascade_env._readers.common.case import Lines, Remarks, Solved
from cascade_env._readers.common.frames import marked, numbers
from cascade_env._readers.common.libraries import calling
from cascade_env._readers.common.pi_model import pi_columns
from cascade_env._readers.common.text import count, megawatts
from cascade_env._readers.pypsa.snapshot import Component
from cascade_env._support import Bools, Floats, Ints


class Branches:
    def __init__(
        self, network: Any, parts: dict[str, Component], optimised: bool, origin: str
    ) -> None:
        self._buses, self._lines = parts["buses"], parts["lines"]
        self._transformers = parts["transformers"]
        with calling("pypsa", origin, "work out the impedances"):
            self._worked_out = _with_impedances(network, parts)
        self._shift = self._phase_shifts(optimised)
        self._size, self._share = self._sizes(optimised), self._numbers("s_max_pu")
        # A size of 0 is PyPSA's default. An optimisation lets nothing flow there, but a power
        # flow never looks at it. Nor does anything look at num_parallel without a type.
        self._typed = np.append(self._lines.names("type"), self._transformers.names("type")) != ""
        no_circuit = (self._numbers("num_parallel") == 0) & (self._typed | (self._size == 0))
        self.is_built = ~(no_circuit | (self._share == 0) | (optimised & (self._size == 0)))

    def _sizes(self, optimised: bool) -> Floats:
        transformers, typical = self._transformers, self._worked_out[1]
        expanded = optimised & (transformers.numbers("s_nom_extendable") > 0)
        from_type = (transformers.names("type") != "") & ~expanded
        size = np.where(from_type, typical.s_nom, transformers.size("s_nom", optimised))
        return np.concatenate((self._lines.size("s_nom", optimised), size))

    def _phase_shifts(self, optimised: bool) -> Floats:
        """An optimisation chooses the shift of a transformer that has a range for it."""
        part = self._transformers
        fixed = part.numbers("phase_shift", self._worked_out[1].phase_shift.to_numpy(float))
        least, most = (part.optional_numbers(f"phase_shift_{end}", 0) for end in ("min", "max"))
        chosen = part.optional_numbers("phase_shift_opt", 0)
        return np.where(optimised & (least < most), chosen, fixed)

    def lines(self, ids: Any, start: Ints, end: Ints, remarks: Remarks) -> Lines:
        """Per unit on 1 MVA."""
        lines, transformers = self._lines, self._transformers
        resistance, reactance = (
            np.concatenate([table[name].to_numpy(float) for table in self._worked_out])
            for name in ("r_pu_eff", "x_pu_eff")
        )
        # In a DC grid it is the resistances that share the power out.
        is_direct = self._buses.names("carrier")[start] == "DC"
        self._report_ratings(remarks)
        return Lines(
            ids[start],
            ids[end],
            np.where(is_direct, resistance, reactance),
            np.where(self._size == 0, np.inf, self._size * self._share),
            np.concatenate((np.zeros(len(lines)), self._shift)),
            self.is_built.astype(float),
            lambda row: (
                lines.place(row) if row < len(lines) else transformers.place(row - len(lines))
            ),
            self._details(is_direct),
        )

    def _details(self, is_direct: Bools) -> dict[str, Any]:
        def worked_out(name: str, default: float = np.nan) -> Floats:
            return np.concatenate([numbers(table, name, default) for table in self._worked_out])

        impedance = worked_out("r_pu") + 1j * worked_out("x_pu")
        shunt = (worked_out("g_pu") + 1j * worked_out("b_pu")) / 2
        tap, circuits = worked_out("tap_ratio", 1), worked_out("num_parallel", 1)
        tap[tap == 0] = 1
        # A tap at bus1 is the inverse tap at bus0, with the π section referred to the other side.
        at_bus1 = worked_out("tap_side") == 1
        referred = np.where(at_bus1, tap**2, 1)
        shunt /= referred
        sizes = len(self._lines), len(self._transformers)
        return {
            "id": np.concatenate((self._lines.ids(), self._transformers.ids())),
            "kind": np.repeat(["line", "transformer"], sizes),
            "circuits": np.where(self._typed, circuits, 1),
            "emergency_rating": np.where(
                self._size == 0, np.inf, self._size * np.maximum(self._share, 1)
            ),
            **pi_columns(np.where(at_bus1, 1 / tap, tap), impedance * referred, shunt, shunt),
            "control": marked(len(tap), {"line of a DC grid": is_direct}),
        }

    def _report_ratings(self, remarks: Remarks) -> None:
        built = self.is_built
        if (self._share[built] != 1).any():
            least = self._share[built].min()
            remarks.note(f"Ratings are s_nom times s_max_pu, which is down to {least:g}.")
        if not built.all():
            carried = np.nansum(np.abs(self._numbers("p0")[~built])).round(3)
            remarks.say(
                "Not built, with a size, s_max_pu or num_parallel of 0: "
                f"{count(int((~built).sum()), 'line')}"
                + (
                    f", though the last solution has {megawatts(carried)} there."
                    if carried
                    else "."
                ),
                bool(carried),
            )
        if 0 < (unsized := int((self._size[built] == 0).sum())) < built.sum():
            remarks.warn(
                f"No limit is known for {count(unsized, 'line')} with an s_nom of 0, which PyPSA's "
                "power flow uses like any other. To leave a line out, set active to False."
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
