"""The Gibbs state of the system and its baths together, and the work's χ(u) from there."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.journal import Journal, march
from hpcheat.engines.uniform.rung import Rung
from hpcheat.engines.uniform.solve.evolution import Care
from hpcheat.engines.uniform.solve.resolvent import Resolvent
from hpcheat.engines.uniform.solve.stepped import SteppedFlow

FIRST_MIXING = 1e-5  # the fourth power of its share of the energy scale, on the first rung


def equilibrium(dynamics: Dynamics, rung: Rung, care: Care, tick: Tick) -> Array:
    """The state to which the baths bring the system under H(0).

    Where a conserved quantity stops them, a faint mixing of all levels lets them on. Extrapolated to none, it errs
    only in its fourth power, so its rates can stay far above rounding. It fades with the rungs, and so is in the bar.
    """
    model, branch = dynamics.model, dynamics.branch(np.array(0.0))
    coupled = [contact for contact in model.active_contacts if not contact.switch or contact.switch(np.array(0.0))]
    if not any(np.ptp(np.linalg.eigvalsh(contact.coupling)) for contact in coupled):
        return dynamics.start

    def relaxed(hamiltonian: Array) -> Array:
        own = replace(dynamics, model=replace(model, hamiltonian=hamiltonian))
        resolvent = Resolvent(own, own.coefficients(branch, branch), 0.0, care.memory, tick)
        state = resolvent.solve(own.mixed, care.tolerance / 100)
        return state / own.trace(state)[0]

    first = replace(model, hamiltonian=model.hamiltonian_at(np.zeros(1))[0], drives=(), contacts=tuple(coupled))
    if first.has_unique_steady_state():
        return relaxed(model.hamiltonian)
    random = np.random.default_rng(0).standard_normal(first.hamiltonian.shape)
    energy = first.energy_range(0.0) + model.common_temperature() or coupled[0].noise_amplitude()
    mixing = rung.tolerance(FIRST_MIXING) ** 0.25 * energy * (random + random.T) / len(random)
    whole, half = (relaxed(model.hamiltonian + m) + relaxed(model.hamiltonian - m) for m in (mixing, mixing / 2))
    return (4 * half - whole) / 6


def chi_from_equilibrium(flow: SteppedFlow, state: Array, fields: Array, times: Array, journal: Journal) -> Array:
    """(u, time). The ket waits for u under H(0) before the protocol, and the bra for u under H(t) after it."""
    dynamics, ones = flow.dynamics, np.ones(len(fields))
    vectors = dynamics.channels[0].vectors
    start = np.repeat((vectors @ state @ vectors.conj().T).transpose(1, 2, 3, 0), len(fields), axis=0)
    page = journal.page(chi=np.ones((len(fields), len(times)), complex))

    def advance(states: Array, now: float, stop: float) -> Array:
        return flow.both(states, now - fields, now * ones, (stop - now) * ones)

    for k, states in march(page, start, times, flow.leg, advance):
        closed = flow.beside_a_waiting_bra(states, times[k] - fields, times[k] * ones, fields * (k > 0))
        page["chi"][:, k] = np.trace(closed @ dynamics.space.end, axis1=1, axis2=2)
    return page["chi"]
