"""The two branches of a lone bath under a constant generator, by dense exponentials and so without any time step."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.functional import Functional, dense
from hpcheat.engines.algebra.hermitian import adjoint
from hpcheat.engines.backends.pruned import Pruned
from hpcheat.engines.exponential import Exponential
from hpcheat.engines.job import Tick
from hpcheat.engines.schedule import Apart
from hpcheat.model.operators import hermitian_basis, liouvillian, sandwich


class Idling:
    """X(t) = exp(drift × t) X, for a bath that is coupled to neither branch."""

    def __init__(self, functional: Functional, stride: float, tick: Tick):
        self.functional, self.stride, self.tick = functional, stride, tick

    @cached_property
    def _exponential(self) -> Exponential:
        return Exponential(self.functional.damped(dense(self.functional.drift)), self.stride, self.tick)

    def __call__(self, x: Array, durations: Array, is_backwards: bool) -> Array:
        columns = x.reshape(len(x), -1)
        return self._exponential.apply(columns, np.repeat(durations, x.shape[2]), is_backwards).reshape(x.shape)


class ExponentialFlow:
    """X(t) = exp(Lt) X. `stride` is the most frequent duration."""

    checkpoint_span = math.inf  # the work grows only with the logarithm of a duration
    shortest = math.inf

    def __init__(self, backend: Pruned, stride: float, tick: Tick):
        self.backend: Any = backend
        (reservoir,), self.stride, self.tick = backend.equation.reservoirs, stride, tick
        self.bath, self.coupling = reservoir.functional, backend.rotated(reservoir.channel.operator)
        self.hamiltonian, self._idling = backend.rotated(backend.model.hamiltonian), Idling(self.bath, stride, tick)

    @cached_property
    def _of_the_ket(self) -> Exponential:
        """It acts on (bath state, ket). The bra's is its conjugate."""
        one = np.eye(len(self.coupling))
        return self._exponential(self._generator(-1j * self.hamiltonian, one, self.coupling))

    @cached_property
    def _of_both(self) -> Exponential:
        """It acts on (bath state, element)."""
        one, basis = np.eye(len(self.coupling)), hermitian_basis(len(self.coupling))
        alone = liouvillian(self.hamiltonian, tuple(map(self.backend.rotated, self.backend.model.lindblad)))
        parts = (
            basis @ part @ adjoint(basis) for part in (alone, sandwich(one, one), 2 * sandwich(self.coupling, one))
        )
        return self._exponential(self._generator(*parts).real)

    def _generator(self, alone: Array, with_drift: Array, with_ket: Array) -> Array:
        """Add up these matrices of the system, each in a tensor product with its matrix of the bath."""
        on_the_bath = np.array([np.eye(self.bath.size), dense(self.bath.drift), dense(*self.bath.kets)])
        product = np.tensordot(on_the_bath, np.array([alone, with_drift, with_ket]), (0, 0))
        return product.transpose(0, 2, 1, 3).reshape(len(alone) * self.bath.size, -1)

    def _exponential(self, generator: Array) -> Exponential:
        return Exponential(self.bath.damped(np.ascontiguousarray(generator)), self.stride, self.tick)

    def forwards(self, x: Array, step: Apart) -> Array:
        return self._advance(x, step, is_backwards=False)

    def backwards(self, forms: Array, step: Apart) -> Array:
        return self._advance(forms, step, is_backwards=True)

    def _advance(self, x: Array, step: Apart, is_backwards: bool) -> Array:
        self.tick()
        if step.ket and step.bra:
            return self.backend.from_columns(
                self._of_both.apply(self.backend.as_columns(x), step.durations, is_backwards)
            )
        if step.ket:
            return self._ket_alone(x, step.durations, is_backwards)
        if step.bra:
            return self._ket_alone(x.conj(), step.durations, is_backwards).conj()
        return self._idling(x, step.durations, is_backwards)

    def _ket_alone(self, x: Array, durations: Array, is_backwards: bool) -> Array:
        """A form meets the ket of a state with its second index."""
        if not (is_moving := durations > 0).all():
            x = x + 0j
            x[:, is_moving] = self._ket_alone(x[:, is_moving], durations[is_moving], is_backwards)
            return x
        levels, ket = len(self.coupling), 3 if is_backwards else 2
        matrices = np.moveaxis(self.backend.matrices(x), ket, 1)  # (bath state, ket, batch, bra)
        columns = matrices.reshape(len(x) * levels, -1)
        columns = self._of_the_ket.apply(columns, np.repeat(durations, levels), is_backwards)
        return self.backend.coordinates(np.moveaxis(columns.reshape(matrices.shape), 1, ket))
