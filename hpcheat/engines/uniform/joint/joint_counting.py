"""Several counts at once, each with a field of its own, to second order in those fields.

The batch of a series is the state X, then its derivative Xₐ by each field, and then the traces Tₐᵦ of all second
derivatives, packed into the shape of a state. They obey

    dXₐ/dt = L Xₐ + Lₐ X,        dTₐᵦ/dt = Tr (Lₐ Xᵦ + Lᵦ Xₐ + Lₐᵦ X),

so n counts take n further states, and a pair takes only a number. A heat is a `Delay`, unless the modes of its
reservoir have readings for it. Those and the particles are counted directly. Two delays give
Lₐᵦ = (u²/8) ([Mₐ, Gᵦ] + [Mᵦ, Gₐ]) on the ket. Beside a direct count, a delay takes that count's terms as moves.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.uniform.joint.counting import Counting
from hpcheat.engines.uniform.joint.delay import Delay
from hpcheat.engines.uniform.joint.direct_counting import DirectCounting
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.hermitian import adjoint, from_real, to_real
from hpcheat.engines.uniform.joint.terms import Action, Coefficients, Jump
from hpcheat.model.counted import NOTHING, Counted


class JointCounting(Counting):
    """`counting` makes the counting of one count. A count of `NOTHING` is left to `with_the_system`."""

    def __init__(self, dynamics: Dynamics, counts: list[Counted], counting: Callable[[Dynamics, Counted], Counting]):
        super().__init__(dynamics, NOTHING, ends_in_trace=True)
        each = {a: counting(dynamics, count) for a, count in enumerate(counts) if count is not NOTHING}
        self.count, self.direct = len(counts), {a: own for a, own in each.items() if type(own) is not Counting}
        self.delays = {a: Delay(dynamics, *counts[a].reservoirs) for a in each if a not in self.direct}
        names = {name for channel in dynamics.channels for name in channel.names}
        self.sums = {
            (a, b): counting(dynamics, counts[a].plus(counts[b]))
            for a, b in combinations_with_replacement(self.direct, 2)
            if a != b and any(counts[a].involves(name) and counts[b].involves(name) for name in names)
        }
        delayed = {name for a in self.delays for name in counts[a].reservoirs}
        self.is_in_g = np.array([bool(delayed & set(control.reservoirs)) for control in dynamics.controls])
        self.is_whole = False
        has_wide_bands = any(delay.jumps for delay in self.delays.values())
        self.may_be_assembled = not (self.direct or has_wide_bands or self._moving_jumps)
        self.needs_slopes = bool((self.is_in_g & dynamics.varies).any())
        self.pairs = np.triu_indices(self.count)
        self.traces = math.ceil(len(self.pairs[0]) / dynamics.start.size)
        self.least_sizes = np.repeat(self.least_sizes[:3], [1, self.count, self.traces])
        self._trace_form = np.multiply.outer(dynamics.space.end, np.eye(dynamics.model.dimension)[None]) + 0j

    # The layout of a series

    def series(self, x: Array) -> Array:
        """That of a state before anything is counted."""
        return np.pad(x, ((0, 0), (0, self.count + self.traces), (0, 0), (0, 0)))

    def held(self, traces: Array) -> Array:
        """The last members of a series, from a number for each pair."""
        size, _, levels, _ = self.dynamics.start.shape
        padded = np.pad(traces, (0, self.traces * size * levels**2 - len(traces)))
        return from_real(padded.reshape(size, self.traces, levels, levels))

    def moments(self, series: Array) -> Array:
        """The matrix of the traces T in a series."""
        return self.as_matrix(to_real(series[:, 1 + self.count :]).ravel()[: len(self.pairs[0])])

    def as_matrix(self, traces: Array) -> Array:
        matrix = np.zeros((self.count, self.count))
        matrix[self.pairs] = matrix.T[self.pairs] = traces
        return matrix

    # The generator

    def at(self, values: Array, slopes: Array | None = None) -> Action:
        plain, forms = self.dynamics.generator.at(Coefficients.on_both(values)), self._forms(values, slopes, ())

        def action(series: Array) -> Array:
            lower, total = np.ascontiguousarray(series[:, : 1 + self.count]), np.empty_like(series)
            delayed = self._delayed(values, x := np.ascontiguousarray(lower[:, :1]))
            total[:, : 1 + self.count] = plain(lower)
            for a in range(self.count):
                total[:, 1 + a] += self._first_order(a, values, slopes, x, delayed.get(a))
            total[:, 1 + self.count :] = self.held(self._rates(values, slopes, lower, delayed, forms))
            return total

        return action

    def source(self, values: Array, slopes: Array | None, lower: Array) -> Array:
        return self.first_order(lower.shape[1] - 1, values, slopes, np.ascontiguousarray(lower[:, :1]))

    def first_order(self, a: int, values: Array, slopes: Array | None, x: Array) -> Array:
        """Lₐ X, for a series of one member."""
        delayed = self.delays[a].own.at(Coefficients.on_both(values))(x) if a in self.delays else None
        return self._first_order(a, values, slopes, x, delayed)

    def last_trace(self, values: Array, slopes: Array | None, orders: int) -> Action:
        """From X and the Xₐ to dT/dt, with the pairs along the last axis."""
        forms = self._forms(values, slopes, values.shape[:-1])

        def rates(lower: Array) -> Array:
            return self._rates(values, slopes, lower, self._delayed(values, np.ascontiguousarray(lower[:, :1])), forms)

        return rates

    def _delayed(self, values: Array, x: Array) -> dict[int, Array]:
        """Gₐ X for each delay."""
        return {a: delay.own.at(Coefficients.on_both(values))(x) for a, delay in self.delays.items()}

    def _forms(self, values: Array, slopes: Array | None, nodes: tuple[int, ...]) -> dict[int, Array]:
        trace = np.repeat(self._trace_form, math.prod(nodes), axis=1)
        return {a: delay.form(values, slopes, trace) for a, delay in self.delays.items()}

    def _first_order(self, a: int, values: Array, slopes: Array | None, x: Array, delayed: Array | None) -> Array:
        if delayed is None:
            return self.direct[a].source(values, slopes, x) if a in self.direct else 0 * x[:, 0]
        of_the_ket, own = self.delays[a].first_order(values, slopes, x, delayed), self.delays[a].own
        for _, on_the_bra, on_the_ket in self._jumps(values):
            of_the_ket += on_the_ket(own.at(Coefficients.on_both(values))(on_the_bra(x)))
        of_the_ket *= self.half
        return (of_the_ket + adjoint(of_the_ket))[:, 0]

    def _rates(
        self, values: Array, slopes: Array | None, lower: Array, delayed: dict[int, Array], forms: dict[int, Array]
    ) -> Array:
        """`halves` and its transpose add up to dT/dt."""
        x, firsts = np.ascontiguousarray(lower[:, :1]), np.ascontiguousarray(lower[:, 1:])
        halves, ahead = np.zeros((self.count, *firsts.shape[1:-2])), firsts.copy()
        for b, own in delayed.items():
            ahead[:, b : b + 1] += self.half / 2 * own
        for a, form in forms.items():
            form = form.reshape(len(form), *firsts.shape[2:])
            halves[a] = 2 * (self.half * np.einsum("m...ij,mb...ij->b...", form, ahead)).real
            if self.delays[a].jumps:
                halves[a, a] += self.delays[a].between_moves(values, x)[0] / self.unit**2
        unmoved = np.concatenate([x, 0 * x], axis=1)
        for a, counting in self.direct.items():
            halves[a] = counting.last_trace(values, slopes, 1)(firsts[:, None])
            for b, own in delayed.items():
                assert isinstance(counting, DirectCounting)
                halves[a, b] += self._beside(self.delays[b].varied(counting.order(1), values, x, own))
        alone = {a: counting.last_trace(values, slopes, 2)(unmoved) for a, counting in self.direct.items()}
        for a, own in alone.items():
            halves[a, a] += own
        for (a, b), counting in self.sums.items():
            halves[a, b] += counting.last_trace(values, slopes, 2)(unmoved) - alone[a] - alone[b]
        self._add_jumps(halves, values, x, firsts, delayed)
        return np.moveaxis((halves + halves.swapaxes(0, 1))[self.pairs], 0, -1)

    def _beside(self, of_the_ket: Array) -> Array:
        """The trace of u/2 times this series of one member, and of its mirror image on the bra."""
        return 2 * (self.half * self.dynamics.trace(of_the_ket)[0]).real

    # Lindblad terms and wide bands, whose L on the ket and L† on the bra a delay moves apart

    @cached_property
    def _moving_jumps(self) -> list[Jump]:
        """A wide band whose own heat is a delay has its orbital alone, and so moves no other."""
        jumps = (jump for jump in self.dynamics.jumps if not any(jump in own.jumps for own in self.delays.values()))
        return [jump for jump in jumps if any(own.moving(jump.operator).any() for own in self.delays.values())]

    def _jumps(self, values: Array) -> list[tuple[Jump, Action, Action]]:
        """Each jump that moves an S, with its action on the bra and then that on the ket."""
        if not self._moving_jumps:
            return []
        operators = dict(zip(self.dynamics.jumps, self.dynamics.jump_operators(values), strict=True))
        return [(jump, *self.dynamics.halves_of(jump, operators[jump])) for jump in self._moving_jumps]

    def _add_jumps(self, halves: Array, values: Array, x: Array, firsts: Array, delayed: dict[int, Array]) -> None:
        """A jump is exp(−uG/2) L exp(uG) L† exp(−uG/2), where the trace drops the last step."""
        own = {a: delay.own.at(Coefficients.on_both(values)) for a, delay in self.delays.items()}
        for jump, on_the_bra, on_the_ket in self._jumps(values):
            between = {b: act(on_the_bra(x)) for b, act in own.items()}
            for a, act in own.items():
                halves[a] += 2 * (self.half * self.dynamics.trace(on_the_ket(act(on_the_bra(firsts))))).real
                for b in own:
                    second = act(between[b] - on_the_bra(delayed[b])) + on_the_bra(act(delayed[b])) / 4
                    halves[a, b] += self._beside(self.half * on_the_ket(second))
                for b, counting in self.direct.items():
                    assert isinstance(counting, DirectCounting)
                    halves[a, b] += counting.charge_of(jump) * self._beside(on_the_ket(between[a]))
                    if (of_its_own := self.delays[a].own_part(counting.order(1))).terms:
                        halves[a, b] += self._beside(
                            on_the_ket(of_its_own.at(Coefficients.on_both(values))(on_the_bra(x)))
                        )

    # Sudden changes, and the two measurements

    def switched(self, series: Array, before: Array, after: Array) -> Array:
        if not (after - before)[self.is_in_g].any():
            return series
        x, firsts, trace = (
            np.ascontiguousarray(series[:, :1]),
            series[:, 1 : 1 + self.count].copy(),
            self.dynamics.trace,
        )
        halves = np.zeros((self.count, self.count), complex)
        for ket, bra, factor in (
            (before, before, -self.half),
            (before, after, 2 * self.half),
            (after, after, -self.half),
        ):
            own = {a: delay.own.at(Coefficients(ket, bra)) for a, delay in self.delays.items()}
            gained = np.zeros_like(firsts)
            for a, act in own.items():
                gained[:, a : a + 1] = factor * act(x)
            for a, act in own.items():
                halves[a] += factor * trace(act(firsts + gained / 2))
            firsts += gained
        traces = series[:, 1 + self.count :] + self.held((halves + halves.T).real[self.pairs])
        return np.concatenate([x, (firsts + adjoint(firsts)) / 2, traces], axis=1)

    def with_the_system(self, series: Array, a: int, energy: Array) -> Array:
        """Add the system's `energy`, an operator, to count a. The baths must be decoupled."""
        x, energy = series[:, :1], energy / self.unit
        halves, added = np.zeros((self.count, self.count)), (energy @ x + x @ energy) / 2
        halves[a] = self.dynamics.trace(energy @ series[:, 1 : 1 + self.count]).real
        halves[a, a] += self.dynamics.trace(energy @ added)[0].real / 2
        series = series.copy()
        series[:, 1 + a : 2 + a] += added
        series[:, 1 + self.count :] += self.held((halves + halves.T)[self.pairs])
        return series

    def covariances(self, series: Array) -> Array:
        """⟨⟨a b⟩⟩, from a series whose measurements are done."""
        norm, *means = self.dynamics.trace(series[:, : 1 + self.count]).real
        return self.unit**2 * (self.moments(series) / norm - np.outer(means, means) / norm**2)
