"""Cauchy's integral of a spectrum, at any distance from the real axis."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hpcheat.arrays import Array
from hpcheat.model import panels

NEAR = 1.35  # from this mean distance to a panel's ends, in half widths, Gauss's rule has the pole to 1e-10
PAIRS_AT_ONCE = 100_000  # of a sample and a node; more would fall out of the processor's cache


class Cauchy:
    """∫ g(ω) / (s + iω) dω, for functions g that are polynomials on panels."""

    def __init__(self, lower: Array, upper: Array, functions: Callable[[Array], Array]):
        self.centre, self.half = (upper + lower) / 2, (upper - lower) / 2
        self.nodes = panels.points(lower, upper)
        values = functions(self.nodes)  # (panel, node, function)
        self.weighted = values * (self.half[:, None] * panels.WEIGHTS)[..., None]
        self.series = np.einsum("pnf,nk->pkf", values, panels.TO_SERIES)

    def __call__(self, s: Array, tick: Callable[[], object] = lambda: None) -> Array:
        """The integrals at each point s: (point, function)."""
        parts = np.array_split(s, min(len(s), 1 + len(s) * self.nodes.size // PAIRS_AT_ONCE))
        return np.concatenate([self._some(part, tick) for part in parts])

    def _some(self, s: Array, tick: Callable[[], object]) -> Array:
        tick()
        z = (1j * s[:, None] - self.centre) / self.half  # the pole, in each panel's own coordinate
        point, panel = np.nonzero(abs(z - 1) + abs(z + 1) < 2 * NEAR)
        offset = s.imag[:, None, None] + self.nodes
        real = offset**2
        real += s.real[:, None, None] ** 2
        np.reciprocal(real, out=real)
        real[point, panel] = 0
        offset *= real
        weighted = self.weighted.reshape(self.nodes.size, -1).view(float)
        even, odd = ((part.reshape(len(s), -1) @ weighted).view(complex) for part in (real, offset))
        total = s.real[:, None] * even - 1j * odd
        np.add.at(total, point, 2j * np.einsum("kp,pkf->pf", _legendre_q(z[point, panel]), self.series[panel]))
        return total


def _legendre_q(z: Array) -> Array:
    """Qₙ(z) = ½ ∫ Pₙ(x) / (z − x) dx: (n, z). The upward recurrence is stable near the interval."""
    q = np.empty((panels.ORDER, len(z)), complex)
    q[0] = (np.log(z + 1) - np.log(z - 1)) / 2
    q[1] = z * q[0] - 1
    for n in range(1, panels.ORDER - 1):
        q[n + 1] = ((2 * n + 1) * z * q[n] - n * q[n - 1]) / (n + 1)
    return q
