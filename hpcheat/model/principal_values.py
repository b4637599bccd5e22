"""The Lamb shift: how far a reservoir moves a level through the quanta that it could take and give.

A jump that releases the energy ω shifts the level that it starts from by |S|² times

    P∫ taken(ε) / (ω − ε) dε    if it hands a quantum over,        P∫ given(ε) / (ω + ε) dε    if it takes one.

Both diverge in a wide band, by the same constant. That is taken off, since it moves all levels alike.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from hpcheat.arrays import Array
from hpcheat.model import panels
from hpcheat.model.bath import NEAR_ZERO, Bath, frequency_panels
from hpcheat.model.cauchy import Cauchy
from hpcheat.model.lead import Lead

OCTAVES = 36  # of a lead's panels, above and below its bandwidth


@lru_cache(maxsize=64)
def _integrals(bath: Bath) -> Cauchy:
    lower, upper = _panels_of_a_lead(bath) if isinstance(bath, Lead) else frequency_panels(bath.density)
    return Cauchy(lower, upper, lambda energy: np.stack(bath.exchanged(energy), axis=-1) + 0j)


def _panels_of_a_lead(lead: Lead) -> tuple[Array, Array]:
    steps = lead.bandwidth() * 2.0 ** np.arange(-OCTAVES, OCTAVES + 1)
    edges = np.unique(np.r_[lead.chemical_potential + np.r_[-steps, 0, steps], lead.density.landmarks()])
    fitted = panels.fit(lead.density, edges, tolerance=1e-10)
    return fitted.lower, fitted.upper


def shifts(bath: Bath, released: Array) -> Array:
    """Return the two integrals at each energy, along a first axis."""
    if not bath.bandwidth():
        return np.zeros((2, *np.shape(released)))
    energies, places = np.unique(released, return_inverse=True)
    both = _integrals(bath)(NEAR_ZERO * bath.bandwidth() - 1j * np.r_[energies, -energies]).imag
    found = np.array([both[: len(energies), 0], -both[len(energies) :, 1]])
    if isinstance(bath, Lead) and bath.is_wide:
        found += bath.density.gamma / (2 * math.pi) * OCTAVES * math.log(2)
    return found[:, places.reshape(np.shape(released))]


def lamb_shifts(bath: Bath, frequency: float) -> tuple[float, float]:
    """Return what a transition with |S| = 1 does to its upper and to its lower level."""
    handing, taking = shifts(bath, np.array([frequency, -frequency]))
    return (handing[0], taking[1]) if bath.rotating_wave else tuple(handing + taking)
