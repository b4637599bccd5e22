"""A state as a polynomial on each of some panels of time, by Radau's implicit method, for drives that are slow.

On a panel of length h that starts from X₀, the derivative at the nodes is W (X − X₀) / h. The method damps whatever a
panel does not resolve, so no fast mode limits h (Hairer and Wanner, Solving Ordinary Differential Equations II).
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from hpcheat.arrays import Array
from hpcheat.engines.backends.base import Backend, Projector
from hpcheat.engines.schedule import INSIDE
from hpcheat.engines.solve.collocation.base import Collocation, analysed, synthesised
from hpcheat.engines.solve.settings import SolverSettings

# An even number, for the order 11. With more, the panels would grow so long that L changes too much on one of them.
NODES = 6
ERROR_ORDER = NODES + 2  # the power of a panel's length with which its estimated error falls
SAFETY, MOST_PARTS = 0.8, 4  # a panel that is too long is cut to this share of what would just do, into so many at most
ELEMENTS_AT_ONCE = 50_000  # of the panels that change their basis together; more would fall out of the cache

_PLACES = np.sort(legendre.legroots([0] * (NODES - 1) + [-1, 1]).real)  # of the nodes within −1 … 1; the last is 1
_TO_SERIES = np.linalg.inv(legendre.legvander(np.r_[-1, _PLACES], NODES))  # from the start and the nodes
_W = 2 * (legendre.legvander(_PLACES, NODES - 1) @ legendre.legder(_TO_SERIES))[:, 1:]
_SHARES, _FROM_START = np.linalg.inv(_W)[-1], _W.sum(axis=1)
# The eigenvalues of W come in conjugate pairs, and a Hermitian state needs only one of each.
_values, _vectors = np.linalg.eig(_W)
_SHIFTS, _ANALYSIS, _SYNTHESIS = _values[::2], np.linalg.inv(_vectors)[::2], _vectors[:, ::2]


def node_times(edges: Array) -> Array:
    """Return the times (panel, node). The last node is read just before the edge, in case a shape jumps there."""
    times = edges[:-1, None] + np.diff(edges)[:, None] * (_PLACES + 1) / 2
    return np.minimum(times, edges[1:, None] * (1 - INSIDE))


def coefficients(starts: Array, at_nodes: Array, degree: int = NODES) -> Array:
    """Return one Legendre coefficient on each panel, for values with the axes (…, panel) and (…, panel, node)."""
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

    def __init__(
        self, backend: Backend, edges: Array, solver: SolverSettings, is_periodic: bool = False, shift: float = 0.0
    ):
        self.edges, self.lengths, self.is_periodic = edges, np.diff(edges), is_periodic
        shares = np.outer(self.lengths / self.lengths.sum(), _SHARES).ravel()
        super().__init__(backend, node_times(edges).ravel(), shares, solver, is_periodic, shift)
        means = _SHARES @ self.values.reshape(len(self.lengths), NODES, -1)
        self._frozen = [
            self.approximation.inverse(values, _SHIFTS / length + shift, Projector(self.weight), is_of_a_step=True)
            for values, length in zip(means, self.lengths, strict=True)
        ]

    def from_start(self, x: Array) -> Array:
        """Return the right-hand side that adds the state x, a batch of one, at the start of the first panel."""
        b = np.zeros((len(x), len(self.times), x.shape[2]), x.dtype)
        b[:, :NODES] = x * (_FROM_START / self.lengths[0])[:, None]
        return b

    def at_start(self, x: Array) -> Array:
        """Return the state at the end of the last panel, where the next period starts."""
        return x[:, -1:].copy()

    def derivative(self, x: Array) -> Array:
        y = self._by_panel(x)
        change = _W @ (y - self._starts(y)[:, :, None])
        change /= self.lengths[:, None, None]
        return change.reshape(x.shape)

    def roughly(self, b: Array) -> Array:
        by_panel, approximation, feeds = self._by_panel(b), self.approximation, (_ANALYSIS @ _FROM_START)[:, None]
        result, together, carried = np.empty(by_panel.shape), 1 + ELEMENTS_AT_ONCE // by_panel[:, 0].size, None
        for first in range(0, len(self._frozen), together):
            some = slice(first, first + together)
            shape = (len(b), len(self._frozen[some]), len(_SHIFTS), b.shape[2])
            z = approximation.enter(analysed(_ANALYSIS, by_panel[:, some]).reshape(len(b), -1, b.shape[2])).reshape(
                shape
            )
            for k, resolvents in enumerate(self._frozen[some]):
                source = z[:, k] if carried is None else z[:, k] + carried * (feeds / self.lengths[first + k])
                z[:, k] = solved = resolvents(source)
                if first + k + 1 < len(self._frozen):
                    half = np.einsum("k,mke->me", _SYNTHESIS[-1], solved)[:, None]
                    carried = 2 * half.real
            result[:, some] = synthesised(
                _SYNTHESIS, approximation.leave(z.reshape(len(b), -1, b.shape[2])).reshape(shape)
            )
        return result.reshape(b.shape)

    def at(self, x: Array, times: Array) -> Array:
        """Interpolate a periodic state at other times, which rise within (0, period]."""
        y = self._by_panel(x)
        y, panel = np.concatenate([self._starts(y)[:, :, None], y], axis=2), np.searchsorted(self.edges, times) - 1
        places = 2 * (times - self.edges[panel]) / self.lengths[panel] - 1
        rows = legendre.legvander(places, NODES) @ _TO_SERIES
        return np.concatenate([rows[panel == k] @ y[:, k] for k in np.unique(panel)], axis=1)

    def errors(self, x: Array, start: Array | None = None) -> Array:
        """Estimate, for each panel, the Legendre coefficient of x two degrees beyond the last.

        Where x is resolved, the end of the panel is better still. Where it is not, the coefficients do not decay.
        """
        y = self._by_panel(x)
        starts = self._starts(y)
        if start is not None:
            starts[:, :1] = start
        last, before = (self.backend.moduli(coefficients(starts, np.moveaxis(y, 2, -1), n)) for n in (NODES, NODES - 1))
        decay = last / np.maximum(np.maximum(before, last), np.finfo(float).tiny)
        return (self.backend.importance * last * decay**2).max(axis=(0, 2))

    def _by_panel(self, x: Array) -> Array:
        return x.reshape(len(x), -1, NODES, x.shape[2])

    def _starts(self, y: Array) -> Array:
        starts = np.roll(y[:, :, -1], 1, axis=1)
        if not self.is_periodic:
            starts[:, 0] = 0
        return starts
