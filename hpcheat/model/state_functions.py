"""The observables that are not linear in the density matrix."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcheat.arrays import Array
from hpcheat.model import local
from hpcheat.model.local import Sites, Support
from hpcheat.model.operators import entropy

NAMES = ("entropy", "negativity", "ergotropy")


@dataclass(frozen=True)
class StateFunction:
    """The entropy of the `chosen` sites, their negativity against the rest, or the ergotropy of the whole."""

    name: str
    sites: Sites
    chosen: Support

    def of(self, states: Array, hamiltonians: Callable[[], Array]) -> Array:
        """The matrices are in the last two axes. The result is NaN where one is not finite."""
        is_finite = np.isfinite(states).all(axis=(-2, -1))
        states = np.where(is_finite[..., None, None], states, 0)
        if self.name == "ergotropy":
            found = _ergotropy(states, hamiltonians())
        elif self.name == "entropy":
            found = entropy(np.trace(self._blocks(states), axis1=-3, axis2=-1))
        else:  # the sum of the moduli of the negative eigenvalues, once the chosen sites are transposed
            values = np.linalg.eigvalsh(self._blocks(states).swapaxes(-4, -2).reshape(states.shape))
            found = np.maximum(-values, 0).sum(axis=-1)
        return np.where(is_finite, found, np.nan)

    def _blocks(self, states: Array) -> Array:
        """Give each matrix the axes (chosen, rest, chosen, rest)."""
        every = tuple(range(len(self.sites)))
        rows, signs = local.reordering(self.sites, every, (*self.chosen, *(k for k in every if k not in self.chosen)))
        levels = local.levels_of(self.sites, self.chosen)
        moved = states[..., rows[:, None], rows] * np.outer(signs, signs)
        return moved.reshape(*states.shape[:-2], *(levels, len(rows) // levels) * 2)


def _ergotropy(states: Array, hamiltonians: Array) -> Array:
    """The most work that a unitary can take: it puts the largest population into the lowest level, and so on."""
    if not np.isfinite(hamiltonians).all():
        return np.array(np.nan)
    passive = np.sum(np.linalg.eigvalsh(states)[..., ::-1] * np.linalg.eigvalsh(hamiltonians), axis=-1)
    return np.maximum(np.sum(states * hamiltonians.swapaxes(-1, -2), axis=(-2, -1)).real - passive, 0)
