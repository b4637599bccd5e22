"""Evolution under a constant generator, over any duration and with no error from a time step."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import expm

from hpcheat.arrays import Array
from hpcheat.engines.uniform.bath.functional import Functional
from hpcheat.model.operators import liouvillian, sandwich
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
                self.powers.append(self.powers[-1] @ self.powers[-1])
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


class ExactFlow:
    """A system without a drive and one functional. States are (batch, ket, bra, bond)."""

    leg = math.inf  # the work grows only with the logarithm of a duration

    def __init__(self, model: Model, operator: Array, functional: Functional, stride: float, tick: Callable[[], None]):
        self.model, self.operator, self.functional, self.stride, self.tick = model, operator, functional, stride, tick
        d = model.dimension
        swap = np.eye(d * d).reshape(d, d, -1).swapaxes(0, 1).reshape(d * d, -1)
        self.to_real = ((1 + 1j) * np.eye(d * d) + (1 - 1j) * swap) / 2  # unitary; makes a Hermitian matrix real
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
            product = np.tensordot(np.array(terms), np.array([np.eye(f.bond), f.drift, f.ket, f.bra]), (0, 0))
            product = product.real if branches == "both" and f.is_hermitian else product
            generator = np.ascontiguousarray(product.transpose(0, 2, 1, 3)).reshape(len(terms[0]) * f.bond, -1)
            self._exponentials[branches] = Exponential(f.damped(generator), self.stride, self.tick)
        return self._exponentials[branches]

    def both(self, states: Array, ket_clock: Array, bra_clock: Array, durations: Array) -> Array:
        self.tick()
        batch, d = states.shape[:2]
        columns = (self.to_real @ states.reshape(batch, d * d, -1)).reshape(batch, -1).T
        columns = self._exponential("both").apply(columns, durations)
        return (self.to_real.conj().T @ columns.T.reshape(batch, d * d, -1)).reshape(states.shape)

    def trajectory(self, state: Array, start: float, end: float) -> Iterator[tuple[float, Array]]:
        yield end, self.both(state, np.array([start]), np.array([start]), np.array([end - start]))

    def bra(self, states: Array, clock: Array, durations: Array) -> Array:
        batch, d = states.shape[:2]
        columns = self._exponential("ket").apply(states.reshape(batch * d, -1).T.conj(), np.repeat(durations, d))
        return columns.T.conj().reshape(states.shape)

    def ket_backwards(self, ends: Array, clock: Array, durations: Array) -> Array:
        batch, d = ends.shape[:2]
        columns = ends.swapaxes(1, 2).reshape(batch * d, -1).T
        columns = self._exponential("ket").apply(columns, np.repeat(durations, d), transposed=True)
        return columns.T.reshape(ends.shape).swapaxes(1, 2)
