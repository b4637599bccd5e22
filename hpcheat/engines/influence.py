"""Influence coefficients: the bath correlation function integrated over pairs of time intervals.

With s₊ and s₋ the ket and bra paths, ′ the later and ″ the earlier time and τ = t′ − t″, the
exponent of the influence functional is

    −∫∫ [s₊′s₊″ C(τ) + s₋′s₋″ C*(τ) − s₋′s₊″ C(τ − u) − s₊′s₋″ C*(τ + u)].

Every array here starts with the axes (later branch, earlier branch), ket first.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hpcheat.arrays import Array
from hpcheat.model.bath import Bath
from hpcheat.model.drive import Shape
from hpcheat.model.lineshape import lineshape
from hpcheat.model.operators import distinct_eigenvalues
from hpcheat.model.system import Contact, Model

AUDIBLE = 0.02  # a swing of the friction kernel, as a share of its first value, that counts as ringing
DEPHASED = 3.0  # the exponent by which a coherence has then decayed
OFFSET = 4.0
LONGEST_RINGING = 3000  # in units of the bath's fastest time


@dataclass(frozen=True)
class Environment:
    """Baths that act through one operator. Their exponents add, so they share a functional."""

    baths: tuple[Bath, ...]
    values: tuple[float, ...]  # the operator's distinct eigenvalues

    def bandwidth(self) -> float:
        return max(bath.bandwidth() for bath in self.baths)

    def spread(self) -> float:
        """The largest difference between two branches, a decoupled one included."""
        return float(np.ptp([0, *self.values]))

    def is_idle(self) -> bool:
        return self.bandwidth() == 0 or self.spread() == 0

    def is_offset(self) -> bool:
        """Whether the operator is mostly a multiple of the identity, which only displaces the bath."""
        return abs(self.values[0] + self.values[-1]) > OFFSET * (self.values[-1] - self.values[0])

    def has_heavy_tail(self) -> bool:
        return any(math.isfinite(bath.density.tail()) for bath in self.baths)

    def coupling_strength(self) -> float:
        """α for the paper's model, and its like for any other."""
        return sum(bath.coupling_strength() for bath in self.baths) * self.spread() ** 2

    def noise_amplitude(self) -> float:
        return self.spread() * float(np.linalg.norm([bath.noise_amplitude() for bath in self.baths]))

    def integrated(self, lags: Array, times: int, field: float = 0.0) -> Array:
        """The four kernels integrated from lag 0, once or twice (`times`), with u on the first bath."""
        distinct, where = np.unique(lags.ravel(), return_inverse=True)
        total = np.zeros((2, 2, len(distinct)), complex)
        for index, bath in enumerate(self.baths):
            u = 0.0 if index else field
            g, shifted = lineshape(bath, distinct[-1] + abs(u)), {}
            for shift in {0.0, u, -u}:
                start = np.array([shift])
                if times == 1:
                    shifted[shift] = g.slope(distinct + shift) - g.slope(start)
                else:
                    shifted[shift] = g.value(distinct + shift) - g.value(start) - distinct * g.slope(start)
            total += np.array([[shifted[0.0], -shifted[u].conj()], [-shifted[-u], shifted[0.0].conj()]])
        return total[..., where].reshape(2, 2, *lags.shape)

    def cells(self, dt: float, lags: int, field: float) -> Array:
        """η₀ … η_lags of a uniform grid: (later, earlier, lag)."""
        g = self.integrated(dt * np.arange(lags + 2), 2, field)
        return np.concatenate([g[..., 1:2], np.diff(g, 2)], axis=-1)


@lru_cache(maxsize=256)
def ringing(environment: Environment, horizon: float) -> tuple[float, float]:
    """How strongly the baths ring, from 0 for one swing or none to 1 for many, and for how long."""
    if not (rate := environment.bandwidth()):
        return 0.0, 0.0
    t = np.arange(min(LONGEST_RINGING, int(horizon * rate)) + 3) / rate
    friction = environment.integrated(np.minimum(t, horizon), 1)[0, 0].imag  # ∫ J/ω (cos ωt − 1) dω
    rising = np.diff(friction) > 0
    turns = np.flatnonzero(rising[1:] != rising[:-1]) + 1
    swings = turns[1:][np.diff(friction[turns]) > AUDIBLE * abs(friction).max()]
    return (min(1, (len(swings) - 1) / 4), float(t[swings[-1]])) if len(swings) > 1 else (0.0, 0.0)


@lru_cache(maxsize=256)
def dephasing_rate(environment: Environment, difference: float, horizon: float) -> float:
    """One over the time for which two branches can stay `difference` apart; 0 if that is longer than the horizon."""
    if environment.is_idle():
        return 0.0
    t = np.geomspace(0.01 / environment.bandwidth(), min(horizon, LONGEST_RINGING / environment.bandwidth()), 100)
    exponent = difference**2 * environment.integrated(t, 2)[0, 0].real
    return float(1 / t[np.argmax(exponent > DEPHASED)]) if exponent.max() > DEPHASED else 0.0


@dataclass(frozen=True, eq=False)
class Channel:
    """An environment and the eigenbasis of its operator."""

    environment: Environment
    operator: Array
    vectors: Array  # (row, eigenvector)
    index: Array  # (eigenvector,): its place in `environment.values`
    switch: Shape | None = None


def channels(model: Model, merge_counted: bool = False) -> list[Channel]:
    """The model's baths grouped by their coupling operator and switch. The first holds the counted bath.

    That one is best left alone: a functional that it shared would follow the stronger bath.
    """
    groups: list[list[Contact]] = []
    for contact in model.contacts:
        if contact is not model.counted and not contact.is_active:
            continue
        for group in groups[not merge_counted :]:
            if np.array_equal(group[0].coupling, contact.coupling) and group[0].switch == contact.switch:
                group.append(contact)
                break
        else:
            groups.append([contact])
    result = []
    for group in groups:
        operator, baths = group[0].coupling, [contact.bath for contact in group]
        values, index, vectors = distinct_eigenvalues(operator)
        # Rounded, so that the same operator in another basis is the same environment.
        rounded = np.round(values / (abs(values).max() or 1), 12) * float(f"{abs(values).max():.12e}")
        environment = Environment(tuple(baths), tuple(rounded + 0.0))
        result.append(Channel(environment, operator, vectors, index, group[0].switch if group[0].is_active else None))
    return result
