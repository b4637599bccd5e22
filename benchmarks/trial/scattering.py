"""The exact θ of free particles, from their transmission (Levitov and Lesovik; Saito and Dhar)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expi, expit

from trial.case import Array

Pair = tuple[float, float]  # for the reservoirs a and b


def _gauss(edges: Array) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


@dataclass(frozen=True)
class ResonantLevel:
    """One orbital between two wide leads."""

    level: float
    widths: Pair
    temperatures: Pair
    potentials: Pair

    def settings(self) -> dict[str, Any]:
        leads = zip("ab", self.widths, self.temperatures, self.potentials, strict=True)
        return {
            "system": {"parts": {"d": "fermion"}, "hamiltonian": f"{self.level!r}*number(d)"},
            "leads": {
                name: {"gamma": g, "temperature": t, "chemical_potential": mu, "coupling": "destroy(d)"}
                for name, g, t, mu in leads
            },
        }

    def theta(self, on_heats: Pair, on_particles: Pair = (0, 0)) -> float:
        w, weights = _gauss(np.linspace(-80, 80, 6401))
        transmission = np.prod(self.widths) / ((w - self.level) ** 2 + sum(self.widths) ** 2 / 4)
        a, b = ((w - mu) / t for mu, t in zip(self.potentials, self.temperatures, strict=True))
        into_a, into_b = (
            s * (w - mu) + each for s, mu, each in zip(on_heats, self.potentials, on_particles, strict=True)
        )
        gained = expit(a) * expit(-b) * np.expm1(into_a - into_b) + expit(b) * expit(-a) * np.expm1(into_b - into_a)
        return float(weights @ np.log1p(transmission * gained)) / (2 * np.pi)


@dataclass(frozen=True)
class Oscillator:
    """An oscillator of frequency 1, whose position couples to two Ohmic baths."""

    alphas: Pair
    temperatures: Pair
    cutoff: float

    def settings(self) -> dict[str, Any]:
        bath = {"cutoff": self.cutoff, "coupling": "(destroy(x) + dag(destroy(x)))/sqrt(2)"}
        return {
            "system": {"parts": {"x": "oscillator"}, "hamiltonian": "number(x)"},
            "baths": {
                name: bath | {"alpha": alpha, "temperature": t}
                for name, alpha, t in zip("ab", self.alphas, self.temperatures, strict=True)
            },
        }

    def theta(self, on_heats: Pair, on_particles: Pair = (0, 0)) -> float:
        w, weights = _gauss(np.linspace(0, 20, 4001))
        x, field = w / self.cutoff, on_heats[0] - on_heats[1]
        density = 2 * w * np.exp(-x)  # for α = 1
        shift = 2 * (2 * self.cutoff - w * (np.exp(-x) * expi(x) - np.exp(x) * expi(-x)))
        response = 1 / (1 - w**2 - sum(self.alphas) * (shift + 1j * np.pi * density))
        transmission = np.prod(self.alphas) * abs(2 * np.pi * density * response) ** 2
        a, b = (1 / np.expm1(w / t) for t in self.temperatures)
        gained = b * (1 + a) * np.expm1(field * w) + a * (1 + b) * np.expm1(-field * w)
        return -float(weights @ np.log1p(-transmission * gained)) / (2 * np.pi)
