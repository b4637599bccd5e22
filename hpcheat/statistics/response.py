"""Linear response, from the fluctuations of two reservoirs in equilibrium with each other."""

from __future__ import annotations

import numpy as np

from hpcheat.arrays import Array

OF_BATHS, OF_LEADS = ("thermal_conductance",), ("thermal_conductance", "conductance", "seebeck", "zt")
HEAT, PARTICLES = 0, 2  # the places of the first reservoir's counts, in the order of `model.joint.counts`


def coefficients(covariances: Array, temperature: float, of_leads: bool) -> dict[str, Array]:
    """The transport coefficients, from the growth rates C of the covariances, whose last two axes are the counts.

    G = C_NN / 2T,    S = C_NQ / (T C_NN),    K = (C_QQ − C_NQ² / C_NN) / 2T²,    ZT = G S² T / K.
    """
    heat = covariances[..., HEAT, HEAT]
    if not of_leads:
        return {"thermal_conductance": heat / (2 * temperature**2)}
    particles, mixed = covariances[..., PARTICLES, PARTICLES], covariances[..., PARTICLES, HEAT]
    with np.errstate(divide="ignore", invalid="ignore"):
        conductance, seebeck = particles / (2 * temperature), mixed / (temperature * particles)
        thermal = (heat - np.where(particles == 0, 0, mixed**2 / particles)) / (2 * temperature**2)
        merit = conductance * seebeck**2 * temperature / thermal
    return dict(zip(OF_LEADS, (thermal, conductance, seebeck, merit), strict=True))
