"""Counting the quanta of a reservoir one by one, as a series in v = iu.

The generator is L(v) = Σ vⁿ Lₙ, and only the couplings of the counted reservoirs change. A field for the particles is a
factor on the operators, L → exp(v/2) L and L† → exp(−v/2) L† on the ket. One for the heat changes how the modes are
read, and so does one for the particles of leads that share their modes.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import factorial

from hpcheat.arrays import Array
from hpcheat.engines.influence import Channel
from hpcheat.engines.uniform.bath.functional import Reading
from hpcheat.engines.uniform.joint.counting import LEAST_SHARE, MOST_ORDERS, Counting
from hpcheat.engines.uniform.joint.dynamics import Dynamics, link_terms
from hpcheat.engines.uniform.joint.generator import Generator
from hpcheat.engines.uniform.joint.space import JointBath
from hpcheat.engines.uniform.joint.terms import Action, Coefficients, Jump, Term
from hpcheat.model.counted import Counted


def counting_for(dynamics: Dynamics, counted: Counted, ends_in_trace: bool = False) -> Counting:
    """A heat for which the modes have no readings of their own is counted as a delay."""
    baths = zip(dynamics.channels, dynamics.space.baths, strict=True)
    is_read = any(bath.readings and any(map(counted.involves, channel.names)) for channel, bath in baths)
    is_direct = is_read or counted.of == "particles" or counted.charges
    return (DirectCounting if is_direct and not counted.is_work else Counting)(dynamics, counted, ends_in_trace)


class DirectCounting(Counting):
    _spare_potential = 0.0

    def __init__(self, dynamics: Dynamics, counted: Counted, ends_in_trace: bool = False):
        super().__init__(dynamics, counted, ends_in_trace)
        self.is_whole = self.needs_slopes = self.may_be_assembled = False
        self.order = cache(self._order)
        if counted.of == "particles":
            self.unit, powers = max(map(abs, counted.reservoirs.values())), np.arange(MOST_ORDERS + 1)
            self.least_sizes = LEAST_SHARE * 0.5**powers / factorial(powers)

    def _order(self, order: int) -> Generator:
        """Lₙ."""
        dynamics, terms = self.dynamics, list[Term]()
        for channel, bath in zip(dynamics.channels, dynamics.space.baths, strict=True):
            terms += self._of_the_modes(channel, bath, order)
        for jump in dynamics.jumps:
            if charge := self.charge_of(jump):
                terms.append(jump.term(charge**order / math.factorial(order)))
        return dynamics.generator.of(terms)

    def _of_the_modes(self, channel: Channel, bath: JointBath, order: int) -> Iterator[Term]:
        ports, phase = self.dynamics.ports[channel], self._phase(channel, bath)
        plain = {Reading(0, 0): tuple(ket for ket, _ in bath.links)}
        for reading, kets in (plain | bath.readings).items():
            name, potential = (
                channel.names[reading.reservoir],
                channel.environment.baths[reading.reservoir].chemical_potential,
            )
            if (turns := order - reading.heat - reading.particles) < 0:
                continue
            factor = (self.energy.per_heat(name) * bath.quantum / self.unit) ** reading.heat
            factor *= (self.energy.per_particle(name, potential) / self.unit) ** reading.particles
            if not (factor := factor * (phase / 2) ** turns / math.factorial(turns)):
                continue
            operators = (1j * ports[1].operator, -1j * ports[0].operator) if turns % 2 else [p.operator for p in ports]
            for control, operator, ket in zip(ports, operators, kets, strict=True):
                yield from link_terms(control, factor * operator, ket, ket.conj(), is_hermitian=True)

    def _phase(self, channel: Channel, bath: JointBath) -> float:
        """The power of exp(v) that each particle brings, unless the modes have readings for the particles."""
        if not channel.exchanges or any(reading.particles for reading in bath.readings):
            return 0.0
        sharing = zip(channel.names, channel.environment.baths, strict=True)
        charges = {self.energy.per_particle(name, bath.chemical_potential) for name, bath in sharing}
        if len(charges) > 1:
            raise ValueError(f"{' and '.join(channel.names)} share their modes, but their particles count differently")
        return charges.pop() / self.unit

    def charge_of(self, jump: Jump) -> float:
        """The power of exp(v) that the jump brings."""
        baths = zip(self.dynamics.channels, self.dynamics.space.baths, strict=True)
        return next((jump.absorbed * self._phase(*pair) for pair in baths if pair[0].names == jump.reservoirs), 0.0)

    def whole_at(self, values: Array, slopes: Array | None = None) -> Action:
        coefficients = Coefficients.on_both(values)
        plain = self.dynamics.generator.at(coefficients)

        def action(series: Array) -> Array:
            total = plain(series)
            for order in range(1, series.shape[1]):
                total[:, order:] += self.order(order).at(coefficients)(series[:, :-order])
            return total

        return action

    def source(self, values: Array, slopes: Array | None, lower: Array) -> Array:
        coefficients, orders = Coefficients.on_both(values), lower.shape[1]
        return np.sum(
            [self.order(orders - k).at(coefficients)(lower[:, k : k + 1])[:, 0] for k in range(orders)], axis=0
        )

    def last_trace_of_near(self, values: Array, slopes: Array | None, orders: int) -> Action:
        shallow, coefficients = self.shallow(orders)[1], Coefficients.on_both(values)
        assert isinstance(shallow, DirectCounting)
        actions = [shallow.order(orders - k).at(coefficients) for k in range(orders)]
        trace = shallow.dynamics.trace
        return lambda lower: np.sum([trace(act(lower[:, k])).real for k, act in enumerate(actions)], axis=0)

    def shallow(self, orders: int) -> tuple[Array, Counting]:
        """Only the states of one quantum reach the trace."""
        if not self._shallow:
            near, space = self.dynamics.space.within_reach([], 0)
            self._shallow[0] = near, DirectCounting(replace(self.dynamics, space=space), self.energy)
        return self._shallow[0]

    def switched(self, series: Array, before: Array, after: Array) -> Array:
        return series
