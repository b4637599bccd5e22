"""Evolution under a constant generator, over any duration and with no error from a time step."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy.linalg import expm

from hpcheat.arrays import Array
from hpcheat.engines import cores
from hpcheat.engines.uniform.bath.functional import Functional
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.model.operators import hermitian_basis, liouvillian, sandwich
from hpcheat.model.system import Model

LARGEST_NORM = 4.0  # of generator × shortest step; its Taylor series then loses no more than a digit


class Exponential:
    """exp(generator × duration) on columns, as binary powers of a short step and a Taylor remainder.

    `stride`, the most frequent duration, is one of those powers.
    """

    def __init__(self, generator: Array, stride: float, tick: Callable[[], None]):
        self.generator, self.tick = generator, tick
        norm = float(np.linalg.norm(generator, 1)) * stride
        self.step = stride / 2 ** max(0, math.ceil(math.log2(max(norm, 1) / LARGEST_NORM)))
        self.powers = [expm(generator * self.step)]

    def apply(self, columns: Array, durations: Array, transposed: bool = False) -> Array:
        """`columns` is (vector, batch), with one duration for each column."""

        def times(matrix: Array, x: Array) -> Array:
            matrix = matrix.T if transposed else matrix
            return (
                matrix @ x if np.iscomplexobj(matrix) else (matrix @ np.ascontiguousarray(x).view(float)).view(complex)
            )

        columns = columns.astype(complex)
        steps = np.rint(durations / self.step).astype(np.int64)
        rest = durations - steps * self.step
        for bit in range(int(steps.max()).bit_length()):
            if bit == len(self.powers):
                self.tick()
                self.powers.append(cores.product(self.powers[-1], self.powers[-1]))
            if len(chosen := np.flatnonzero(steps >> bit & 1)):
                columns[:, chosen] = times(self.powers[bit], columns[:, chosen])
        if len(chosen := np.flatnonzero(abs(rest) > 1e-11 * durations)):
            term = total = columns[:, chosen]
            for order in range(1, 30):
                term = times(self.generator, term) * (rest[chosen] / order)
                total = total + term
                if np.all(abs(term).max(axis=0) <= 1e-17 * abs(total).max(axis=0)):
                    break
            columns[:, chosen] = total
        return columns


class DenseEvolution:
    """Joint states (bath state, batch, ket, bra) under constant coefficients."""

    def __init__(self, dynamics: Dynamics, branch: Array, stride: float, tick: Callable[[], None]):
        self.dynamics, coefficients = dynamics, dynamics.coefficients(branch, branch)
        generator = dynamics.terms.matrix(coefficients, dynamics.space.size, dynamics.basis).toarray()
        self.exponential = Exponential(generator, stride, tick)

    def along(self, x: Array, durations: Array) -> Iterator[Array]:
        """The state after each of the durations in turn."""
        columns = self.dynamics.as_columns(x)
        for duration in durations:
            columns = self.exponential.apply(columns, np.full(x.shape[1], duration))
            yield self.dynamics.from_columns(columns)


class Idling:
    """The bath alone, on a batch of states."""

    def __init__(self, functional: Functional, stride: float, tick: Callable[[], None]):
        self.functional, self.stride, self.tick = functional, stride, tick

    @cached_property
    def _exponential(self) -> Exponential:
        return Exponential(self.functional.damped(self.functional.drift), self.stride, self.tick)

    def __call__(self, states: Array, durations: Array) -> Array:
        if not durations.any():
            return states
        columns = states.reshape(-1, self.functional.size).T
        return self._exponential.apply(columns, np.repeat(durations, states.shape[1] ** 2)).T.reshape(states.shape)


class ExactFlow:
    """A system without a drive and one functional. States are (batch, ket, bra, bond)."""

    leg = math.inf  # the work grows only with the logarithm of a duration
    shortest = math.inf

    def __init__(self, model: Model, operator: Array, functional: Functional, stride: float, tick: Callable[[], None]):
        self.model, self.operator, self.functional, self.stride, self.tick = model, operator, functional, stride, tick
        self.to_real, self._idling = hermitian_basis(model.dimension), Idling(functional, stride, tick)
        self._exponentials: dict[str, Exponential] = {}

    def _exponential(self, branches: str) -> Exponential:
        if branches not in self._exponentials:
            f, s, one = self.functional, self.operator, np.eye(self.model.dimension)
            if branches == "ket":
                terms = [-1j * self.model.hamiltonian, one, s, 0 * s]
            else:
                terms = [
                    liouvillian(self.model.hamiltonian, self.model.jumps),
                    sandwich(one, one),
                    sandwich(s, one),
                    sandwich(one, s),
                ]
                terms = [self.to_real @ term @ self.to_real.conj().T for term in terms]
            product = np.tensordot(np.array(terms), np.array([np.eye(f.size), f.drift, f.ket, f.bra]), (0, 0))
            product = product.real if branches == "both" else product
            generator = np.ascontiguousarray(product.transpose(0, 2, 1, 3)).reshape(len(terms[0]) * f.size, -1)
            self._exponentials[branches] = Exponential(f.damped(generator), self.stride, self.tick)
        return self._exponentials[branches]

    def both(self, states: Array, ket_clock: Array, bra_clock: Array, durations: Array) -> Array:
        self.tick()
        batch, d = states.shape[:2]
        columns = (self.to_real @ states.reshape(batch, d * d, -1)).reshape(batch, -1).T
        columns = self._exponential("both").apply(columns, durations)
        return (self.to_real.conj().T @ columns.T.reshape(batch, d * d, -1)).reshape(states.shape)

    def idle(self, states: Array, durations: Array) -> Array:
        return self._idling(states, durations)

    def bra(self, states: Array, clock: Array, durations: Array) -> Array:
        batch, d = states.shape[:2]
        columns = self._exponential("ket").apply(states.reshape(batch * d, -1).T.conj(), np.repeat(durations, d))
        return columns.T.conj().reshape(states.shape)

    def ket_backwards(self, ends: Array, clock: Array, durations: Array) -> Array:
        batch, d = ends.shape[:2]
        columns = ends.swapaxes(1, 2).reshape(batch * d, -1).T
        columns = self._exponential("ket").apply(columns, np.repeat(durations, d), transposed=True)
        return columns.T.reshape(ends.shape).swapaxes(1, 2)
