"""The heat of one reservoir among several counts, to second order in its field. `counting` derives the delay."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.uniform.joint.counting import ROUNDING, between_moves, chemical_terms
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.generator import Generator
from hpcheat.engines.uniform.joint.terms import Branch, Coefficients

UNMOVED = 100 * ROUNDING  # what two changes of basis leave of an operator that commutes with S


class Delay:
    """The ket's part of the first order is (u/2) M, with M = [A, G] − dG/dt.

    G holds the reservoir's own terms, A are all others that move the ket, and the derivative is that of G's terms on
    the ket. For a lead, the frequencies in G and the system's levels in A are measured from its chemical potential.
    """

    def __init__(self, dynamics: Dynamics, name: str):
        self.dynamics, self.name, generator = dynamics, name, dynamics.generator
        self.channels = [channel for channel in dynamics.channels if name in channel.names]
        self.jumps = [jump for jump in dynamics.jumps if name in jump.reservoirs]  # of a wide band
        of_the_system, of_the_lead = chemical_terms(dynamics, name)
        self.own = generator.of([*(term for term in generator.terms if name in term.reservoirs), *of_the_lead])
        self.changing = self.own.only(lambda term: term.branch is Branch.KET and term.control and term.control.shape)
        others = (term for term in (*generator.terms, *of_the_system) if term.branch is Branch.KET and not term.is_jump)
        moves = (replace(term, left=self.moving(term.left)) for term in others if name not in term.reservoirs)
        self.moves = generator.of([term for term in moves if np.any(term.left)])
        self._changes: dict[Generator, tuple[Generator, Generator]] = {}

    def moving(self, operator: Array | None) -> Array:
        """The part of an operator that changes the value of S. With several S, or an L, that is all of it."""
        assert operator is not None
        if len(self.channels) > 1 or self.channels[0].exchanges:
            return operator
        vectors, index = self.dynamics.frame.conj().T @ self.channels[0].vectors, self.channels[0].index
        moving = vectors @ (vectors.conj().T @ operator @ vectors * (index[:, None] != index)) @ vectors.conj().T
        return moving * (abs(moving) > UNMOVED * abs(operator).max())

    def first_order(self, values: Array, slopes: Array | None, x: Array, delayed: Array) -> Array:
        """M x, where `delayed` is G x."""
        both = Coefficients.on_both(values)
        moves = self.moves.at(both)
        total = moves(delayed) - self.own.at(both)(moves(x))
        return total - self.changing.at(_of_slopes(slopes))(x) if slopes is not None and self.changing.terms else total

    def form(self, values: Array, slopes: Array | None, trace: Array) -> Array:
        """The linear form Tr M, from that of the trace. G conserves the trace, so only one product is left."""
        both, (own, moves, changing) = Coefficients.on_both(values), self._transposed
        total = own.at(both)(moves.at(both)(trace))
        return total - changing.at(_of_slopes(slopes))(trace) if slopes is not None and changing.terms else total

    def varied(self, change: Generator, values: Array, x: Array, delayed: Array) -> Array:
        """A state with the trace of what M x gains if the generator gains the `change`, apart from its jumps."""
        both, (kets, own) = Coefficients.on_both(values), self._split(change)
        if not own.terms:
            return kets.at(both)(delayed)
        return kets.at(both)(delayed) + self.moves.at(both)(own.at(both)(x)) - own.at(both)(self.moves.at(both)(x))

    def own_part(self, change: Generator) -> Generator:
        """The terms of a change that belong to G."""
        return self._split(change)[1]

    def _split(self, change: Generator) -> tuple[Generator, Generator]:
        if change not in self._changes:
            kets = change.only(lambda term: term.branch is Branch.KET and not term.is_jump)
            self._changes[change] = (
                kets.only(lambda term: self.name not in term.reservoirs),
                change.only(lambda term: self.name in term.reservoirs),
            )
        return self._changes[change]

    def between_moves(self, values: Array, x: Array) -> Array:
        return between_moves(self.dynamics, self.of_the_system.at(Coefficients.on_both(values)), self.jumps, x)

    @cached_property
    def of_the_system(self) -> Generator:
        """The moves that no reservoir takes part in."""
        return self.moves.only(lambda term: not term.reservoirs)

    @cached_property
    def _transposed(self) -> tuple[Generator, ...]:
        return self.own.transposed(), self.moves.transposed(), self.changing.transposed()


def _of_slopes(slopes: Array) -> Coefficients:
    return Coefficients(ket=slopes, bra=0 * slopes, clock=0.0)
