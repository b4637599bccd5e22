"""Counting what leads and rotating-wave baths absorb, as a series in v = iu.

The generator is L(v) = Σ vⁿ Lₙ, and only the couplings of the counted reservoirs change. A field for the particles is a
factor on the operators, L → exp(v/2) L and L† → exp(−v/2) L† on the ket. One for the heat changes how the modes are
read.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import factorial

from hpcheat.arrays import Array
from hpcheat.engines.uniform.joint.counting import LEAST_SHARE, MOST_ORDERS, Counting
from hpcheat.engines.uniform.joint.dynamics import Dynamics, link_terms
from hpcheat.engines.uniform.joint.generator import Generator
from hpcheat.engines.uniform.joint.terms import Action, Coefficients, Term
from hpcheat.model.counted import Counted


def counting_for(dynamics: Dynamics, counted: Counted, ends_in_trace: bool = False) -> Counting:
    """A heat for which the modes have no readings of their own is counted as a delay."""
    is_direct = counted.of == "particles" or any(b.exchange and b.exchange.tilts for b in dynamics.space.baths)
    return (ExchangeCounting if is_direct and not counted.is_work else Counting)(dynamics, counted, ends_in_trace)


class ExchangeCounting(Counting):
    def __init__(self, dynamics: Dynamics, counted: Counted, ends_in_trace: bool = False):
        super().__init__(dynamics, counted, ends_in_trace)
        self.is_whole = self.needs_slopes = False
        self.order = cache(self._order)
        if counted.of == "particles":
            self.unit, powers = max(map(abs, counted.reservoirs.values())), np.arange(MOST_ORDERS + 1)
            self.least_sizes = LEAST_SHARE * 0.5**powers / factorial(powers)

    def _order(self, order: int) -> Generator:
        """Lₙ."""
        dynamics, terms = self.dynamics, list[Term]()
        for channel, bath in zip(dynamics.channels, dynamics.space.baths, strict=True):
            name, potential = channel.names[0], channel.environment.bath.chemical_potential
            if not (bath.exchange and self.energy.weight(name)):
                continue
            charge, (first, second) = self.energy.per_particle(name, potential) / self.unit, dynamics.ports[channel]
            tilts = [(bath.ket, bath.exchange.ket), *bath.exchange.tilts[: order * (self.energy.of != "particles")]]
            for of_the_heat, kets in enumerate(tilts):
                n = order - of_the_heat
                factor = (bath.exchange.quantum / self.unit) ** of_the_heat * (charge / 2) ** n / math.factorial(n)
                turned = (1j * second.operator, -1j * first.operator) if n % 2 else (first.operator, second.operator)
                for control, operator, ket in zip((first, second), turned, kets, strict=True) if factor else ():
                    terms += link_terms(control, factor * operator, ket, ket.conj(), is_hermitian=True)
        potentials = {contact.name: contact.bath.chemical_potential for contact in dynamics.model.contacts}
        for jump in (jump for jump in dynamics.jumps if jump.reservoirs and self.energy.weight(jump.reservoirs[0])):
            if charge := self.energy.per_particle(jump.reservoirs[0], potentials[jump.reservoirs[0]]) / self.unit:
                terms.append(jump.term((jump.absorbed * charge) ** order / math.factorial(order)))
        return dynamics.generator.of(terms)

    def whole_at(self, values: Array, slopes: Array | None = None) -> Action:
        coefficients = Coefficients.on_both(values)
        plain = self.dynamics.generator.at(coefficients)

        def action(series: Array) -> Array:
            total = plain(series)
            for order in range(1, series.shape[1]):
                total[:, order:] += self.order(order).at(coefficients)(series[:, :-order])
            return total

        return action

    def last_trace_of_near(self, values: Array, slopes: Array | None, orders: int) -> Action:
        shallow, coefficients = self.shallow(orders)[1], Coefficients.on_both(values)
        assert isinstance(shallow, ExchangeCounting)
        actions = [shallow.order(orders - k).at(coefficients) for k in range(orders)]
        trace = shallow.dynamics.trace
        return lambda lower: np.sum([trace(act(lower[:, k])).real for k, act in enumerate(actions)], axis=0)

    def shallow(self, orders: int) -> tuple[Array, Counting]:
        """Only the states of one quantum reach the trace."""
        if not self._shallow:
            near, space = self.dynamics.space.within_reach([], 0)
            self._shallow[0] = near, ExchangeCounting(replace(self.dynamics, space=space), self.energy)
        return self._shallow[0]

    def switched(self, series: Array, before: Array, after: Array) -> Array:
        return series
