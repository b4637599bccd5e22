"""The Bloch-Redfield equation, which is not secular and has no Lamb shift:

    dρ/dt = −i[H, ρ] + Σ (Λ ρ S + S ρ Λ† − S Λ ρ − ρ Λ† S),        Λ_ab = ½ γ(E_b − E_a) S_ab.

The sum is over the baths, S includes the switch, and the E are the levels of H(t). To count a bath's heat, its γ(ω) is
multiplied by exp(iuω) in the first two terms. To count the work, the equation is that of exp(iuH/2) ρ exp(iuH/2), which
changes only while H does. A lead or a rotating wave has two such sets of terms, with L and with L† in Λ, and their
adjoints in place of S.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array
from hpcheat.engines.influence import Channel
from hpcheat.engines.redfield.rates import exchange_rates, rate
from hpcheat.engines.uniform.joint.counting import Counting, exponential
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.generator import Generator
from hpcheat.engines.uniform.joint.hermitian import adjoint, from_real, to_real
from hpcheat.engines.uniform.joint.terms import Action, Coefficients
from hpcheat.model.counted import NOTHING, Counted


class Process(NamedTuple):
    """One way in which a bath makes the system jump. The last two are for each element in the eigenbasis of H."""

    operator: Array  # with its switch
    half_rates: Array
    counted: Array  # what the jump adds to the count


class Levels:
    """H at some values of the controls, diagonalised. The values may have a leading axis."""

    def __init__(self, dynamics: Dynamics, values: Array):
        self.dynamics, self.values = dynamics, values
        self.energies, self.vectors = np.linalg.eigh(dynamics.hamiltonian(values))
        self.released = self.energies[..., None, :] - self.energies[..., :, None]  # E_b − E_a

    def filtered(self, operator: Array, factors: Array) -> Array:
        """The operator with each of its elements in the eigenbasis multiplied by a factor."""
        return self.vectors @ (adjoint(self.vectors) @ operator @ self.vectors * factors) @ adjoint(self.vectors)

    def phases(self, field: float) -> Array:
        """exp(iuH)."""
        return (self.vectors * np.exp(1j * field * self.energies)[..., None, :]) @ adjoint(self.vectors)

    def processes(self, channel: Channel, counted: Counted) -> list[Process]:
        dynamics, bath, name = self.dynamics, channel.environment.bath, channel.names[0]
        switch = self.values[..., dynamics.controls.index(dynamics.ports[channel][0]), None, None]
        operator, rates = switch * dynamics.rotated(channel.operator), half_rates(channel, self.released)
        of_the_energy = counted.per_heat(name)
        if not channel.exchanges:
            return [Process(operator, rates[0], of_the_energy * self.released)]
        each = counted.per_particle(name, bath.chemical_potential) - of_the_energy * bath.chemical_potential
        pairs = zip((operator, adjoint(operator)), rates, (each, -each), strict=True)
        return [Process(own, half, of_the_energy * self.released + shift) for own, half, shift in pairs]


def half_rates(channel: Channel, released: Array) -> Array:
    """½ γ, with a first axis for the channel's processes."""
    baths = channel.environment.baths
    return np.sum([exchange_rates(b, released) if channel.exchanges else [rate(b, released)] for b in baths], 0) / 2


@dataclass(frozen=True, eq=False, kw_only=True)
class RedfieldGenerator(Generator):
    """Its `terms` are H and the Lindblad terms. The baths' part is not linear in the controls, and is added here."""

    dynamics: RedfieldDynamics
    is_linear = False

    def at(self, coefficients: Coefficients) -> Action:
        key = coefficients.ket.shape, coefficients.table().tobytes()
        if key not in self._whole:
            self._whole.clear()
            own, baths = super().at(coefficients), self._dissipator(coefficients)
            self._whole[key] = lambda x: own(x) + baths(x)
        return self._whole[key]

    def on_real_forms(self, coefficients: Coefficients) -> Action:
        action = self.at(coefficients)
        return lambda x: to_real(action(from_real(x)))

    def matrix(self, coefficients: Coefficients, basis: Array, is_real: bool) -> sparse.csr_matrix:
        images = self.at(coefficients)(basis.conj().reshape(1, -1, self.levels, self.levels))
        whole = basis @ images.reshape(len(basis), -1).T
        return sparse.csr_matrix(whole.real if is_real else whole)

    @cached_property
    def _whole(self) -> dict[object, Action]:
        return {}

    def _dissipator(self, coefficients: Coefficients) -> Action:
        dynamics, clock = self.dynamics, np.asarray(coefficients.clock)[..., None]
        levels, sandwiches, decay = Levels(dynamics, coefficients.ket / clock), list[tuple[Array, Array]](), 0j
        for process in (own for channel in dynamics.channels for own in levels.processes(channel, dynamics.tilted)):
            coupling, rates = process.operator, process.half_rates * clock[..., None]
            emits = returns = levels.filtered(coupling, rates)
            decay = decay + adjoint(coupling) @ emits
            if dynamics.heat_field:
                phases = np.exp(1j * dynamics.heat_field * process.counted)
                emits, returns = (levels.filtered(coupling, rates * turn) for turn in (phases, phases.conj()))
            sandwiches += [(emits, adjoint(coupling)), (coupling, adjoint(returns))]
        sides = np.asarray(decay), adjoint(np.asarray(decay))

        def plain(x: Array) -> Array:
            return sum((left @ x @ right for left, right in sandwiches), -sides[0] @ x - x @ sides[1])

        if not dynamics.work_field:
            return plain
        forth = levels.phases(dynamics.work_field / 2)
        return lambda x: adjoint(forth) @ plain(forth @ x @ forth) @ adjoint(forth)


@dataclass(frozen=True, eq=False)
class RedfieldDynamics(Dynamics):
    """Its baths have no state but the thermal one. A counting field may be built in, for χ at a given u."""

    heat_field: complex = 0.0  # u, or −i for real fields
    work_field: float = 0.0  # with it, χ = Tr exp(iuH) X, and X starts as exp(−iuH) ρ
    tilted: Counted = NOTHING  # what the first of those fields counts

    @cached_property
    def generator(self) -> Generator:
        return RedfieldGenerator(tuple(self.system_terms()), self.controls, 1, self.model.dimension, dynamics=self)

    def instant_kernels(self, values: Array, energies: Array) -> Array:
        pairs = []
        for channel in self.channels:
            own = half_rates(channel, energies - energies[:, None])
            shares = np.array([[1, 1j, -1j, 1], [1, -1j, 1j, 1]]) / 4 if channel.exchanges else np.ones((1, 1))
            pairs.append(np.tensordot(shares.T, own, 1))  # for each later and earlier quadrature of L
        rates = np.concatenate(pairs)
        of_the_ket = np.stack([-rates, rates.conj().swapaxes(1, 2)], axis=1)
        return np.stack([of_the_ket, -of_the_ket], axis=1)[:, :, :, None]


class RedfieldCounting(Counting):
    """The same equation as a series in v = iu."""

    _spare_potential = 0.0

    def __init__(self, dynamics: Dynamics, counted: Counted, ends_in_trace: bool = False):
        super().__init__(dynamics, counted, ends_in_trace)
        self.is_whole, self.needs_slopes = self.is_work, self.is_work and bool(dynamics.drives)

    def whole_at(self, values: Array, slopes: Array | None = None) -> Action:
        dynamics, plain = self.dynamics, self.dynamics.generator.at(Coefficients.on_both(values))
        if self.is_work and slopes is None:
            return plain
        levels = Levels(dynamics, values)

        def tilted(channel: Channel) -> Iterator[Process]:
            """With any real field that is built in."""
            assert isinstance(dynamics, RedfieldDynamics)
            for own, built_in in zip(
                *(levels.processes(channel, c) for c in (self.energy, dynamics.tilted)), strict=True
            ):
                yield own._replace(half_rates=own.half_rates * np.exp(-dynamics.heat_field.imag * built_in.counted))

        def of_order(power: int) -> list[tuple[Array, Array]]:
            """The operators on the left and on the right in each of the ket's terms of this order."""
            scale = 1 / (math.factorial(power) * self.unit**power)
            if slopes is not None and self.is_work:
                change = levels.filtered(dynamics.hamiltonian(slopes), (-levels.released / 2) ** (power - 1))
                return [(scale * change / 2, np.eye(dynamics.model.dimension))]
            counted = (c for c in dynamics.channels if self.energy.involves(c.names[0]))
            each = (own for channel in counted for own in tilted(channel))
            return [(levels.filtered(s, scale * rates * count**power), adjoint(s)) for s, rates, count in each]

        def action(series: Array) -> Array:
            of_the_ket = np.zeros_like(series)
            for power in range(1, series.shape[1]):
                for left, right in of_order(power):
                    of_the_ket[:, power:] += left @ series[:, :-power] @ right
            return plain(series) + of_the_ket + adjoint(of_the_ket)

        return action

    def last_trace(self, values: Array, slopes: Array | None, orders: int) -> Action:
        action = self.whole_at(values, slopes)
        return lambda lower: self.dynamics.trace(action(np.concatenate([lower, 0 * lower[:, :1]], axis=1))[:, -1]).real

    def switched(self, series: Array, before: Array, after: Array) -> Array:
        if self.is_work:
            for values, sign in ((before, -1), (after, 1)):
                energy = self.dynamics.hamiltonian(values) / (2 * self.unit)
                series = exponential(lambda x, h=energy: h @ x + x @ h, series, sign)  # type: ignore[misc]
        return series
