"""Counting an energy as a delay, which needs the reservoirs' matrices only at u = 0.

Let G be the terms of L that hold the counted energy. The field u delays the ket by u/2, and advances the bra as much,
in the eyes of G. While a branch stays put, that changes nothing. Where another term A moves the ket, G sees the old
ket for longer, so that A → exp(−uG/2) A exp(uG/2). A control of G that changes in time moves the ket too. Both are

    L(u) = L + 2 Re ∫ exp(−sG) M exp(sG) ds,    from s = 0 to ½,    with G = Σ uₐGₐ,    M = Σ uₐ ([Aₐ, Gₐ] − dGₐ/dt).

For one count that holds to all orders, and for several to the second. A system that does not move gives no heat,
exactly, however crude the compressed reservoir is. A jump or an operation moves both branches, u apart:

    J X J† → exp(−G/2) J exp(G) [(exp(−G/2) X) J†].
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.equation import STATIC, Equation, Jump
from hpcheat.engines.algebra.hermitian import adjoint
from hpcheat.engines.algebra.operators import Operator, on_one_clock, summed
from hpcheat.engines.algebra.quanta import Field, jump_weight
from hpcheat.engines.algebra.series import Orders, Series, commutator
from hpcheat.engines.algebra.terms import PARITY, Aspect, Term
from hpcheat.engines.linalg import significant_part
from hpcheat.model.counted import Counted


class Delay:
    """One counted energy, with its G and its A. `terms` are those of L, as a series of lists.

    If it `is_whole`, G is all of L, as for the work. The field then enters only where the controls change.
    """

    def __init__(self, equation: Equation, count: Counted, field: Series, terms: Series, is_whole: bool):
        self.equation, self.count, self.is_whole, self.terms = equation, count, is_whole, terms
        self.u = field * -1j  # since v = iu
        self.channels = [own.channel for own in equation.reservoirs if self.holds(own.names)]
        self.controls = np.array([self.holds(control.reservoirs) for control in equation.controls])
        of_the_system, of_the_lead = self._chemical_terms()
        self._number_moves = [] if is_whole else of_the_system
        if is_whole:
            of_the_lead += [*of_the_system, *(term.mirrored() for term in of_the_system)]
        own = terms.mapped(lambda some: [term for term in some if self.holds(term.reservoirs)])
        self.own_terms = own + Series.constant(terms.orders, of_the_lead)

    def holds(self, reservoirs: tuple[str, ...]) -> bool:
        """Whether what belongs to these reservoirs is a part of G."""
        return self.is_whole or any(map(self.count.weight, reservoirs))

    def _chemical_terms(self) -> tuple[list[Term], list[Term]]:
        """For a lead's heat, both its frequencies and the system's levels are measured from its chemical potential."""
        fermions, of_the_lead, potential = self.equation.model.fermions, list[Term](), 0.0
        for own in self.equation.reservoirs:
            bath = own.channel.environment.bath
            if self.count.of == "heat" and self.count.weight(own.names[0]) and bath.chemical_potential:
                potential = bath.chemical_potential
                of_the_lead.append(Term(on_leg=own.turning, factor=potential))
        if fermions is None or not potential:
            return [], []
        return [Term(np.diag(fermions), variable=STATIC, factor=1j * potential)], of_the_lead

    @cached_property
    def own(self) -> Series:
        """G, which conserves the trace where nothing else is counted in it."""
        each = self.own_terms.coefficients.items()
        return Series(self.u.orders, {k: on_one_clock(some, conserves_trace=not any(k)) for k, some in each})

    @cached_property
    def moves(self) -> Series:
        """The terms of A."""

        def moving(terms: list[Term]) -> list[Term]:
            outside = (term for term in terms if term.is_on_the_ket and not self.holds(term.reservoirs))
            parts = (replace(term, left=self._moving_part(term.left)) for term in outside if term.left is not None)
            return [term for term in parts if np.any(term.left)]

        return (self.terms + Series.constant(self.u.orders, self._number_moves)).mapped(moving)

    def is_moved_by(self, operator: Array) -> bool:
        return not all(self.equation.model.commute(operator, channel.operator, 0.0) for channel in self.channels)

    def _moving_part(self, operator: Array) -> Array:
        """What leaves the coupling S alone commutes with G. With several S, or an L, no one basis shows that part."""
        if not self.is_moved_by(operator):
            return 0 * operator
        if len(self.channels) > 1 or self.channels[0].exchanges:
            return operator
        vectors, index = self.channels[0].vectors, self.channels[0].index
        return (
            vectors
            @ (significant_part(adjoint(vectors) @ operator @ vectors) * (index[:, None] != index))
            @ adjoint(vectors)
        )

    def first_order(self, varies: Array) -> Series:
        """Return u ([A, G] − dG/dt). `varies` marks the controls that change in time."""

        def changes(terms: list[Term]) -> Operator:
            kets = (term for term in terms if term.variable and term.variable.aspect is Aspect.KET)
            varying = (term for term in kets if term.variable and varies[term.variable.control])
            return summed(term.reading(Aspect.SLOPE) for term in varying)

        return self.u * (commutator(self.moves.mapped(summed), self.own) - self.own_terms.mapped(changes))

    def between_two_moves(self) -> Series:
        """Return what a wide band in G adds to the trace of the second order, −u² Σ K X K†/2 with K = [A, J].

        A band of the width W has a mode of the strength ΓW that lives for 1/W, and so joins two moves even in the
        limit. Other leads anticommute with J, and take no part.
        """
        leads, total = {lead.name for lead in self.equation.model.leads}, Operator()
        moves = [term for term in self.moves[self.u.orders.zero] if not leads & set(term.reservoirs)]
        for jump in (jump.operator for jump in self.equation.jumps if self.holds(jump.reservoirs)):
            commuted = summed(replace(term, left=term.left @ jump - jump @ term.left) for term in moves)
            total += commuted * commuted.conjugate()
        return self.u * self.u * (total * -0.5)


def delayed(equation: Equation, delays: list[Delay], orders: Orders, field: Field, varies: Array) -> Series:
    """Return what the delays add to L. `field` is that of the counts whose quanta are counted one by one."""
    nothing = Series(orders)
    own = sum((delay.u * delay.own for delay in delays), nothing)
    total = nested = sum((delay.first_order(varies) for delay in delays), nothing)
    for power in range(2, orders.degree + 1):
        total += (nested := commutator(nested, own) * (0.5 / power))
    total = sum((delay.between_two_moves() for delay in delays), total)
    for jump in equation.jumps:
        if any(delay.holds(jump.reservoirs) and not delay.is_whole for delay in delays):
            continue  # a wide band whose own heat is a delay has its orbital alone
        moved = [delay for delay in delays if not delay.is_whole and delay.is_moved_by(jump.operator)]
        total += parted(equation, jump, moved, orders) * jump_weight(equation, jump, field)
    return total.mapped(lambda operator: operator.real)


def parted(equation: Equation, jump: Jump, delays: list[Delay], orders: Orders) -> Series:
    """Return what these delays add to J X J†."""
    between = sum((delay.u * delay.own for delay in delays), Series(orders))
    (on_the_ket, on_the_bra), outside = _halves(equation, jump), (between * -0.5).exp()
    return (outside * on_the_ket * between.exp() * on_the_bra * outside).without_constant()


def _halves(equation: Equation, jump: Jump) -> tuple[Operator, Operator]:
    """Split a jump into Y → J Y and X → X J†, for a delay to act in between.

    An odd operator leaves the state odd there. Times the system's parity, that evolves as an even one does.
    """
    if not jump.is_odd:
        return summed([Term(jump.operator, variable=jump.rate)]), summed([Term(right=adjoint(jump.operator))])
    parity = np.diag(equation.model.parity)
    return summed([Term(jump.operator, parity, PARITY, jump.rate)]), summed(
        [Term(right=adjoint(jump.operator) @ parity)]
    )
