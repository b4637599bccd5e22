"""A state as a polynomial on each of some panels of time, by Radau's implicit method, for drives that are slow.

On a panel of length h that starts from X₀, the derivative at the nodes is W (X − X₀) / h. The method damps whatever a
panel does not resolve, so no fast mode limits h (Hairer and Wanner, Solving Ordinary Differential Equations II).
"""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.hermitian import adjoint, to_real
from hpcheat.engines.uniform.solve.collocation.base import (
    Collocation,
    along_batch,
    analysed,
    periodic_weight,
    synthesised,
)
from hpcheat.engines.uniform.solve.linear.system_equation import Projector
from hpcheat.engines.uniform.solve.linear.weak_coupling import (
    OF_A_STEP,
    WeakCoupling,
    eigenbasis,
    free_baths,
    sandwiched,
)
from hpcheat.engines.uniform.solve.propagators.base import INSIDE
from hpcheat.engines.uniform.solve.settings import SolverSettings

# An even number, for the order 11. With more, the panels would grow so long that L changes too much on one of them.
NODES = 6
ERROR_ORDER = NODES + 2  # the power of a panel's length with which its estimated error falls
SAFETY, MOST_PARTS = 0.8, 4  # a panel that is too long is cut to this share of what would just do, into so many at most
ELEMENTS_AT_ONCE = (
    50_000  # of the panels that change their basis together; more would fall out of the processor's cache
)

_PLACES = np.sort(legendre.legroots([0] * (NODES - 1) + [-1, 1]).real)  # of the nodes within −1 … 1; the last is 1
_TO_SERIES = np.linalg.inv(legendre.legvander(np.r_[-1, _PLACES], NODES))  # from the start and the nodes
_W = 2 * (legendre.legvander(_PLACES, NODES - 1) @ legendre.legder(_TO_SERIES))[:, 1:]
_SHARES, _FROM_START = np.linalg.inv(_W)[-1], _W.sum(axis=1)
# The eigenvalues of W come in conjugate pairs, and a Hermitian state needs only one of each.
_values, _vectors = np.linalg.eig(_W)
_SHIFTS, _ANALYSIS, _SYNTHESIS = _values[::2], np.linalg.inv(_vectors)[::2], _vectors[:, ::2]


def node_times(edges: Array) -> Array:
    """(panel, node). The last node is read just before the edge, in case a shape jumps there."""
    times = edges[:-1, None] + np.diff(edges)[:, None] * (_PLACES + 1) / 2
    return np.minimum(times, edges[1:, None] * (1 - INSIDE))


def coefficients(starts: Array, at_nodes: Array, degree: int = NODES) -> Array:
    """Of the Legendre series on each panel, for values with the axes (…, panel) and (…, panel, node)."""
    return starts * _TO_SERIES[degree, 0] + at_nodes @ _TO_SERIES[degree, 1:]


def divided(edges: Array, excess: Array) -> Array:
    """Cut each panel whose error is `excess` times what it may be."""
    parts = np.where(excess > 1, np.minimum(np.ceil(excess ** (1 / ERROR_ORDER) / SAFETY), MOST_PARTS), 1).astype(int)
    inner = [np.linspace(*ends, count + 1)[1:] for ends, count in zip(pairwise(edges), parts, strict=True)]
    return np.concatenate([edges[:1], *inner])


class Panels(Collocation):
    """The first panel starts from the end of the last if it `is_periodic`, and otherwise from zero.

    With L frozen on each panel, the eigenvectors of W make that panel a few resolvents. One sweep through the panels
    with those is the approximate inverse.
    """

    def __init__(self, dynamics: Dynamics, edges: Array, is_periodic: bool, solver: SolverSettings, tick: Tick):
        self.edges, self.lengths, self.is_periodic = edges, np.diff(edges), is_periodic
        shares = np.outer(self.lengths / self.lengths.sum(), _SHARES).ravel()
        weight = periodic_weight(dynamics) * is_periodic
        super().__init__(dynamics, node_times(edges).ravel(), shares, weight, solver, tick)
        self._modes, self._frozen = free_baths(dynamics.space, tick).basis, list[tuple[Array, WeakCoupling]]()
        for values, length in zip(
            _SHARES @ self.values.reshape(len(self.lengths), NODES, -1), self.lengths, strict=True
        ):
            vectors = eigenbasis(dynamics, values)
            resolvents = WeakCoupling(dynamics, values, _SHIFTS / length, Projector(weight), tick, vectors, OF_A_STEP)
            self._frozen.append((vectors, resolvents))

    def from_start(self, x: Array) -> Array:
        """The right-hand side that adds the state x, a batch of one, at the start of the first panel."""
        b = np.zeros((len(x), len(self.times), *x.shape[2:]), complex)
        b[:, :NODES] = x * (_FROM_START / self.lengths[0])[:, None, None]
        return b

    def at_start(self, x: Array) -> Array:
        """The state at the end of the last panel, where the next period starts."""
        return x[:, -1:].copy()

    def derivative(self, y: Array) -> Array:
        y = self._by_panel(y)
        change = along_batch(_W, y - self._starts(y)[:, :, None])
        change /= self.lengths[:, None, None, None]
        return change.reshape(len(y), -1, *y.shape[-2:])

    def inverse(self, b: Array) -> Array:
        b, carried, feeds = self._by_panel(b), None, (_ANALYSIS @ _FROM_START)[:, None, None]
        result, together = np.empty(b.shape), 1 + ELEMENTS_AT_ONCE // b[:, 0].size
        for first in range(0, len(self._frozen), together):
            some = slice(first, first + together)
            x = self._modes.into(analysed(_ANALYSIS, b[:, some]))
            for k, (vectors, resolvents) in enumerate(self._frozen[some]):
                source = x[:, k] if carried is None else x[:, k] + carried * (feeds / self.lengths[first + k])
                x[:, k] = solved = sandwiched(vectors, resolvents.among_modes(sandwiched(vectors.conj().T, source)))
                if first + k + 1 < len(self._frozen):
                    half = np.einsum("k,mkab->mab", _SYNTHESIS[-1], solved)[:, None]
                    carried = half + adjoint(half[self._modes.conjugates])
            result[:, some] = synthesised(_SYNTHESIS, self._modes.out_of(x))
        return result.reshape(len(b), -1, *b.shape[-2:])

    def at(self, x: Array, times: Array) -> Array:
        """A periodic state at other times, which rise within (0, period]."""
        y = self._by_panel(x)
        y, panel = np.concatenate([self._starts(y)[:, :, None], y], axis=2), np.searchsorted(self.edges, times) - 1
        places = 2 * (times - self.edges[panel]) / self.lengths[panel] - 1
        rows = legendre.legvander(places, NODES) @ _TO_SERIES
        return np.concatenate([along_batch(rows[panel == k], y[:, k]) for k in np.unique(panel)], axis=1)

    def errors(self, x: Array, start: Array | None = None) -> Array:
        """For each panel, the Legendre coefficient of x two degrees beyond the last, weighed by the importance.

        Where x is resolved, the end of the panel is better still. Where it is not, the coefficients do not decay.
        """
        y = self._by_panel(to_real(x))
        starts = self._starts(y)
        if start is not None:
            starts[:, :1] = to_real(start)
        last, before = (
            np.hypot(some, some.swapaxes(-1, -2)) / math.sqrt(2)  # the moduli of the elements
            for some in (coefficients(starts, np.moveaxis(y, 2, -1), degree) for degree in (NODES, NODES - 1))
        )
        decay = last / np.maximum(np.maximum(before, last), np.finfo(float).tiny)
        return (self.dynamics.importance * last * decay**2).max(axis=(0, 2, 3))

    def _by_panel(self, y: Array) -> Array:
        return y.reshape(len(y), -1, NODES, *y.shape[-2:])

    def _starts(self, y: Array) -> Array:
        starts = np.roll(y[:, :, -1], 1, axis=1)
        starts[:, 0] *= self.is_periodic
        return starts
