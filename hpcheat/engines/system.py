"""The system on its own, over a short time."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy.linalg import expm

from hpcheat.arrays import Array
from hpcheat.model.operators import liouvillian, sandwich
from hpcheat.model.system import Model

# A step resolves a shape if its breakpoints are this many steps apart, and if a sine turns by no more than this within
# it.
STEPS_BETWEEN_BREAKPOINTS, WIDEST_TURN = 4, 1.0
ON_THE_GRID = 1e-9  # a jump within this share of a step from its end is at that end


def is_unresolved(model: Model, starts: Array, dt: float, end: float) -> Array:
    """Which steps hold a pulse, a jump or an oscillation that samples of H(t) at two times would miss or misplace."""
    found = np.zeros(len(starts), bool)
    for shape in (drive.shape for drive in model.drives):
        breakpoints = np.unique(shape.breakpoints(end))
        brief = np.flatnonzero(np.diff(breakpoints) < STEPS_BETWEEN_BREAKPOINTS * dt)
        jumps = breakpoints[
            abs(shape(breakpoints + ON_THE_GRID * dt) - shape(breakpoints - ON_THE_GRID * dt)) > 1e-6 * shape.height()
        ]
        lower, upper = np.sort(np.r_[breakpoints[brief], jumps]), np.sort(np.r_[breakpoints[brief + 1], jumps])
        begun = np.searchsorted(lower, starts + (1 - ON_THE_GRID) * dt)
        found |= begun > np.searchsorted(upper, starts + ON_THE_GRID * dt)
        found |= (shape.frequency() or 0) * dt > WIDEST_TURN
    return found


def integrated_propagator(model: Model, start: float, stop: float, breakpoints: Array) -> tuple[Array, Array]:
    """The system's own superoperator, integrated between the breakpoints, and the energy that Lindblad terms bring.

    That energy is a linear form on the ρ at the start.
    """
    from scipy.integrate import solve_ivp  # slow to import

    size = model.dimension**2
    dissipator, unit = liouvillian(0 * model.hamiltonian, model.lindblad), 1 / (stop - start)

    def slope(x: float, y: Array, lower: float, upper: float) -> Array:
        """The last row adds up the energy that the Lindblad terms bring."""
        margin = min(1e-13 * upper, (upper - lower) / 2)
        hamiltonian = model.hamiltonian_at(np.clip([lower + x * (upper - lower)], lower + margin, upper - margin))[0]
        rows = np.r_[liouvillian(hamiltonian) + dissipator, hamiltonian.T.reshape(1, -1) @ dissipator / unit]
        return (upper - lower) * (rows @ y.reshape(-1, size)[:size]).ravel()

    y = np.eye(size + 1, size, dtype=complex).ravel()
    for piece in pairwise([start, *breakpoints[(breakpoints > start) & (breakpoints < stop)].tolist(), stop]):
        y = solve_ivp(slope, (0, 1), y, "DOP853", [1], args=piece, rtol=1e-9, atol=1e-11).y[:, 0]
    return y.reshape(-1, size)[:size], unit * y[-size:]


def unitaries(hamiltonians: Array, durations: Array | float) -> Array:
    """exp(−iH duration) for a stack of H, with one duration or one for each."""
    energies, vectors = np.linalg.eigh(hamiltonians)
    phases = np.exp(-1j * np.reshape(durations, (-1, 1)) * energies)
    return (vectors * phases[:, None]) @ vectors.conj().swapaxes(1, 2)


def system_propagators(model: Model, ket_times: Array | None, bra_times: Array | None, duration: float) -> Array:
    """The system's own superoperator over `duration`, for each time: (time, d², d²).

    The Hamiltonian is taken at the given times. A branch without times stands still.
    """
    if model.lindblad and ket_times is not None:
        return expm(duration * liouvillian(model.hamiltonian_at(ket_times), model.lindblad))

    def branch(times: Array | None) -> Array:
        return np.eye(model.dimension) if times is None else unitaries(model.hamiltonian_at(times), duration)

    return sandwich(branch(ket_times), branch(bra_times))
