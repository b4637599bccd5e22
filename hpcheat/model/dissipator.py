"""A reservoir without memory, which acts through the Lindblad operators √emission L and √absorption L†."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from hpcheat.arrays import Array
from hpcheat.model.bath import Bath
from hpcheat.model.spectral import PowerLaw

NO_MODES = PowerLaw(alpha=0.0, cutoff=1.0)


@dataclass(frozen=True)
class Dissipator(Bath):
    """Each jump of L gives it one particle and its `energy`, and each jump of L† takes them back.

    Its spectral density is zero, since it has no modes to be compressed. Without an energy, its temperature is NaN.
    """

    rotating_wave: bool = True
    emission: float = 0.0  # the rate of L
    absorption: float = 0.0  # the rate of L†
    energy: float = math.nan
    is_a_terminal: bool = False  # whether it was given a chemical potential, and so takes part in the electrical work
    is_a_stand_in: bool = False  # for an input that has no reservoir at all

    def exchanged(self, frequency: Array) -> tuple[Array, Array]:
        return np.zeros(np.shape(frequency)), np.zeros(np.shape(frequency))

    @property
    def heat(self) -> float:
        """The heat of one jump."""
        return self.energy - self.chemical_potential


NO_RESERVOIR, STAND_IN = "none", Dissipator(NO_MODES, math.nan, energy=0.0, is_a_stand_in=True)


def thermal_occupation(heat: float, temperature: float, is_fermionic: bool) -> float:
    """Return Fermi's or Bose's function of E − μ."""
    if not temperature:
        return float(np.heaviside(-heat, 0.5)) if is_fermionic else 0.0
    exponent = heat / temperature
    return float(expit(-exponent)) if is_fermionic else math.exp(-exponent) / -math.expm1(-exponent)


def implied_temperature(heat: float, emission: float, absorption: float) -> float:
    """Return the T of the detailed balance, emission / absorption = exp[(E − μ)/T]. An inversion makes it negative."""
    if math.isnan(heat):
        return math.nan
    if not (emission and absorption):
        return 0.0
    return math.inf if emission == absorption else heat / math.log(emission / absorption)
