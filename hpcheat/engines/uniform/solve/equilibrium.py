"""The work's χ(u) from the Gibbs state of the system and its baths together."""

from __future__ import annotations

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.uniform.journal import Journal, march
from hpcheat.engines.uniform.solve.stepped import SteppedFlow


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
