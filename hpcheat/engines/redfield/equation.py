"""The Bloch-Redfield equation, which is not secular:

    dρ/dt = −i[H, ρ] + Σ (Λ ρ S + S ρ Λ† − S Λ ρ − ρ Λ† S),        Λ_ab = ½ γ(E_b − E_a) S_ab.

The sum is over the baths, S includes the switch, and the E are the levels of H(t). To count a bath's heat, its γ(ω) is
multiplied by exp(iuω) in the first two terms. To count the work, the equation is that of exp(iuH/2) ρ exp(iuH/2), which
changes only while H does. A lead or a rotating wave has two such sets of terms, with L and with L† in Λ, and their
adjoints in place of S. With the Lamb shift, ½γ gains i times the integrals of `model.principal_values`.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.counting import Counting
from hpcheat.engines.algebra.equation import Equation
from hpcheat.engines.algebra.functional import Functional
from hpcheat.engines.algebra.hermitian import adjoint
from hpcheat.engines.algebra.operators import Instantaneous, Operator, on_one_clock
from hpcheat.engines.algebra.series import Order, Series, factorial
from hpcheat.engines.algebra.terms import CLOCK, Instant
from hpcheat.engines.influence import Channel
from hpcheat.engines.redfield.rates import exchange_rates, rate
from hpcheat.model.counted import NOTHING, Counted
from hpcheat.model.principal_values import shifts
from hpcheat.model.system import Model


class Process(NamedTuple):
    """One way in which a reservoir makes the system jump. The arrays are for each element in the eigenbasis of H."""

    channel: Channel
    operator: Array  # with its switch
    half_rates: Array
    released: Array  # the energy that the system loses
    absorbed: int  # the particles that the reservoir takes

    def amount(self, count: Counted) -> Array:
        """Return what the jump adds to a count."""
        name, potential = self.channel.names[0], self.channel.environment.bath.chemical_potential
        heat = self.released - self.absorbed * potential
        return count.per_heat(name) * heat + self.absorbed * count.per_particle(name, potential)


class BuiltIn(NamedTuple):
    """The counting fields that are a part of the equation, for χ at a given u or for θ at a given s."""

    field: complex = 0.0  # u, or −i for real fields
    counted: Counted = NOTHING  # what that field counts
    work_field: float = 0.0  # with it, χ = Tr exp(iuH) X, and X starts as exp(−iuH) ρ


class Levels:
    """H at some values of the controls, diagonalised. The values may have a leading axis."""

    def __init__(self, equation: RedfieldEquation, values: Array):
        self.equation, self.values = equation, values
        self.energies, self.vectors = np.linalg.eigh(equation.hamiltonian(values))
        self.released = self.energies[..., None, :] - self.energies[..., :, None]  # E_b − E_a

    def filtered(self, operator: Array, factors: Array) -> Array:
        """Multiply each element that an operator has in the eigenbasis by a factor."""
        return self.vectors @ (adjoint(self.vectors) @ operator @ self.vectors * factors) @ adjoint(self.vectors)

    def phases(self, field: float) -> Array:
        """Return exp(iuH)."""
        return (self.vectors * np.exp(1j * field * self.energies)[..., None, :]) @ adjoint(self.vectors)

    @cached_property
    def processes(self) -> list[Process]:
        every = []
        for reservoir in self.equation.reservoirs:
            channel = reservoir.channel
            operator = self.values[..., reservoir.switch.control, None, None] * channel.operator
            ways = ((operator, 1), (adjoint(operator), -1)) if channel.exchanges else ((operator, 0),)
            for (jump, absorbed), rates in zip(ways, self.equation.half_rates(channel, self.released), strict=True):
                every.append(Process(channel, jump, rates, self.released, absorbed))
        return every


class RedfieldEquation(Equation):
    """Its reservoirs have no state but the thermal one. What they do is not linear in the controls."""

    def __init__(
        self, model: Model, channels: list[Channel], built_in: BuiltIn, phases: Mapping[str, complex], has_shifts: bool
    ):
        super().__init__(model, {channel: Functional.empty(channel.exchanges) for channel in channels}, phases)
        self.built_in, self.is_real = built_in, not (built_in.field.real or built_in.work_field)
        self.has_shifts = has_shifts

    def half_rates(self, channel: Channel, released: Array) -> Array:
        """Return ½ γ, with a first axis for the channel's processes."""
        baths = channel.environment.baths
        halves = (
            np.sum([exchange_rates(b, released) if channel.exchanges else [rate(b, released)] for b in baths], 0) / 2
        )
        if not self.has_shifts:
            return halves
        both = np.sum([shifts(bath, released) for bath in baths], axis=0)
        return halves + 1j * (both if channel.exchanges else both.sum(axis=0))

    @cached_property
    def generator(self) -> Operator:
        return on_one_clock(self.terms, self.is_real) + Operator.of(Instantaneous(self._dissipator, self.is_real))

    def _dissipator(self, instant: Instant) -> list[tuple[Array, Array]]:
        clock, (field, counted, work_field) = instant.table[..., CLOCK, None], self.built_in
        levels, one = Levels(self, instant.controls() / clock), np.eye(self.model.dimension)
        sandwiches, decay = list[tuple[Array, Array]](), 0 * one
        for process in levels.processes:
            coupling, rates = process.operator, process.half_rates * clock[..., None]
            emits = returns = levels.filtered(coupling, rates)
            decay = decay + adjoint(coupling) @ emits
            if field:
                phases = np.exp(1j * field * process.amount(counted))
                emits, returns = (levels.filtered(coupling, rates * turn) for turn in (phases, phases.conj()))
            sandwiches += [(emits, adjoint(coupling)), (coupling, adjoint(returns))]
        sandwiches += [(-decay, one), (one, -adjoint(decay))]
        if not work_field:
            return sandwiches
        forth = levels.phases(work_field / 2)
        return [(adjoint(forth) @ left @ forth, forth @ right @ adjoint(forth)) for left, right in sandwiches]

    def instant_kernels(self, energies: Array) -> Array:
        pairs = []
        for channel in self.functionals:
            halves = self.half_rates(channel, energies - energies[:, None])
            shares = np.array([[1, 1j, -1j, 1], [1, -1j, 1j, 1]]) / 4 if channel.exchanges else np.ones((1, 1))
            pairs.append(np.tensordot(shares.T, halves, 1))  # for each later and earlier quadrature of L
        rates = np.concatenate(pairs)
        of_the_ket = np.stack([-rates, rates.conj().swapaxes(1, 2)], axis=1)
        return np.stack([of_the_ket, -of_the_ket], axis=1)[:, :, :, None]


class RedfieldCounting(Counting):
    """Each jump has the weight exp(Σ v × what it adds). The work is counted as in any equation."""

    equation: RedfieldEquation

    def is_counted_by_quanta(self, count: Counted) -> bool:
        return not count.system

    def of_the_quanta(self) -> Series:
        orders = (
            order
            for order in self.orders.kept[1:]
            if not any(n and self.parts[c].quanta is NOTHING for n, c in zip(order, self.counts, strict=True))
        )
        jumps = {order: Operator.of(Instantaneous(partial(self._jumps, order))) for order in orders}
        return super().of_the_quanta() + Series(self.orders, jumps)

    def _jumps(self, order: Order, instant: Instant) -> list[tuple[Array, Array]]:
        """The mirror image of each term on the bra doubles its real part."""
        levels, built_in, sandwiches = Levels(self.equation, instant.controls()), self.equation.built_in, []
        for process in (own for own in levels.processes if own.half_rates.any()):
            weight = np.exp(-built_in.field.imag * process.amount(built_in.counted)) / factorial(order)
            for count, unit, power in zip(self.counts, self.units, order, strict=True):
                weight = weight * (process.amount(self.parts[count].quanta) / unit) ** power
            if weight.any():
                sandwiches.append(
                    (2 * levels.filtered(process.operator, process.half_rates * weight), adjoint(process.operator))
                )
        return sandwiches
