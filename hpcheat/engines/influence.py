"""Influence coefficients: the bath correlation function integrated over pairs of time intervals.

With s₊ and s₋ the ket and bra paths, ′ the later and ″ the earlier time and τ = t′ − t″, the
exponent of the influence functional is

    −∫∫ [s₊′s₊″ C(τ) + s₋′s₋″ C*(τ) − s₋′s₊″ C(τ − u) − s₊′s₋″ C*(τ + u)].

Every array here starts with the axes (later branch, earlier branch), ket first.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hpcheat.arrays import Array
from hpcheat.model.bath import Bath, quadrature
from hpcheat.model.contact import Contact
from hpcheat.model.counted import NOTHING, Counted
from hpcheat.model.drive import Shape
from hpcheat.model.lineshape import dephasing, lineshape
from hpcheat.model.operators import distinct_eigenvalues, quadratures
from hpcheat.model.system import Model

# These only steer how a bath is compressed, and so how fast its refinements converge.
AUDIBLE = 0.02  # a swing of the friction kernel counts as ringing from this share of its largest value
FULL_RINGING = 4  # swings beyond the first, from which a bath counts as ringing fully
DEPHASED = 3.0  # the exponent by which a coherence has decayed when it counts as gone
OFFSET = 4.0  # a coupling whose mean is this many times its range only displaces the bath, which sampling fits badly
ROUGH = 1e-4  # the tolerance of the friction kernel, ∫ J/ω (cos ωt − 1) dω, in which those swings are counted
LONGEST_RINGING = 3000  # that is looked for, in units of the bath's fastest time


@dataclass(frozen=True)
class Environment:
    """Baths that act through one operator. Their exponents add, so they share a functional."""

    bath: Bath  # the one that a counting field is for
    companions: tuple[Bath, ...]
    values: tuple[float, ...]  # the operator's distinct eigenvalues, rising

    @property
    def baths(self) -> tuple[Bath, ...]:
        return (self.bath, *self.companions)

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
        """The four kernels integrated from lag 0, once or twice (`times`): (later, earlier, *lags)."""
        distinct, where = np.unique(lags.ravel(), return_inverse=True)
        total = np.zeros((2, 2, len(distinct)), complex)
        for bath, u in [(self.bath, field), *((companion, 0.0) for companion in self.companions)]:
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
        """The paper's η₀ … η_lags, for a uniform grid of times: (later, earlier, lag)."""
        g = self.integrated(dt * np.arange(lags + 2), 2, field)
        return np.concatenate([g[..., 1:2], np.diff(g, 2)], axis=-1)


class Ringing(NamedTuple):
    strength: float = 0.0  # from 0 for one swing or none to 1 for many
    duration: float = 0.0


@lru_cache(maxsize=256)
def ringing(environment: Environment, horizon: float) -> Ringing:
    """How the baths' friction kernel oscillates within the horizon."""
    if not (rate := environment.bandwidth()):
        return Ringing()
    t = np.arange(min(LONGEST_RINGING, int(horizon * rate)) + 3) / rate
    lags = np.minimum(t, horizon)
    friction = np.sum([lineshape(bath, lags[-1], ROUGH).slope(lags).imag for bath in environment.baths], axis=0)
    rising = np.diff(friction) > 0
    turns = np.flatnonzero(rising[1:] != rising[:-1]) + 1
    swings = turns[1:][np.diff(friction[turns]) > AUDIBLE * abs(friction).max()]
    return Ringing(min(1, (len(swings) - 1) / FULL_RINGING), float(t[swings[-1]])) if len(swings) > 1 else Ringing()


@lru_cache(maxsize=256)
def dephasing_rate(environment: Environment, difference: float, horizon: float) -> float:
    """One over the time for which two branches can stay `difference` apart; 0 if that is longer than the horizon."""
    if environment.is_idle():
        return 0.0
    t = np.geomspace(0.01 / environment.bandwidth(), min(horizon, LONGEST_RINGING / environment.bandwidth()), 100)
    if difference**2 * sum(_most_dephasing(bath, t[-1]) for bath in environment.baths) < DEPHASED:
        return 0.0
    exponent = difference**2 * np.sum([dephasing(bath, t) for bath in environment.baths], axis=0)
    return float(1 / t[np.argmax(exponent > DEPHASED)]) if exponent.max() > DEPHASED else 0.0


def _most_dephasing(bath: Bath, t: float) -> float:
    """A bound on Re g = ∫ J coth(ω/2T) (1 − cos ωt)/ω² dω up to the time t, which costs far less than g."""
    frequency, weight = quadrature(bath.density)
    return float(np.sum(weight * bath.thermal_factor(frequency) * np.minimum(t**2 / 2, 2 / frequency**2)))


@dataclass(frozen=True, eq=False)
class Channel:
    """One way in which the system is coupled: an environment, its operator S, and the eigenbasis of S."""

    environment: Environment
    operator: Array
    vectors: Array  # (row, eigenvector)
    index: Array  # (eigenvector,): its place in `environment.values`
    names: tuple[str, ...]  # of its baths
    is_counted: bool  # whether it holds the model's counted bath
    switch: Shape | None = None

    @property
    def exchanges(self) -> bool:
        """Whether its operator is the L of a lead or of a rotating wave. The system's own basis then stands in."""
        return self.environment.bath.rotating_wave

    @property
    def operators(self) -> tuple[Array, ...]:
        """The Hermitian ones through which it acts."""
        return quadratures(self.operator) if self.exchanges else (self.operator,)

    def diagonal(self) -> Array:
        """The operator in its eigenbasis."""
        return np.diag(np.array(self.environment.values)[self.index]) + 0j


def counted_channel(among: Iterable[Channel]) -> Channel:
    """Return the channel of the counted bath, or that of the first of its copies. For a dissipator any will do."""
    return max(among, key=lambda channel: channel.is_counted)


def channels(model: Model, counted: Counted = NOTHING, merge_counted: bool = False) -> list[Channel]:
    """Group the model's baths by their coupling operator and their switch, and by their weight in a count of particles.

    The counted bath is best left alone, since a functional that it shared would follow the stronger bath. The
    channels keep the model's order, so that the joint state is as a rule the same whichever bath is counted.
    """
    groups: dict[Contact, list[Contact]] = {own: [] for own in model.counted_copies if not own.is_a_dissipator}
    for contact in (contact for contact in model.uncounted_contacts if contact.is_active):
        for leader in groups:
            is_alike = np.array_equal(leader.coupling, contact.coupling) and leader.switch == contact.switch
            is_alike &= _kind(leader.bath) == _kind(contact.bath)
            is_alike &= counted.of != "particles" or counted.weight(leader.name) == counted.weight(contact.name)
            if is_alike and (merge_counted or leader.name != model.counted_name):
                groups[leader].append(contact)
                break
        else:
            groups[contact] = []
    groups, names = groups or {model.counted: []}, [contact.name for contact in model.contacts]
    leaders = sorted(groups, key=lambda leader: names.index(leader.name))
    return [_channel(leader, groups[leader], leader.name == model.counted_name) for leader in leaders]


def channels_apart(model: Model) -> list[Channel]:
    """A channel for each contact, so that each can be counted."""
    contacts = model.active_contacts or (model.counted,)
    return [_channel(contact, [], is_counted=True) for contact in contacts]


def _kind(bath: Bath) -> tuple[type, bool]:
    return type(bath), bath.rotating_wave


def _channel(leader: Contact, companions: list[Contact], is_counted: bool) -> Channel:
    values, index, vectors = distinct_eigenvalues(0 * leader.coupling if leader.bath.rotating_wave else leader.coupling)
    # Rounded, so that the same operator in another basis is the same environment.
    rounded = np.round(values / (abs(values).max() or 1), 12) * float(f"{abs(values).max():.12e}")
    environment = Environment(leader.bath, tuple(contact.bath for contact in companions), tuple(rounded + 0.0))
    names = tuple(contact.name for contact in (leader, *companions))
    switch = leader.switch if leader.is_active else None
    return Channel(environment, leader.coupling, vectors, index, names, is_counted, switch)
