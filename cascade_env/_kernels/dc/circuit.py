"""The DC power flow with SciPy, for work outside an episode: slacks and sensitivities.

With the incidence matrix A and the susceptances B, the angles solve Aᵀ B A θ = injection, with one
angle held in each island, and the flows are B A θ. Nothing is rebalanced here.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import splu

from cascade_env._kernels.dc.flow import PowerFlowError
from cascade_env._kernels.dc.layout import susceptances
from cascade_env._kernels.islands import islands
from cascade_env._support import Floats, Ints


def sum_by(groups: ArrayLike, values: ArrayLike, size: int = 0) -> Floats:
    return np.bincount(np.asarray(groups, int), np.asarray(values, float), size).astype(float)


def first_in_each_island(buses: Ints, island: Ints) -> Ints:
    return buses[np.unique(island[buses], return_index=True)[1]]


class Circuit:
    """Lines between buses that are numbered from 0."""

    def __init__(self, from_bus: Ints, to_bus: Ints, reactance: Floats, n_buses: int) -> None:
        self.from_bus, self.to_bus, self.reactance = from_bus, to_bus, reactance
        identity = sparse.eye_array(n_buses, format="csr")
        incidence = identity[from_bus] - identity[to_bus]
        self.susceptance = susceptances(reactance)
        self._flow_per_angle = (sparse.diags_array(self.susceptance) @ incidence).tocsr()
        self._laplacian = (incidence.T @ self._flow_per_angle).tocsr()
        self.island = islands(from_bus, to_bus, n_buses)
        self.n_islands = int(self.island.max()) + 1

    def at_ends(self, at_from: Floats, at_to: Floats) -> Floats:
        """For each bus, the sum of the values at the lines' ends there."""
        size = len(self.island)
        return sum_by(self.from_bus, at_from, size) + sum_by(self.to_bus, at_to, size)

    def island_totals(self, values: Floats) -> Floats:
        """For each bus, the sum over its island."""
        return sum_by(self.island, values)[self.island]

    def slack_injections(self, injection: Floats, slacks: Ints, angle: Floats) -> Floats:
        """What the slacks must inject to hold their angles."""
        without_slack = self._roots[~np.isin(self.island[self._roots], self.island[slacks])]
        free, factors = self._factorise(np.concatenate((slacks, without_slack)))
        angles = np.zeros(len(injection))
        angles[slacks] = angle[slacks]
        angles[free] = factors.solve((injection - self._laplacian @ angles)[free])
        return (self._laplacian @ angles)[slacks]

    def flows(self, injection: Floats) -> Floats:
        """The flows when each island's first bus takes its mismatch."""
        return self._flow_per_angle @ self.angles(injection)

    def shift_injections(self, phase_shift: Floats) -> Floats:
        """The injections that move the angles as these phase shifts do."""
        return self.at_ends(phase_shift * self.susceptance, -phase_shift * self.susceptance)

    def loop_flows(self, phase_shift: Floats) -> Floats:
        """What these phase shifts add to `flows`."""
        if not phase_shift.any():
            return np.zeros(len(phase_shift))
        return self.flows(self.shift_injections(phase_shift)) - phase_shift * self.susceptance

    def sensitivity(self, line: int) -> Floats:
        """One line's power transfer distribution factors (PTDF): its flow for 1 MW at each bus."""
        return self.angles(self._flow_per_angle[[line]].toarray()[0])

    def angles(self, injection: Floats) -> Floats:
        """With each island's first bus at 0."""
        free, factors = self._grounded
        angles = np.zeros(len(injection))
        angles[free] = factors.solve(injection[free])
        return angles

    @cached_property
    def _roots(self) -> Ints:
        return np.unique(self.island, return_index=True)[1]

    @cached_property
    def _grounded(self) -> tuple[Ints, Any]:
        return self._factorise(self._roots)

    def _factorise(self, held: Ints) -> tuple[Ints, Any]:
        free = np.setdiff1d(np.arange(len(self.island)), held)
        try:
            return free, splu(
                sparse.csc_matrix(self._laplacian[free][:, free]),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.01,
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            raise PowerFlowError(
                "the DC power flow cannot be solved: negative reactances cancel positive ones"
            ) from None
