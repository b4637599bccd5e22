"""The system on its own, over a short time."""

from __future__ import annotations

import numpy as np
from scipy.linalg import expm

from hpcheat.arrays import Array
from hpcheat.model.operators import liouvillian, sandwich
from hpcheat.model.system import Model


def system_propagators(model: Model, ket_times: Array | None, bra_times: Array | None, duration: float) -> Array:
    """The system's own superoperator over `duration`, for each time: (time, d², d²).

    The Hamiltonian is taken at the given times. A branch without times stands still.
    """
    if model.jumps and ket_times is not None:
        return expm(duration * liouvillian(model.hamiltonian_at(ket_times), model.jumps))

    def unitaries(times: Array | None) -> Array:
        if times is None:
            return np.eye(model.dimension)
        energies, vectors = np.linalg.eigh(model.hamiltonian_at(times))
        return (vectors * np.exp(-1j * duration * energies)[:, None]) @ vectors.conj().swapaxes(1, 2)

    return sandwich(unitaries(ket_times), unitaries(bra_times))
