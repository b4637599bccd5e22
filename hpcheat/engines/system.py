"""The system on its own, over a short time."""

from __future__ import annotations

import numpy as np
from scipy.linalg import expm

from hpcheat.arrays import Array
from hpcheat.model.operators import liouvillian, sandwich
from hpcheat.model.system import Model


def unitaries(hamiltonians: Array, durations: Array | float) -> Array:
    """exp(−iH duration) for a stack of H, with one duration or one for each."""
    energies, vectors = np.linalg.eigh(hamiltonians)
    phases = np.exp(-1j * np.reshape(durations, (-1, 1)) * energies)
    return (vectors * phases[:, None]) @ vectors.conj().swapaxes(1, 2)


def system_propagators(model: Model, ket_times: Array | None, bra_times: Array | None, duration: float) -> Array:
    """The system's own superoperator over `duration`, for each time: (time, d², d²).

    The Hamiltonian is taken at the given times. A branch without times stands still.
    """
    if model.jumps and ket_times is not None:
        return expm(duration * liouvillian(model.hamiltonian_at(ket_times), model.jumps))

    def branch(times: Array | None) -> Array:
        return np.eye(model.dimension) if times is None else unitaries(model.hamiltonian_at(times), duration)

    return sandwich(branch(ket_times), branch(bra_times))
