"""χ at a small u in the presence of other baths or Lindblad terms, from the functionals at u = 0.

Those terms join ket and bra at equal times, so the ket cannot simply run late. Instead the
counted bath receives it m = u/dt steps late, through a buffer of the last m values. A ket that
stays put then leaves no trace in χ, exactly, which is why the cumulants come out far better
than from a functional with u built in. The buffer grows exponentially, so m is 1 to 3.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, reduce

import numpy as np
from scipy.linalg import expm

from hpcheat.arrays import Array
from hpcheat.engines.uniform.journal import march
from hpcheat.engines.uniform.solve.propagation import Propagation
from hpcheat.engines.uniform.solve.split import SplitFlow

Nodes = list[tuple[float, dict[int, float]]]


class DelayedFlow(SplitFlow):
    """States are (buffer, pair, bonds), with the oldest buffered value varying slowest."""

    def __init__(self, source: Propagation, dt: float, delay: int):
        super().__init__(source.model, source.channels, source.functionals, dt, 1, source.journal.tick)
        self.delay, self.steps_made, self.journal = delay, 0, source.journal
        self.values = self.channels[0].environment.values
        self.start = np.zeros((len(self.values) ** delay, self.model.dimension**2, int(np.prod(self.bonds))), complex)
        self.start[0] = source.start.reshape(self.start.shape[1:])
        kets = np.repeat(self.channels[0].index, self.model.dimension)
        self.newest = (np.arange(len(self.values))[:, None] == kets)[..., None]  # (value, pair, 1)

    def advance(self, x: Array, start: float, duration: float) -> Array:
        """`duration` is a whole number of steps."""
        steps = round(duration / self.dt)
        for first in range(0, steps, self.at_once):
            count = min(self.at_once, steps - first)
            clock = start + self.dt * (first + (np.arange(2 * count)[:, None] + 0.5) / 2)
            x = self._steps(x, [clock, clock], self.dt, count, backwards=False)
        return x

    def trace(self, x: Array) -> complex:
        """Empty the buffer into the counted bath, and trace over everything."""
        d = self.model.dimension
        closed = reduce(
            np.matmul, [f.end for f in self.functionals[:0:-1]], x[:, :: d + 1].sum(axis=1).reshape(-1, *self.bonds)
        )
        return complex(np.sum(closed * self._endings[min(self.steps_made, self.delay)]))

    def traces(self, times: Array) -> Array:
        page = self.journal.page(traces=np.zeros(len(times), complex))
        self.steps_made = round(float(page.get("now", 0)) / self.dt)
        for k, x in march(page, self.start, times, self.leg, lambda x, now, stop: self.advance(x, now, stop - now)):
            page["traces"][k] = self.trace(x)
        return page["traces"]

    @cached_property
    def _endings(self) -> list[Array]:
        """(buffer, bond), for each number of values that have entered the buffer."""
        f, endings = self.functionals[0], []
        alone = [expm(self.dt * f.generator(value, 0)) for value in (*self.values, 0)]
        for filled in range(self.delay + 1):
            ends = f.end[None]
            for age in range(self.delay):
                ends = np.concatenate([ends @ alone[k if age < filled else -1] for k in range(len(self.values))])
            endings.append(ends)
        return endings

    @cached_property
    def _counted_steps(self) -> Array:
        """(delayed value, pair, new bond, old bond). The last value is the decoupled one."""
        f, index = self.functionals[0], self.channels[0].index
        made = np.array([[expm(self.dt * f.generator(late, bra)) for bra in self.values] for late in (*self.values, 0)])
        return made[:, np.tile(index, len(index))]

    def _make_bath_step(self, k: int, step: float, ket: bool, bra: bool, transposed: bool) -> Array:
        return super()._make_bath_step(k, step, ket, bra, transposed) if k or not self.delay else self._counted_steps

    def _couple(self, matrices: Array, x: Array, k: int) -> Array:
        if k or not self.delay:
            return super()._couple(matrices, x, k)
        filling, self.steps_made = self.steps_made < self.delay, self.steps_made + 1
        oldest = x.reshape(len(self.values), -1, *x.shape[1:])
        rest = super()._couple(matrices[-1:, None] if filling else matrices[:-1, None], oldest, 0).sum(axis=0)
        return (rest[:, None] * self.newest).reshape(x.shape)


def nodes(stride: float, reach: float, level: int, orders: int, dt: float | None) -> Nodes:
    """A stencil: each u, with the weight in ln χ(u) of a run at each delay m, and so dt = u/m.

    The Trotter error then goes with u², and the stencil's own extrapolation to u = 0 removes it
    from the mean and the variance. Each further pair of cumulants needs one more delay.
    """
    pairs = (max(orders, 2) + 1) // 2
    if dt:
        return [(m * dt, {m: 1.0}) for m in range(1, pairs + 2)]
    counts = [max(int(np.ceil(stride / reach)), level + 1 if 3 * stride > reach else 1)]  # never the last rung's nodes
    while len(counts) < 3 + pairs:
        counts.append(int(np.ceil(1.35 * counts[-1])))
    delays = np.arange(1, pairs + 1)
    weights = np.linalg.inv(np.vander(delays**-2.0, increasing=True))[0]
    return [(stride / count, dict(zip(delays.tolist(), weights.tolist(), strict=True))) for count in counts[::-1]]


def logarithms(source: Propagation, stencil: Nodes, measure: Callable[[DelayedFlow], Array]) -> Array:
    """ln of `measure` with a delay over that without, at u = 0 and at each node: (node, ...)."""
    rows = []
    for u, weights in stencil:
        ratios = [measure(DelayedFlow(source, u / m, m)) / measure(DelayedFlow(source, u / m, 0)) for m in weights]
        rows.append(np.log(ratios[0]) + np.tensordot(list(weights.values()), np.log(np.array(ratios) / ratios[0]), 1))
    return np.array([0 * rows[0], *rows])
