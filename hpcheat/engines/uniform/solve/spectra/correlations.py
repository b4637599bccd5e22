"""Two-time correlations in the steady state, and their spectra. Under a drive they are averaged over the period."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.hermitian import adjoint
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.solve.delayed.runge_kutta import RungeKuttaFlow
from hpcheat.engines.uniform.solve.linear import many_shifts
from hpcheat.engines.uniform.solve.linear.resolvent import ShiftedGenerator, choose_resolvent
from hpcheat.engines.uniform.solve.propagators.evolution import Evolution
from hpcheat.engines.uniform.solve.settings import SolverSettings
from hpcheat.engines.uniform.solve.spectra import period
from hpcheat.engines.uniform.solve.spectra.fourier import Probe, TwoTimeTransform
from hpcheat.engines.uniform.solve.spectra.period import PeriodicFunctions
from hpcheat.model.harmonics import ALWAYS_LISTED, harmonics_up_to

FEWEST_DIRECTIONS, MOST_DIRECTIONS = 40, 800  # in the basis that serves all frequencies; more means that it has stalled
BYTES_PER_ELEMENT = 100  # of each direction, with its image and its working copies
# Up to so many frequencies, a solve for each takes less time than one basis for all: with factors, and by iteration.
FEW_FREQUENCIES, FEW_IF_ITERATED = 6, 20
SHIFT_RANGE = 5  # the resolvent's shift follows the frequencies within this factor below the system's own
KICK_NODES, STATE_NODES = 6, 12  # on a panel of the period; a kick costs a propagation, and a state only a stop
HELD_ELEMENTS = 1_000_000  # of the kicked states that are propagated together


@dataclass(frozen=True, eq=False)
class Lines:
    """The part of ⟨A(t) B(0)⟩ that never decays is Σ weight × exp(−i harmonic Ω t)."""

    weights: Array  # (harmonic,), symmetric about 0
    left_out: float  # a bound on the sum of the moduli of those beyond the harmonic `reached`, by Parseval's theorem
    reached: int
    equal_times: complex  # the period's mean of ⟨A B⟩


def _hermitian_parts(x: Array) -> Array:
    """A batch of twice the size, with x = its first half + i × its second half."""
    return np.concatenate([x + adjoint(x), -1j * (x - adjoint(x))], axis=1) / 2


def _rejoined(parts: Array, axis: int) -> Array:
    real, imaginary = np.split(parts, 2, axis)
    return real + 1j * imaginary


class Correlations:
    """⟨A(t) B(0)⟩ = Tr[A exp(Lt) B X], where X is the steady joint `state`, at the start of any period.

    B multiplies the ket of the whole state, the baths' coordinates included, so no regression theorem is assumed.
    """

    def __init__(self, dynamics: Dynamics, state: Array, solver: SolverSettings, journal: Journal, level: int):
        self.level = level
        self.dynamics, self.state, self.solver, self.journal = dynamics, state, solver, journal
        self.period, self.values = dynamics.model.period() or 0.0, dynamics.values(0.0)
        self.most = int(min(MOST_DIRECTIONS, max(FEWEST_DIRECTIONS, solver.memory / (BYTES_PER_ELEMENT * state.size))))

    def over_time(self, read: Probe, kick: Probe, times: Array) -> Array:
        """The correlation at each of the times."""
        if self.period:
            return self._averaged_over_the_kick(read, kick, times)
        page = self.journal.page(found=np.zeros(len(times), complex))
        evolution = Evolution(self.dynamics, None, float(times[-1]), self.solver, self.journal.tick)
        # The state rides along in both parts, so that neither is zero, and neither fades into rounding.
        size = abs(kicked := kick.operator @ self.state).max() or 1
        mean = self._read(read, self.state)[0]
        for moment in evolution.through(page, _hermitian_parts(kicked / size) + 2 * self.state, self.values, times):
            page["found"][moment.index] = size * _rejoined(self._read(read, moment.state) - 2 * mean, 0)[0]
        return page["found"]

    def _averaged_over_the_kick(self, read: Probe, kick: Probe, lags: Array) -> Array:
        """The mean of ⟨A(t + lag) B(t)⟩ over the time t within a period."""
        flow = RungeKuttaFlow(self.dynamics, self.period + float(lags[-1]), self.solver, self.journal.tick)

        def correlations(starts: Array) -> Array:
            page = self.journal.page(found=np.zeros((len(starts), len(lags)), complex), done=0)
            at_once, first = max(1, HELD_ELEMENTS // self.state.size), int(page["done"])
            states = self._states_at(starts[first:])
            for done in range(first, len(starts), at_once):
                some = slice(done, done + at_once)
                kicked = kick.operator @ np.concatenate(list(islice(states, at_once)), axis=1)
                page["found"][some] = self._after_kicks(flow, read, kicked, starts[some], lags)
                page["done"] = done + at_once
            return page["found"]

        first = period.edges(self.dynamics.model, self.level, lags)
        noise = self.solver.tolerance * (abs(read.operator).max() * abs(kick.operator).max() or 1)
        # Gauss's rule integrates twice the degree that it interpolates, so its error is the square of the series'.
        return PeriodicFunctions.fitted(correlations, first, KICK_NODES, self.solver.tolerance**0.5, noise).means()

    def _after_kicks(self, flow: RungeKuttaFlow, read: Probe, kicked: Array, starts: Array, lags: Array) -> Array:
        """⟨A⟩ at each lag after each start: (start, lag). All cross a pulse together, so its short steps are shared."""
        size, operator, found = abs(kicked).max() or 1, self.dynamics.unrotated(read.operator), []
        states, breakpoints = flow.from_joint(kicked / size), flow.breakpoints
        for now, stop in pairwise([0.0, *lags.tolist()]):
            met = breakpoints[(breakpoints > starts[0] + now) & (breakpoints < starts[-1] + stop)]
            for lower, upper in pairwise([0.0, *met.tolist(), math.inf]):
                begin, end = (np.clip(starts + lag, lower, upper) for lag in (now, stop))
                states = flow.both(states, begin, begin, end - begin)
            found.append(size * np.einsum("ab,nba->n", operator, states @ self.dynamics.space.end))
        return np.transpose(found)

    def _states_at(self, times: Array) -> Iterator[Array]:
        evolution = Evolution(self.dynamics, None, self.period, self.solver, self.journal.tick)
        return (moment.state for moment in evolution.through({}, self.state, self.values, times))

    def expectations(self, probes: Sequence[Probe]) -> PeriodicFunctions:
        """The mean of each operator over the time of a period. Without a drive they are constant."""
        if not self.period:
            values = np.array([self._read(probe, self.state)[0] for probe in probes])
            return PeriodicFunctions(np.zeros(1), np.ones(1), values[None, None])
        operators = np.array([probe.operator for probe in probes])

        def values_at(times: Array) -> Array:
            if "found" not in (page := self.journal.page()):
                states = np.concatenate([self.dynamics.reduced(x) for x in self._states_at(times)])
                factors = np.transpose([probe.factor(times) for probe in probes])
                page["found"] = np.einsum("fab,tba->tf", operators, states) * factors
            return page["found"]

        heights = [probe.shape.height() if probe.shape else 1 for probe in probes]
        sizes = abs(operators).max(axis=(1, 2)) * heights
        first, noise = period.edges(self.dynamics.model, self.level), self.solver.tolerance * np.where(sizes, sizes, 1)
        return PeriodicFunctions.fitted(values_at, first, STATE_NODES, 10 * self.solver.tolerance, noise / 10)

    def spectrum(self, read: Probe, kick: Probe, frequencies: Array) -> Array:
        """∫ exp(iωt) ⟨A(t) B(0)⟩ dt over all t, without the part that never decays."""
        later = self._one_sided(read, kick, frequencies)
        if np.array_equal(read.operator, kick.adjoint.operator):
            return later + later.conj()
        return later + self._one_sided(kick.adjoint, read.adjoint, frequencies).conj()

    def lines(self, read: Probe, kick: Probe, highest: int, enough: float) -> Lines:
        """The lines up to the harmonic beyond which a share `enough` of the weight is left, or up to `highest`."""
        product = Probe(read.operator @ kick.operator)
        found, weights = self.expectations([read, kick.adjoint, product]), np.zeros(2 * highest + 1, complex)
        products, fundamental = found.mean_products(), 2 * math.pi / self.period if self.period else 0.0
        left, reached = products.diagonal().real[:2].copy(), -1
        while reached < highest and (
            reached < 0 or left.prod() > enough**2 * products[0, 0].real * products[1, 1].real
        ):
            self.journal.tick()
            last = min(highest, max(ALWAYS_LISTED, 2 * reached)) if self.period else 0
            harmonics = np.setdiff1d(harmonics_up_to(last), harmonics_up_to(reached))
            amplitudes = found.fourier(fundamental * harmonics)[:, :2]
            weights[highest + harmonics] = amplitudes[:, 0] * amplitudes[:, 1].conj()
            left, reached = np.maximum(left - np.sum(abs(amplitudes) ** 2, axis=0), 0), last if self.period else highest
        return Lines(weights, math.sqrt(left.prod()), reached, complex(found.means()[2]))

    def _read(self, probe: Probe, x: Array) -> Array:
        return np.sum(self.dynamics.reduced(x) * probe.factor(np.array(0.0)) * probe.operator.T, axis=(1, 2))

    def _decaying(self, x: Array) -> Array:
        """The part of each state that is not the steady one, as weighed columns."""
        return self.dynamics.weighed(x - self.state * self.dynamics.trace(x)[:, None, None])

    def _transform(self, frequencies: Array) -> TwoTimeTransform:
        return TwoTimeTransform(self.dynamics, frequencies, self.period, self.solver, self.journal.tick)

    def _one_sided(self, read: Probe, kick: Probe, frequencies: Array) -> Array:
        """The transform over t > 0 alone."""
        page = self.journal.page()
        solve = self._periodic if self.period else self._constant
        if "found" not in page or self.period:  # which opens further pages
            page["found"] = solve(read, kick, frequencies)
        return page["found"]

    def _constant(self, read: Probe, kick: Probe, frequencies: Array) -> Array:
        """The transform is a resolvent: (−iω − L)⁻¹ = M / [1 − (shift + iω) M], with M = (shift − L)⁻¹."""
        dynamics, tolerance = self.dynamics, self.solver.tolerance
        rate = dynamics.model.fastest_rate(0.0) or 2 * dynamics.model.typical_energy()
        shift = float(np.clip(abs(frequencies).mean(), rate / SHIFT_RANGE, rate)) / 2
        operator = ShiftedGenerator(dynamics, self.values, shift)
        resolvent = choose_resolvent(operator, self.solver.memory, self.journal.tick, is_busy=True)
        kicked = self._decaying(kick.factor(np.array(0.0)) * kick.operator @ self.state)
        is_factorised = resolvent.is_direct or dynamics.space.is_sampled
        if len(frequencies) <= (FEW_FREQUENCIES if is_factorised else FEW_IF_ITERATED):
            shifted = (replace(operator, shift=-1j * w) for w in frequencies)
            each = (choose_resolvent(own, self.solver.memory, self.journal.tick) for own in shifted)
            found = np.concatenate([self._read(read, own.solve(dynamics.unweighed(kicked), tolerance)) for own in each])
            if np.isfinite(found).all():
                return found

        def inverse(columns: Array) -> tuple[Array, Array]:
            self.journal.tick()
            images = _rejoined(resolvent.solve(_hermitian_parts(dynamics.unweighed(columns)), tolerance / 10), 1)
            return self._decaying(images), np.tile(self._read(read, images), (len(frequencies), 1))

        weights = np.ones((1, len(frequencies)))
        return many_shifts.readings(inverse, kicked, weights, shift + 1j * frequencies, tolerance, self.most)

    def _periodic(self, read: Probe, kick: Probe, frequencies: Array) -> Array:
        """Add the kicks within one period to those of all before, which sum up through the map of a period."""
        kicks, page, earlier = self._transform(frequencies), self.journal.page(), self.journal.page()
        (within,) = kicks.integrals(page, self.state, read, kick, np.array([self.period]), connected=True)
        calls = 0

        def one_period(columns: Array) -> tuple[Array, Array]:
            nonlocal calls
            calls += 1
            if f"images {calls}" not in earlier:
                members, readings = kicks.followed(self.dynamics.unweighed(columns), read)
                earlier.update({f"images {calls}": self._decaying(members), f"readings {calls}": readings})
            return earlier[f"images {calls}"], earlier[f"readings {calls}"]

        turn, columns = np.exp(1j * frequencies * self.period), self._decaying(page["members"])
        before = many_shifts.readings(
            one_period, columns, page["weights"] * turn, turn, self.solver.tolerance, self.most
        )
        return (within + before) / self.period
