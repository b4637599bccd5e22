"""The oscillators in a system, whose ladders of levels have to end somewhere."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hpcheat.arrays import Array

# Ending a ladder of n levels changes the variance by up to about this times n² times the population of the top level.
# That is measured on damped oscillators, whose exact solution is known.
TOP_WEIGHT = 1.0


@dataclass(frozen=True, eq=False)
class Oscillator:
    """A whole one has all the levels that it may choose from, and each refinement takes the first few of them."""

    name: str
    quanta: Array  # (basis state,): its level in each state of the system
    is_whole: bool

    @property
    def levels(self) -> int:
        return int(self.quanta.max()) + 1

    def frequency(self, hamiltonian: Array) -> float:
        """The mean energy of its first quantum."""
        energies = np.diag(hamiltonian).real
        return float(energies[self.quanta == 1].mean() - energies[self.quanta == 0].mean())

    def populations(self, states: Array) -> Array:
        """The most that each level holds in any of some density matrices of the system."""
        diagonals = np.diagonal(states, 0, -2, -1).real.reshape(-1, len(self.quanta))
        return abs(diagonals @ (self.quanta[:, None] == np.arange(self.levels))).max(axis=0)

    def truncation_error(self, states: Array) -> float:
        """About the relative error from its missing levels. A drive of a² fills only every second one."""
        populations = self.populations(states)
        top = populations[-1]
        if len(populations) > 3 and top < populations[-2] and populations[-3] < populations[-2]:
            top = max(top, populations[-2] * min(1, populations[-2] / populations[-4]) ** 0.5)
        return float(TOP_WEIGHT * self.levels**2 * top)


Oscillators = tuple[Oscillator, ...]
