"""The equation whose adjoint gives the gradients: dy/dt = M y, where M is a polynomial in the controls.

The real vector y holds the joint state X, its first order Xₐ in the field of each count whose variance is asked, and
then some tallies: the traces of each count's first and second order, and the integrals of any observables over time.
A count has the algebra of `joint_counting`, done once on matrices.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array
from hpcheat.engines.uniform.joint import polynomials
from hpcheat.engines.uniform.joint.counting import Counting
from hpcheat.engines.uniform.joint.delay import Delay
from hpcheat.engines.uniform.joint.direct_counting import DirectCounting, counting_for
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.generator import Generator
from hpcheat.engines.uniform.joint.hermitian import to_real
from hpcheat.engines.uniform.joint.polynomials import Polynomial, Terms, Variable, products, total
from hpcheat.engines.uniform.joint.terms import Branch, Jump
from hpcheat.model.counted import Counted
from hpcheat.model.operators import sandwich


class Orders(NamedTuple):
    """What one count adds to the generator. The last two are empty if only its mean is asked."""

    unit: float  # of its series
    first_trace: Polynomial
    first: Polynomial
    second_trace: Polynomial


@dataclass(frozen=True)
class Places:
    """Where a count is in y. Without a variance it has only its first tally."""

    unit: float
    mean: int
    square: int = 0
    state: slice | None = None


class CountingEquation:
    """`counts` has each with its highest order, which is 1 or 2."""

    def __init__(
        self, dynamics: Dynamics, varies: Array, counts: list[tuple[Counted, int]], integrated: Mapping[str, Array]
    ):
        self.dynamics, self.varies, self.rows = dynamics, varies, dynamics.start.size
        self.trace = self.form(np.eye(dynamics.model.dimension))
        self.plain = self._of(dynamics.generator)
        each = [self._orders(counted, order) for counted, order in counts]
        states = 1 + sum(order == 2 for _, order in counts)
        self.size, self.places = states * self.rows, list[Places]()
        blocks = [(k * self.rows, k * self.rows, self.plain) for k in range(states)]
        for (_, order), own in zip(counts, each, strict=True):
            blocks.append((self.size, 0, own.first_trace))
            if order == 1:
                self.places.append(Places(own.unit, self.size))
            else:
                first = self.rows * (1 + sum(bool(places.state) for places in self.places))
                blocks += [
                    (first, 0, own.first),
                    (self.size + 1, first, own.first_trace),
                    (self.size + 1, 0, own.second_trace),
                ]
                self.places.append(Places(own.unit, self.size, self.size + 1, slice(first, first + self.rows)))
            self.size += order
        self.integrals = {name: self.size + k for k, name in enumerate(integrated)}
        blocks += [
            (self.integrals[name], 0, {(): sparse.csr_matrix(self.form(own))}) for name, own in integrated.items()
        ]
        self.size += len(integrated)
        self.whole = total((term for block in blocks for term in self._placed(*block)), rounding=0.0)

    def form(self, operator: Array) -> Array:
        """The row that gives the mean of an operator, which is in the user's basis, from X."""
        return np.kron(self.dynamics.space.end, to_real(self.dynamics.rotated(operator)).ravel())

    def _placed(self, row: int, column: int, block: Polynomial) -> Terms:
        entries = {variables: matrix.tocoo() for variables, matrix in block.items()}
        shape = self.size, self.size
        return [
            (key, sparse.csr_matrix((m.data.real, (m.row + row, m.col + column)), shape)) for key, m in entries.items()
        ]

    def _of(self, generator: Generator, whole: bool = True, of_slopes: bool = False) -> Polynomial:
        return polynomials.of_generator(self.dynamics, generator, self.varies, whole, of_slopes)

    def _traced(self, *factors: Polynomial, times: complex = 1) -> Terms:
        """The trace of their product, which is taken from the left so that only rows are made."""
        row: Polynomial = {(): sparse.csr_matrix(times * self.trace)}
        return list(reduce(lambda left, right: total(products(left, right)), factors, row).items())

    def _orders(self, counted: Counted, order: int) -> Orders:
        counting = counting_for(self.dynamics, counted)
        if not isinstance(counting, DirectCounting):
            return self._delayed(counting, order)
        first = self._of(counting.order(1))
        second = total(self._traced(self._of(counting.order(2)))) if order == 2 else {}
        return Orders(counting.unit, total(self._traced(first)), first, second)

    def _delayed(self, counting: Counting, order: int) -> Orders:
        """Each is twice the ket's part, whose real part is the sum of both branches'."""
        dynamics, half, jumps, within = self.dynamics, counting.half, list[Jump](), list[Jump]()
        if counting.is_work:
            generator, moves, of_the_system = dynamics.generator, Polynomial(), Polynomial()
        else:
            delay = Delay(dynamics, *counting.energy.reservoirs)
            generator, moves, within = delay.own, self._of(delay.moves, whole=False), delay.jumps
            of_the_system = self._of(delay.of_the_system, whole=False) if within else {}
            jumps = [jump for jump in dynamics.jumps if jump not in within and delay.moving(jump.operator).any()]
        own, halves = self._of(generator), list(map(self._halves_of, jumps))
        changing = self._of(generator.only(lambda term: term.branch is Branch.KET), whole=False, of_slopes=True)
        first_trace = [*self._traced(moves, own, times=2 * half), *self._traced(changing, times=-2 * half)]
        first_trace += [term for bra, ket in halves for term in self._traced(ket, own, bra, times=2 * half)]
        if order == 1:
            return Orders(counting.unit, total(first_trace), {}, {})
        first = products(moves, own, 2 * half) + products(own, moves, -2 * half)
        first += [(variables, -2 * half * matrix) for variables, matrix in changing.items()]
        second = [*self._traced(moves, own, own, times=half**2), *self._traced(changing, own, times=-(half**2))]
        for bra, ket in halves:
            first += products(total(products(ket, own)), bra, 2 * half)
            for factors, share in (((own, own, bra), 2), ((own, bra, own), -2), ((bra, own, own), 0.5)):
                second += self._traced(ket, *factors, times=share * half**2)
        for jump in within:  # as in `between_moves`
            operator = polynomials.on_the_system(dynamics, sandwich(jump.operator, np.eye(len(jump.operator))))
            commuted = total(products(of_the_system, operator) + products(operator, of_the_system, -1))
            second += self._traced(
                commuted, {key: m.conj() for key, m in commuted.items()}, times=0.5 / counting.unit**2
            )
        return Orders(counting.unit, total(first_trace), total(first), total(second))

    def _halves_of(self, jump: Jump) -> tuple[Polynomial, Polynomial]:
        """As `Dynamics.halves_of`. The second has the jump's rate."""
        dynamics, one = self.dynamics, np.eye(len(jump.operator))
        parity = one if jump.signs is None else dynamics.parity
        ket = polynomials.on_the_system(dynamics, sandwich(jump.operator, parity))[()]
        ket = ket if jump.signs is None else sparse.kron(jump.signs, sparse.identity(one.size), "csr") @ ket
        rate = (Variable(False, dynamics.controls.index(jump.control)),) if jump.control else ()
        return polynomials.on_the_system(dynamics, sandwich(one, parity @ jump.operator)), {rate: ket}
