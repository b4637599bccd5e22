"""The two branches under a constant generator, by dense exponentials and so with no error from a time step."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick
from hpcheat.engines.uniform.bath.functional import Functional
from hpcheat.engines.uniform.solve.propagators.dense import Exponential
from hpcheat.model.operators import hermitian_basis, liouvillian, sandwich
from hpcheat.model.system import Model


class Idling:
    """X(t) = exp(drift × t) X, for a bath that is coupled to neither branch."""

    def __init__(self, functional: Functional, stride: float, tick: Tick):
        self.functional, self.stride, self.tick = functional, stride, tick

    @cached_property
    def _exponential(self) -> Exponential:
        return Exponential(self.functional.damped(self.functional.drift), self.stride, self.tick)

    def __call__(self, states: Array, durations: Array) -> Array:
        if not durations.any():
            return states
        columns = states.reshape(-1, self.functional.size).T
        return self._exponential.apply(columns, np.repeat(durations, states.shape[1] ** 2)).T.reshape(states.shape)


class ExponentialFlow:
    """X(t) = exp(Lt) X, for a system without a drive and one bath. States are (batch, ket, bra, bath state)."""

    checkpoint_span = math.inf  # the work grows only with the logarithm of a duration
    shortest = math.inf

    def __init__(self, model: Model, operator: Array, functional: Functional, stride: float, tick: Tick):
        self.model, self.operator, self.bath, self.stride, self.tick = model, operator, functional, stride, tick
        self.to_real, self._idling = hermitian_basis(model.dimension), Idling(functional, stride, tick)

    @cached_property
    def _of_the_ket(self) -> Exponential:
        """On (ket, bath state). The bra's is its conjugate."""
        one = np.eye(self.model.dimension)
        return self._exponential(self._generator(-1j * self.model.hamiltonian, one, self.operator, 0 * one))

    @cached_property
    def _of_both(self) -> Exponential:
        """On (element of the real form, bath state)."""
        s, one, own = self.operator, np.eye(self.model.dimension), liouvillian(self.model.hamiltonian, self.model.jumps)
        parts = (
            self.to_real @ part @ self.to_real.conj().T for part in (own, *map(sandwich, (one, s, one), (one, one, s)))
        )
        return self._exponential(self._generator(*parts).real)

    def _generator(self, alone: Array, with_drift: Array, with_ket: Array, with_bra: Array) -> Array:
        """The sum of these matrices of the system, each in a tensor product with its matrix of the bath."""
        bath = self.bath
        on_the_bath = np.array([np.eye(bath.size), bath.drift, bath.ket, bath.bra])
        product = np.tensordot(np.array([alone, with_drift, with_ket, with_bra]), on_the_bath, (0, 0))
        return product.transpose(0, 2, 1, 3).reshape(len(alone) * bath.size, -1)

    def _exponential(self, generator: Array) -> Exponential:
        return Exponential(self.bath.damped(np.ascontiguousarray(generator)), self.stride, self.tick)

    def both(self, states: Array, ket_clock: Array, bra_clock: Array, durations: Array) -> Array:
        self.tick()
        batch, d = states.shape[:2]
        columns = (self.to_real @ states.reshape(batch, d * d, -1)).reshape(batch, -1).T
        columns = self._of_both.apply(columns, durations)
        return (self.to_real.conj().T @ columns.T.reshape(batch, d * d, -1)).reshape(states.shape)

    def idle(self, states: Array, durations: Array) -> Array:
        return self._idling(states, durations)

    def bra(self, states: Array, clock: Array, durations: Array) -> Array:
        batch, d = states.shape[:2]
        columns = self._of_the_ket.apply(states.reshape(batch * d, -1).T.conj(), np.repeat(durations, d))
        return columns.T.conj().reshape(states.shape)

    def ket_backwards(self, ends: Array, clock: Array, durations: Array) -> Array:
        batch, d = ends.shape[:2]
        columns = ends.swapaxes(1, 2).reshape(batch * d, -1).T
        columns = self._of_the_ket.apply(columns, np.repeat(durations, d), transposed=True)
        return columns.T.reshape(ends.shape).swapaxes(1, 2)
