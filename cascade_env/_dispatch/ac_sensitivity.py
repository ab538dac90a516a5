"""How a solution of the AC power flow changes with its controls, to first order.

The controls u are the MW injected at each bus, and then each bus's voltage where that is held. Let
x be the angles and the magnitudes. With the power flow's Jacobian J, a change du gives dx = J⁻¹ du.
The effect of every control on one quantity c·dx is J⁻ᵀ c, which takes a single solve. One bus of
each island is the reference, and makes up for the MW of the others.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cascade_env._grid.ac import AcCircuit
from cascade_env._kernels.ac_arrays import ACTIVE_POWER, CURRENT
from cascade_env._support import Bools, Floats, Ints

VOLTAGE_UNIT = 1e-4  # per unit; in this, a voltage matters about as much as a MW or a MVAr


class Quantities(NamedTuple):
    """All that has a limit."""

    power: Any  # `AcCircuit.rated_powers`: at the from end of each line, and then at the to ends
    by_bus: Floats  # each bus's voltage in `VOLTAGE_UNIT`, and then the MVAr that each injects

    @staticmethod
    def at(circuit: AcCircuit, voltage: Any) -> "Quantities":
        by_bus = np.r_[np.abs(voltage) / VOLTAGE_UNIT, circuit.injections(voltage).imag]
        return Quantities(circuit.rated_powers(voltage).ravel(), by_bus)


class Sensitivity:
    """The `of_` attributes are sparse matrices, with a row for each quantity's change per dx."""

    def __init__(
        self, circuit: AcCircuit, voltage: Any, is_lit: Bools, is_held: Bools, references: Ints
    ) -> None:
        self.now, size = Quantities.at(circuit, voltage), len(voltage)
        lit = np.flatnonzero(is_lit)
        angles, buses = np.setdiff1d(lit, references), sparse.eye_array(size, format="csr")
        turned = _scaled(1j * voltage, buses[:, angles])
        stretched = _scaled(voltage / np.abs(voltage), buses[:, lit])
        of_voltage = sparse.hstack((turned, stretched), format="csr")

        def of_power(at: Any, admittance: Any) -> Any:
            """The product rule for (at V) conj(admittance V)."""
            by_voltage = _scaled((admittance @ voltage).conj(), at @ of_voltage)
            return by_voltage + _scaled(at @ voltage, (admittance @ of_voltage).conj())

        ends = [buses[end] for end in circuit.ends]
        currents = [_scaled(y[0], ends[0]) + _scaled(y[1], ends[1]) for y in circuit.two_ports]
        at_ends = sparse.vstack(ends)
        of_mva = of_power(at_ends, sparse.vstack(currents))
        of_injection = of_power(buses, circuit.admittance_matrix())
        of_magnitude = sparse.hstack((sparse.csr_array(turned.shape), buses[:, lit] / VOLTAGE_UNIT))
        self.of_by_bus = sparse.vstack((of_magnitude, of_injection.imag), format="csr")
        of_end_magnitude = VOLTAGE_UNIT * (at_ends @ of_magnitude)
        self.of_power = _of_rated_power(circuit, voltage, of_mva, of_end_magnitude)
        self.of_reference_mw = of_injection[references].real

        held, free = np.flatnonzero(is_lit & is_held), np.flatnonzero(is_lit & ~is_held)
        equations = of_injection[angles].real, self.of_by_bus[np.r_[held, size + free]]
        self._factors = splu(sparse.csc_array(sparse.vstack(equations)))
        self._controls = np.r_[angles, size + held]  # those of the first equations

    def after(self, change: Floats) -> Quantities:
        """With this change of the controls."""
        given = np.zeros(self._factors.shape[0])
        given[: len(self._controls)] = change[self._controls]
        moved, (power, by_bus) = self._factors.solve(given), self.now
        return Quantities(power + self.of_power @ moved, by_bus + self.of_by_bus @ moved)

    def effects(self, quantities: Any, controls: Ints) -> Floats:
        """`(quantities, controls)`: the effect of one unit of each, for real `of_` rows."""
        effect = np.zeros((quantities.shape[0], len(self.now.by_bus)))
        solved = self._factors.solve(quantities.toarray().T, "T")
        effect[:, self._controls] = solved[: len(self._controls)].T
        return effect[:, controls]


def _of_rated_power(circuit: AcCircuit, voltage: Any, of_mva: Any, of_magnitude: Any) -> Any:
    """From the rows of the power S and of |V| at the lines' ends. A current is S / |V|."""
    measure, weights = np.tile(circuit.ratings.measure, 2), circuit.ratings.weights.ravel()
    is_current, magnitude = measure == CURRENT, np.abs(voltage[circuit.ends]).ravel()
    rows = _scaled(weights / np.where(is_current, magnitude, 1), of_mva)
    rows -= _scaled(1j * (measure == ACTIVE_POWER), rows.imag)
    rated = circuit.rated_powers(voltage).ravel()
    return rows - _scaled(is_current * rated / magnitude, of_magnitude)


def _scaled(factors: Any, rows: Any) -> Any:
    return sparse.csr_array(sparse.diags_array(factors) @ rows)
