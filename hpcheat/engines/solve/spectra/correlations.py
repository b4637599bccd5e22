"""Two-time correlations in the steady state, and their spectra. Under a drive they are averaged over the period."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.operators import Action, Operator
from hpcheat.engines.algebra.terms import Instant
from hpcheat.engines.backends.base import Backend
from hpcheat.engines.journal import Journal
from hpcheat.engines.schedule import Apart, Clock, Flow, Operate, Read, Step
from hpcheat.engines.solve import pace
from hpcheat.engines.solve.linear import many_shifts
from hpcheat.engines.solve.linear.resolvent import ShiftedGenerator, choose_resolvent
from hpcheat.engines.solve.motion import Motion
from hpcheat.engines.solve.pace import Solves
from hpcheat.engines.solve.propagators.between_operations import ConstantFlow
from hpcheat.engines.solve.propagators.two_clocks import RungeKuttaFlow
from hpcheat.engines.solve.runner import Runner
from hpcheat.engines.solve.settings import SolverSettings
from hpcheat.engines.solve.spectra import period
from hpcheat.engines.solve.spectra.fourier import Probe, TwoTimeTransform, unweighed, weighed
from hpcheat.engines.solve.spectra.period import PeriodicFunctions
from hpcheat.engines.solve.states.steady import SteadyState
from hpcheat.model.drive import Shape
from hpcheat.model.harmonics import ALWAYS_LISTED, harmonics_up_to

FEWEST_DIRECTIONS, MOST_DIRECTIONS = 40, 800  # in the basis that serves all frequencies; more means that it has stalled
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


@dataclass(frozen=True, eq=False)
class Kick:
    """What is done to the joint state at the earlier time: X → B X, X → C X A, or a dissipator's jump."""

    operator: Operator
    size: float  # about the factor by which it changes a state
    shape: Shape | None = None

    def factor(self, t: Array) -> Array:
        return self.shape(t) if self.shape else np.ones(np.shape(t))


class Correlations:
    """⟨A(t) B(0)⟩ = Tr[A exp(Lt) B X], where X is the steady joint `state`, at the start of any period.

    B multiplies the ket of the whole state, the baths' coordinates included, so no regression theorem is assumed.
    """

    def __init__(self, steady: SteadyState, solver: SolverSettings, journal: Journal, level: int):
        self.backend, self.state, self.solver, self.journal, self.level = (
            steady.backend,
            steady.joint_state,
            solver,
            journal,
            level,
        )
        self.model, self.motion = self.backend.model, Motion(self.backend)
        self.period, self.values = self.model.period() or 0.0, self.backend.equation.values(0.0)
        # A direction is complex, and has an image and a working copy.
        self.most = int(np.clip(solver.memory.basis_vectors(6 * self.backend.size), FEWEST_DIRECTIONS, MOST_DIRECTIONS))

    def over_time(self, read: Probe, kick: Kick, times: Array, later: Backend | None = None) -> Array:
        """Return the correlation at each of the times. After the kick, the equation may be from a `later` backend."""
        if self.period:
            return self._averaged_over_the_kick(read, kick, times, Motion(later) if later else self.motion)
        page, reader = self.journal.page(found=np.zeros(len(times), complex)), self.backend.reader(read.operator)
        kicked = self._kicking(kick)(self.state)
        # The steady state rides along, so that the kicked one does not fade into rounding.
        size, riding = abs(kicked).max() or 1, (0 if later else 2) * self.state
        motion = Motion(later) if later else self.motion
        runner, start = Runner(motion, float(times[-1]), self.solver), motion.packed(kicked / size + riding)
        for moment in runner.through(times, start, self.values, page):
            page["found"][moment.index] = size * reader(motion.members(moment.state) - riding)[0]
        return page["found"] * read.factor(np.array(0.0)) * kick.factor(np.array(0.0))

    def _kicking(self, kick: Kick) -> Action:
        return self.backend.action(kick.operator, Instant.of(self.values))

    def _averaged_over_the_kick(self, read: Probe, kick: Kick, lags: Array, motion: Motion) -> Array:
        """Return the mean of ⟨A(t + lag) B(t)⟩ over the time t within a period."""
        end, size = self.period + float(lags[-1]), kick.size or 1
        runner = Runner(motion, end, self.solver, self._flow(motion.backend, end))

        def correlations(starts: Array) -> Array:
            page = self.journal.page(found=np.zeros((len(starts), len(lags)), complex), done=0)
            at_once, first = max(1, HELD_ELEMENTS // self.state.size), int(page["done"])
            states = self._states_at(starts[first:])
            for done in range(first, len(starts), at_once):
                some = slice(done, done + at_once)
                batch = motion.packed(self._kicking(kick)(np.concatenate(list(islice(states, at_once)), axis=1)) / size)
                steps = list(self._after_kicks(read, starts[some], lags))
                page["found"][some] = size * np.transpose([np.asarray(own.traces) for own in runner.run(steps, batch)])
                page["done"] = done + at_once
            return page["found"] * kick.factor(starts)[:, None] * read.factor(starts[:, None] + lags)

        first = period.edges(self.model, self.level, lags)
        noise = self.solver.tolerance * (abs(read.operator).max() * kick.size or 1)
        # Gauss's rule integrates twice the degree that it interpolates, so its error is the square of the series'.
        return PeriodicFunctions.fitted(correlations, first, KICK_NODES, self.solver.tolerance**0.5, noise).means()

    def _flow(self, backend: Backend, end: float) -> Flow:
        steps = end / pace.explicit_step(backend, self.solver, self.model.energy_range(0.0))
        is_constant = len(self.model.shapes) == len(self.model.operations) and math.isinf(self.solver.longest_step)
        if is_constant and pace.exponentiates(backend, backend.size, self.solver.memory, KICK_NODES * steps):
            return ConstantFlow(backend, end, self.solver.tick)
        return RungeKuttaFlow(backend, end, self.solver)

    def _after_kicks(self, read: Probe, starts: Array, lags: Array) -> Iterator[Step]:
        """Read ⟨A⟩ at each lag after each start. All cross a pulse together, so that its short steps are shared."""
        events = dict(self.model.register.until(self.period + float(lags[-1])))
        breakpoints = np.union1d(np.r_[0, self.model.breakpoints(self.period + float(lags[-1]))], list(events))
        operators = np.broadcast_to(read.operator, (len(starts), *read.operator.shape))
        for index, (now, stop) in enumerate(pairwise([0.0, *lags.tolist()])):
            met = breakpoints[(breakpoints > starts[0] + now) & (breakpoints < starts[-1] + stop)]
            for lower, upper in pairwise([0.0, *met.tolist(), math.inf]):
                begin, end = (np.clip(starts + lag, lower, upper) for lag in (now, stop))
                yield Apart(clock := Clock(begin), clock, end - begin)
                if upper in events:
                    yield Operate(events[upper], self.values, (starts + now <= upper) & (upper < starts + stop))
            yield Read(index, self.values, operators)

    def _states_at(self, times: Array) -> Iterator[Array]:
        moments = Runner(self.motion, self.period, self.solver, repeats=len(times)).through(
            times, self.motion.packed(self.state), self.values
        )
        return (self.motion.members(moment.state) for moment in moments)

    def expectations(self, probes: Sequence[Probe]) -> PeriodicFunctions:
        """Return the mean of each operator over the time of a period. Without a drive they are constant."""
        if not self.period:
            values = np.array([self._read(probe, self.state)[0] for probe in probes])
            return PeriodicFunctions(np.zeros(1), np.ones(1), values[None, None])
        operators = np.array([probe.operator for probe in probes])

        def values_at(times: Array) -> Array:
            if "found" not in (page := self.journal.page()):
                states = np.concatenate([self.backend.reduced(x) for x in self._states_at(times)])
                factors = np.transpose([probe.factor(times) for probe in probes])
                page["found"] = np.einsum("fab,tba->tf", operators, states) * factors
            return page["found"]

        heights = [probe.shape.height() if probe.shape else 1 for probe in probes]
        sizes = abs(operators).max(axis=(1, 2)) * heights
        first, noise = period.edges(self.model, self.level), self.solver.tolerance * np.where(sizes, sizes, 1)
        return PeriodicFunctions.fitted(values_at, first, STATE_NODES, 10 * self.solver.tolerance, noise / 10)

    def spectrum(self, read: Probe, kick: Probe, frequencies: Array) -> Array:
        """Return ∫ exp(iωt) ⟨A(t) B(0)⟩ dt over all t, without the part that never decays."""
        later = self._one_sided(read, kick, frequencies)
        if np.array_equal(read.operator, kick.adjoint.operator):
            return later + later.conj()
        return later + self._one_sided(kick.adjoint, read.adjoint, frequencies).conj()

    def lines(self, read: Probe, kick: Probe, highest: int, enough: float) -> Lines:
        """Return the lines up to the harmonic beyond which a share `enough` is left, or up to `highest`."""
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
        return probe.factor(np.array(0.0)) * self.backend.reader(probe.operator)(x) + 0j

    def _decaying(self, x: Array) -> Array:
        """Return the part of each state that is not the steady one, as weighed columns."""
        return weighed(self.backend, x - self.state * self.backend.trace(x)[:, None])

    def _one_sided(self, read: Probe, kick: Probe, frequencies: Array) -> Array:
        """Return the transform over t > 0 alone."""
        page = self.journal.page()
        solve = self._periodic if self.period else self._constant
        if "found" not in page or self.period:  # which opens further pages
            page["found"] = solve(read, kick, frequencies)
        return page["found"]

    def _constant(self, read: Probe, kick: Probe, frequencies: Array) -> Array:
        kicked = self.backend.multiplied(kick.factor(np.array(0.0)) * kick.operator, self.state)
        return self.transform(kicked, lambda x: self._read(read, x), frequencies)

    def transform(self, disturbed: Array, read: Callable[[Array], Array], frequencies: Array) -> Array:
        """Return ∫ exp(iωt) × (what is read of the part of a state that decays) dt over t > 0, without a drive.

        That is a resolvent: (−iω − L)⁻¹ = M / [1 − (shift + iω) M], with M = (shift − L)⁻¹.
        """
        backend, tolerance = self.backend, self.solver.tolerance
        rate = self.model.fastest_rate(0.0) or 2 * self.model.typical_energy()
        shift = float(np.clip(abs(frequencies).mean(), rate / SHIFT_RANGE, rate)) / 2
        resolvent = choose_resolvent(ShiftedGenerator(backend, self.values, shift), self.solver, Solves.HUNDREDS)
        kicked = self._decaying(disturbed + 0j)
        if len(frequencies) <= (FEW_FREQUENCIES if resolvent.is_direct or backend.is_dense else FEW_IF_ITERATED):
            regular = ShiftedGenerator.regular(backend, self.values)
            shifted = (ShiftedGenerator(backend, self.values, -1j * w) if w else regular for w in frequencies)
            solved = (
                choose_resolvent(own, self.solver).solve(unweighed(backend, kicked), tolerance) for own in shifted
            )
            found = np.concatenate([read(x) for x in solved])
            if np.isfinite(found).all():
                return found

        def inverse(columns: Array) -> tuple[Array, Array]:
            self.solver.tick()
            images = resolvent.solve(unweighed(backend, columns), tolerance / 10)
            return self._decaying(images), np.tile(read(images), (len(frequencies), 1))

        weights = np.ones((1, len(frequencies)))
        return many_shifts.readings(inverse, kicked, weights, shift + 1j * frequencies, tolerance, self.most)

    def _periodic(self, read: Probe, kick: Probe, frequencies: Array) -> Array:
        """Add the kicks within one period to those of all before, which sum up through the map of a period."""
        kicks, page, earlier = (
            TwoTimeTransform(self.backend, frequencies, self.period, self.solver),
            self.journal.page(),
            self.journal.page(),
        )
        (within,) = kicks.integrals(page, self.state, read, kick, np.array([self.period]), connected=True)
        calls = 0

        def one_period(columns: Array) -> tuple[Array, Array]:
            nonlocal calls
            calls += 1
            if f"images {calls}" not in earlier:
                members, readings = kicks.followed(unweighed(self.backend, columns), read)
                earlier.update({f"images {calls}": self._decaying(members), f"readings {calls}": readings})
            return earlier[f"images {calls}"], earlier[f"readings {calls}"]

        turn, columns = np.exp(1j * frequencies * self.period), self._decaying(page["members"])
        before = many_shifts.readings(
            one_period, columns, page["weights"] * turn, turn, self.solver.tolerance, self.most
        )
        return (within + before) / self.period
