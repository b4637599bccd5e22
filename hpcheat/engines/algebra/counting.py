"""Counting, as one map from the generator L to its Taylor series L(v) in the fields v = iu of any counts.

Each count is taken by its `quanta` or as a `delay`, and the work beside a dissipator in `Parts` of both. The quanta
come first, and the delays then act on their terms as on any others. So that the orders are of like size in any unit,
each v is measured in one over a typical amount of its count.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.delay import Delay, delayed, parted
from hpcheat.engines.algebra.equation import Equation
from hpcheat.engines.algebra.operators import Operator, on_one_clock, summed
from hpcheat.engines.algebra.quanta import tilted_terms
from hpcheat.engines.algebra.series import Order, Orders, Series, factorial
from hpcheat.engines.algebra.terms import Instant, Term
from hpcheat.model.counted import NOTHING, SYSTEM_ENERGY, Counted
from hpcheat.model.register import Event
from hpcheat.model.system import Model

# An order may pass through zero, so its error is never measured against less than this share of what a sudden change
# would give. A smaller share costs steps at the start, and a larger one accuracy where little is exchanged.
LEAST_SHARE = 0.1
STRONG_PULSE = 10.0  # a drive that is this many times the lasting energies is a pulse, whose work all but cancels
# A variance below this share of the square of the system's energies would be lost in the rounding of those.
FAINT = 1e-10

Insertion = list[tuple[Series, Instant]]  # series of operators that act in turn, and take no time


class Parts(NamedTuple):
    """A count as the sum of what is taken by its quanta, what is a delay, and any measurement of the system's H."""

    quanta: Counted = NOTHING
    delayed: Counted | None = None
    measures_the_system: bool = False


def is_faint(model: Model) -> bool:
    """Whether the variance of the heat after a sudden coupling is below FAINT. A slow bath takes only small quanta."""
    splitting, counted = model.energy_range(0.0), model.counted
    return (counted.noise_amplitude() * min(splitting, counted.bath.bandwidth())) ** 2 < FAINT * splitting**4


class Counting:
    """Without any count, this is the plain equation."""

    def __init__(self, equation: Equation, counts: Sequence[Counted] = (), orders: Orders | None = None):
        self.equation, self.counts, self.orders = equation, counts, orders or Orders.up_to(0, len(counts))
        self.parts = {count: self._parts_of(count) for count in counts}
        self.has_work = any(parts.delayed and parts.delayed.is_work for parts in self.parts.values())  # as one delay
        self._operations = dict[Event, Series]()
        self.varies = equation.varies  # the controls whose slopes the generator has terms for

    def with_varying(self, controls: Array) -> Counting:
        """Return the same counting, for a solver that also moves these controls though they have no shape."""
        counting = type(self)(self.equation, self.counts, self.orders)
        counting.varies = self.varies | controls
        return counting

    @cached_property
    def units(self) -> list[float]:
        return [self._unit(count) for count in self.counts]

    def _unit(self, count: Counted) -> float:
        if count.of == "particles":
            return max(map(abs, count.reservoirs.values()), default=0.0) or 1.0
        model, energy = self.equation.model, self._largest_jump(count)
        if not energy or any(count.involves(contact.name) for contact in model.active_contacts):
            energy = max(energy, model.typical_energy())
        return 2.0 ** round(math.log2(energy))  # a power of two adds no rounding

    def _largest_jump(self, count: Counted) -> float:
        return max((abs(own.per_jump(count)) for own in self.equation.model.dissipators), default=0.0)

    def _parts_of(self, count: Counted) -> Parts:
        if count is SYSTEM_ENERGY:
            return Parts(measures_the_system=True)
        if not (count.is_work and self.equation.model.jumps):
            return Parts(count) if self.is_counted_by_quanta(count) else Parts(delayed=count)
        by_quanta = {name: 1.0 for name in count.reservoirs if self.is_counted_by_quanta(Counted({name: 1.0}))}
        others = {own.name: 1.0 for own in self.equation.model.active_contacts if own.name not in by_quanta}
        return Parts(Counted(by_quanta, of="energy"), Counted(others, of="energy") if others else None, True)

    def field(self, amount: Callable[[Counted], float]) -> Series:
        """Return Σ v × amount, for something that adds this amount to each count."""
        amounts = (amount(count) / unit for count, unit in zip(self.counts, self.units, strict=True))
        return Series(self.orders, {self.orders.of_fields(a): share for a, share in enumerate(amounts) if share})

    def _field_of(self, own: Counted) -> Series:
        return self.field(lambda count: 1.0 if count is own else 0.0)

    # The generator

    @cached_property
    def generator(self) -> Series:
        """L(v) − L, whose coefficients are real operators."""
        return self.of_the_quanta() + delayed(self.equation, self.delays, self.orders, self._quanta_field, self.varies)

    def of_the_quanta(self) -> Series:
        return self.terms.without_constant().mapped(on_one_clock)

    def is_counted_by_quanta(self, count: Counted) -> bool:
        """A heat for which the modes have no readings of their own is counted as a delay instead."""
        is_read = any(own.readings and any(map(count.involves, own.names)) for own in self.equation.reservoirs)
        has_jumps = any(count.involves(own.name) for own in self.equation.model.dissipators)
        return not count.system and (is_read or has_jumps or count.of == "particles" or bool(count.charges))

    def _quanta_field(self, amount: Callable[[Counted], float]) -> Series:
        return self.field(lambda count: amount(self.parts[count].quanta))

    @cached_property
    def terms(self) -> Series:
        """The lists of L's terms at each order, once the quanta are counted."""
        terms = {self.orders.zero: self.equation.terms}
        for order, term in tilted_terms(self.equation, self._quanta_field):
            terms.setdefault(order, []).append(term)
        return Series(self.orders, terms)

    @cached_property
    def delays(self) -> list[Delay]:
        """A lone bath's heat is all that the system and its coupling lose. Without a drive, G is then best all of L.

        But a faint heat would then be the small difference of the system's large energies.
        """
        model = self.equation.model
        is_lone = len(self.counts) == 1 and not (model.has_uncounted_losses or model.shapes or model.jumps)
        is_lone = is_lone and model.conserves_fermions and not is_faint(model)
        return [
            Delay(self.equation, energy, self._field_of(count), self.terms, is_whole=energy.is_work or is_lone)
            for count, (_, energy, _) in self.parts.items()
            if energy
        ]

    # Sudden changes, and the two measurements

    @cached_property
    def felt_controls(self) -> Array:
        """The controls whose sudden change is counted."""
        return np.any([np.zeros_like(self.equation.varies), *(delay.controls for delay in self.delays)], axis=0)

    @cached_property
    def decoupled_controls(self) -> Array:
        """The controls that are 0 during a measurement. In the equilibrium of the whole, nothing is decoupled."""
        if self.equation.model.in_equilibrium:
            return np.zeros_like(self.equation.varies)
        return self.felt_controls & self.equation.is_coupling if self.has_work else self.felt_controls

    @cached_property
    def _parted(self) -> Series:
        """Σ u G, with each branch on its own clock."""
        return sum((delay.u * delay.own_terms.mapped(summed) for delay in self.delays), Series(self.orders))

    def sudden(self, before: Array, after: Array, clock: Array | float = 1.0) -> Insertion:
        """The two branches meet a sudden change of the controls u apart."""
        outside = (self._parted * -0.5).exp()
        return [
            (outside, Instant.of(before, clock=clock)),
            (self._parted.exp(), Instant.of(before, after, clock=clock)),
            (outside, Instant.of(after, clock=clock)),
        ]

    def operation(self, event: Event, values: Array) -> Insertion:
        """The two branches meet an operation u apart too."""
        if event not in self._operations:
            series = Series.constant(self.orders, self.equation.operation(event))
            for kick in self.equation.kicks_of(event):
                moved = [delay for delay in self.delays if delay.is_whole or delay.is_moved_by(kick.operator)]
                series += parted(self.equation, kick, moved, self.orders)
            self._operations[event] = series
        return [(self._operations[event], Instant.of(values))]

    @cached_property
    def _system_field(self) -> Series:
        return self.field(lambda count: 1.0 if self.parts[count].measures_the_system else 0.0)

    def energy_measurement(self, field: Series, values: Array, clock: Array | float) -> Insertion:
        """Return X → exp(vH/2) X exp(vH/2). The mean at the start is taken off H, as it would only add rounding."""
        equation = self.equation
        offset = np.trace(equation.hamiltonian(equation.values(0.0)) @ equation.model.initial_state).real
        return [((field * (self._system_energy + -offset)).exp(), Instant.of(values, clock=clock))]

    @cached_property
    def _system_energy(self) -> Operator:
        return on_one_clock(self.equation.energy_terms)

    def opening(self, values: Array) -> Insertion:
        """Return the first measurement. The controls are then switched on from their values in it."""
        return self.energy_measurement(self._system_field * -1, values, 1.0) if self._system_field.coefficients else []

    def closing(self, values: Array, clock: Array | float = 1.0) -> Insertion:
        """Return the second measurement, for a run that ends where the controls have these values."""
        steps = self.sudden(values, values * ~self.decoupled_controls, clock) if self.decoupled_controls.any() else []
        if self._system_field.coefficients:
            steps += self.energy_measurement(self._system_field, values, clock)
        if (given := self.equation.model.register.given) is not None:
            projected = on_one_clock([Term(given, given)])
            steps.append((Series.constant(self.orders, projected), Instant.of(values, clock=clock)))
        return steps

    # What the orders mean

    def cumulants(self, logarithm: Series) -> dict[Order, Array]:
        """Return the cumulants from the series of ln χ, or their rates from that of its growth rate."""
        return {
            order: factorial(order) * math.prod(map(pow, self.units, order)) * np.real(logarithm[order])
            for order in self.orders.kept[1:]
        }

    def least_size(self, order: Order) -> float:
        """Return the size, beside a state of the size 1, below which this order's error counts as absolute."""
        return LEAST_SHARE * math.prod(map(pow, self._sudden_amounts, order)) / factorial(order)

    @cached_property
    def _sudden_amounts(self) -> list[float]:
        model = self.equation.model
        driven = min(
            sum(abs(drive.operator).max() * drive.shape.height() for drive in model.drives), self._strong_pulse
        )

        def amount(count: Counted, unit: float) -> float:
            if count.of == "particles":
                return 0.5
            involved = [contact for contact in model.contacts if count.involves(contact.name)] or model.contacts
            noise = max(self._largest_jump(count), *(contact.noise_amplitude() for contact in involved))
            return (noise + driven if count.system else noise) / unit / 2

        return list(map(amount, self.counts, self.units))

    @cached_property
    def _strong_pulse(self) -> float:
        model = self.equation.model
        return STRONG_PULSE * max(model.typical_energy(), model.energy_range(model.period() or 0.0))

    def cancellation(self, values: Array) -> float:
        """Return the factor by which the work's highest order within a pulse of these values exceeds its last value."""
        sizes = abs(self.equation.hamiltonians[1:]).max(axis=(1, 2), initial=0)
        height = abs(values[:, 1 : 1 + len(sizes)]).max(axis=0) @ sizes
        return max(1.0, float(height) / self._strong_pulse) ** self.orders.degree if self.has_work else 1.0
