"""Two-time correlations in the steady state, and their spectra. Under a drive they are averaged over the period."""

from __future__ import annotations

import math

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.uniform.joint.counting import adjoint
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.journal import Journal, march
from hpcheat.engines.uniform.solve import shifted
from hpcheat.engines.uniform.solve.evolution import Care, Evolution
from hpcheat.engines.uniform.solve.kicks import Kicks, Probe
from hpcheat.engines.uniform.solve.resolvent import Resolvent
from hpcheat.engines.uniform.solve.stepped import SteppedFlow

MOST_DIRECTIONS = 800


def _hermitian_parts(x: Array) -> Array:
    """Twice the batch: x = first half + i × second half."""
    return np.concatenate([x + adjoint(x), -1j * (x - adjoint(x))], axis=1) / 2


def _rejoined(parts: Array, axis: int) -> Array:
    real, imaginary = np.split(parts, 2, axis)
    return real + 1j * imaginary


class Correlations:
    """`state` is the steady one, at the start of any period."""

    def __init__(self, dynamics: Dynamics, state: Array, care: Care, journal: Journal):
        self.dynamics, self.state, self.care, self.journal = dynamics, state, care, journal
        self.period, self.branch = dynamics.model.period() or 0.0, dynamics.branch(np.array(0.0))
        self.most = int(min(MOST_DIRECTIONS, max(40, care.memory / (100 * state.size))))

    def over_time(self, read: Probe, kick: Probe, times: Array, phases: int) -> Array:
        """⟨A(t) B(0)⟩. A period is sampled at so many `phases`."""
        if self.period:
            return self._over_driven_time(read, kick, times, self.period * (np.arange(phases) + 0.5) / phases)
        page = self.journal.page(found=np.zeros(len(times), complex))
        evolution = Evolution(self.dynamics, None, float(times[-1]), self.care, self.journal.tick)
        # The state rides along in both parts, so that neither is zero, and neither fades into rounding.
        size = abs(kicked := kick.operator @ self.state).max() or 1
        mean = self._read(read, self.state)[0]
        for moment in evolution.through(page, _hermitian_parts(kicked / size) + 2 * self.state, self.branch, times):
            page["found"][moment.index] = size * _rejoined(self._read(read, moment.state) - 2 * mean, 0)[0]
        return page["found"]

    def _over_driven_time(self, read: Probe, kick: Probe, times: Array, starts: Array) -> Array:
        dynamics, tick, vectors = self.dynamics, self.journal.tick, self.dynamics.channels[0].vectors
        page = self.journal.page(states=np.repeat(self.state, len(starts), axis=1))
        for moment in Evolution(dynamics, None, self.period, self.care, tick).through(
            page, self.state, self.branch, starts
        ):
            page["states"][:, moment.index] = moment.state[:, 0]
        kicked = (vectors @ kick.operator @ page["states"] @ vectors.conj().T).transpose(1, 2, 3, 0)
        size, operator = abs(kicked).max() or 1, vectors @ read.operator @ vectors.conj().T
        flow = SteppedFlow(dynamics, self.period + float(times[-1]), self.care, tick)
        page = self.journal.page(found=np.zeros(len(times), complex))

        def advance(states: Array, now: float, stop: float) -> Array:
            return flow.both(states, starts + now, starts + now, np.full(len(starts), stop - now))

        for k, states in march(page, kicked / size, times, flow.leg, advance):
            page["found"][k] = size * np.trace(operator @ (states.mean(axis=0) @ dynamics.space.end))
        return page["found"]

    def spectrum(self, read: Probe, kick: Probe, frequencies: Array) -> Array:
        """∫ exp(iωt) ⟨A(t) B(0)⟩ dt over all t, without the part that never decays."""
        later = self._one_sided(read, kick, frequencies)
        if np.array_equal(read.operator, kick.adjoint.operator):
            return later + later.conj()
        return later + self._one_sided(kick.adjoint, read.adjoint, frequencies).conj()

    def lines(self, read: Probe, kick: Probe, harmonics: Array) -> Array:
        """The part that never decays is Σ weight × exp(−i harmonic Ω t). These are the weights."""
        if not self.period:
            return (harmonics == 0) * self._read(read, self.state)[0] * self._read(kick, self.state)[0]
        kicks = self._kicks(2 * math.pi / self.period * harmonics)
        later, earlier = (kicks.followed(self.state, probe)[1][:, 0] for probe in (read, kick.adjoint))
        return later * earlier.conj() / self.period**2

    def _read(self, probe: Probe, x: Array) -> Array:
        return np.sum(self.dynamics.reduced(x) * probe.at(self.branch).T, axis=(1, 2))

    def _decaying(self, x: Array) -> Array:
        """As columns."""
        return self.dynamics.weighed(x - self.state * self.dynamics.trace(x)[:, None, None])

    def _kicks(self, frequencies: Array) -> Kicks:
        return Kicks(self.dynamics, frequencies, self.period, self.care, self.journal.tick)

    def _one_sided(self, read: Probe, kick: Probe, frequencies: Array) -> Array:
        """Over t > 0."""
        page = self.journal.page()
        solve = self._periodic if self.period else self._constant
        if "found" not in page or self.period:  # which opens further pages
            page["found"] = solve(read, kick, frequencies)
        return page["found"]

    def _constant(self, read: Probe, kick: Probe, frequencies: Array) -> Array:
        """(−iω − L)⁻¹ = M / [1 − (shift + iω) M], with M = (shift − L)⁻¹."""
        dynamics, tolerance = self.dynamics, self.care.tolerance
        rate = dynamics.model.fastest_rate(0.0) or 2 * dynamics.model.counted.noise_amplitude() or 2.0
        shift = float(np.clip(abs(frequencies).mean(), rate / 5, rate)) / 2
        coefficients = dynamics.coefficients(self.branch, self.branch)
        resolvent = Resolvent(dynamics, coefficients, shift, self.care.memory, self.journal.tick, busy=True)

        def inverse(columns: Array) -> tuple[Array, Array]:
            self.journal.tick()
            images = _rejoined(resolvent.solve(_hermitian_parts(dynamics.unweighed(columns)), tolerance / 10), 1)
            return self._decaying(images), np.tile(self._read(read, images), (len(frequencies), 1))

        kicked, weights = self._decaying(kick.at(self.branch) @ self.state), np.ones((1, len(frequencies)))
        return shifted.readings(inverse, kicked, weights, shift + 1j * frequencies, tolerance, self.most)

    def _periodic(self, read: Probe, kick: Probe, frequencies: Array) -> Array:
        """The kicks within one period, and those of all before, which add up through the map of a period."""
        kicks, page, earlier = self._kicks(frequencies), self.journal.page(), self.journal.page()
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
        before = shifted.readings(one_period, columns, page["weights"] * turn, turn, self.care.tolerance, self.most)
        return (within + before) / self.period
