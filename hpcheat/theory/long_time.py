"""The long-time mean heat of the unbiased spin-boson model, H = Ω Sx, in two approximations."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hpcheat.arrays import Array
from hpcheat.model.bath import Bath, quadrature

SCAN = np.linspace(-20, 0, 401)  # ln Ω′/Ω; below it a solution is as good as Ω′ = 0


def _polarisation(splitting: float, temperature: float) -> float:
    """tanh(Ω/2T)."""
    return math.tanh(splitting / (2 * temperature)) if temperature else float(splitting > 0)


def additive_heat(bath: Bath, tunnelling: float = 1.0, initial_energy: float = 0.0) -> float:
    """E_r + (Ω/2) tanh(Ω/2T) + ⟨H_S⟩₀: the bath's displacement and the spin's relaxation, added."""
    return (
        bath.reorganisation_energy()
        + abs(tunnelling) / 2 * _polarisation(abs(tunnelling), bath.temperature)
        + initial_energy
    )


@dataclass(frozen=True)
class Variational:
    """The variational polaron: its renormalised `tunnelling`, `reorganisation_energy`, `free_energy` and `heat`."""

    tunnelling: float  # Ω′
    reorganisation_energy: float  # E_r′
    free_energy: float  # the Feynman-Bogoliubov bound, without the free bath's part
    heat: float


def silbey_harris(bath: Bath, tunnelling: float = 1.0, initial_energy: float = 0.0) -> Variational:
    """The variational polaron of lowest free energy, among all self-consistent ones.

    φ = 1 / [1 + (Ω′/ω) tanh(Ω′/2T) coth(ω/2T)],    Ω′ = Ω exp[−½ ∫ J/ω² φ² coth(ω/2T) dω].
    """
    from scipy.optimize import brentq  # slow to import

    frequency, weight = quadrature(bath.density)
    thermal, temperature, bare = bath.thermal_factor(frequency), bath.temperature, abs(tunnelling)

    def displacement(renormalised: float) -> Array:
        return 1 / (1 + renormalised / frequency * _polarisation(renormalised, temperature) * thermal)

    def dressing(phi: Array) -> float:
        return -float(weight @ ((phi / frequency) ** 2 * thermal)) / 2

    def mismatch(logarithm: float) -> float:
        return dressing(displacement(bare * math.exp(logarithm))) - logarithm

    def state(phi: Array) -> Variational:
        renormalised = bare * math.exp(dressing(phi))
        entropic = temperature * math.log1p(math.exp(-renormalised / temperature)) if temperature else 0.0
        free_energy = float(weight @ (phi * (phi - 2) / frequency)) / 4 - renormalised / 2 - entropic
        reorganisation = float(weight @ (phi / frequency)) / 2
        heat = reorganisation + renormalised / 2 * _polarisation(renormalised, temperature) + initial_energy
        return Variational(renormalised, reorganisation, free_energy, heat)

    signs = np.sign([mismatch(x) for x in SCAN])
    roots = [brentq(mismatch, SCAN[k], SCAN[k + 1], xtol=1e-14) for k in np.flatnonzero(np.diff(signs))]
    branches = [0.0, *(bare * math.exp(root) for root in roots)]
    return min((state(displacement(branch)) for branch in branches), key=lambda found: found.free_energy)
