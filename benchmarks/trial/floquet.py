"""The Floquet states of a periodically driven system, which without a drive are its eigenstates."""

from __future__ import annotations

import numpy as np
from scipy.linalg import schur

from trial.case import Array, Section, shape_at
from trial.machine import Machine

FEWEST_STEPS, MOST_STEPS = 256, 8192
LONGEST_PHASE = 0.25  # of one step


class Floquet:
    """`states` are their periodic parts at evenly spaced times: (time, row, state). Each has one parity."""

    def __init__(self, machine: Machine):
        self.period, static = machine.period, machine.hamiltonian.matrix
        self.parity, self.gap = np.sort(machine.parity), 1.0
        sectors = [np.eye(len(static))[:, machine.parity == sign] for sign in np.unique(machine.parity)]
        if not self.period:
            self.times = np.zeros(1)
            self.states = np.hstack([own @ np.linalg.eigh(own.T @ static @ own)[1] for own in sectors])[None]
            self.energies = np.concatenate([np.linalg.eigvalsh(own.T @ static @ own) for own in sectors])
            return
        evolution = self._evolution(machine)
        vectors = np.hstack([own @ schur(own.T @ evolution[-1] @ own, "complex")[1] for own in sectors])
        phases = -np.angle(np.diag(vectors.conj().T @ evolution[-1] @ vectors))
        ordered = np.sort(phases)
        gaps = np.diff(np.r_[ordered, ordered[0] + 2 * np.pi])
        self.gap = float(gaps.max())  # in which the zone ends, so that no two close levels are a harmonic apart
        self.energies = (phases - ordered[gaps.argmax()] - self.gap / 2) % (2 * np.pi) / self.period
        self.energies += (ordered[gaps.argmax()] + self.gap / 2) / self.period
        self.states = evolution[:-1] @ vectors * np.exp(1j * np.outer(self.times, self.energies))[:, None]

    def _evolution(self, machine: Machine) -> Array:
        """The propagator at each time and after the whole period, by Magnus's steps of the fourth order."""
        static = machine.hamiltonian.matrix
        fastest = np.linalg.norm(static, 2) + sum(abs(shape["amplitude"]) for shape, _ in machine.drives)
        count = max(FEWEST_STEPS, 2 ** int(np.ceil(np.log2(fastest * self.period / LONGEST_PHASE))))
        if count > MOST_STEPS:
            raise ArithmeticError("the drive is too slow")
        self.times, step = self.period * np.arange(count) / count, self.period / count

        def hamiltonian(t: Array) -> Array:
            drives = (
                shape["amplitude"] * shape_at(shape, t)[:, None, None] * own.matrix for shape, own in machine.drives
            )
            return sum(drives, np.broadcast_to(static, (count, *static.shape)))

        early, late = (hamiltonian(self.times + step * (0.5 + side / 12**0.5)) for side in (-1, 1))
        values, vectors = np.linalg.eigh((early + late) / 2 - 1j * step * (late @ early - early @ late) / 48**0.5)
        evolution = [np.eye(len(static))]
        for factor in vectors * np.exp(-1j * step * values)[:, None] @ vectors.conj().swapaxes(1, 2):
            evolution.append(factor @ evolution[-1])
        return np.array(evolution)

    def harmonics(self, matrix: Array, switch: Section | None = None) -> tuple[Array, Array]:
        """The elements of an operator, and the energy that each releases: (harmonic, new state, old state)."""
        elements = shape_at(switch, self.times)[:, None, None] * (
            self.states.conj().swapaxes(1, 2) @ matrix @ self.states
        )
        lines = 2 * np.pi * np.fft.fftfreq(len(self.times), (self.period or 1) / len(self.times))
        return np.fft.ifft(elements, axis=0), lines[:, None, None] + self.energies - self.energies[:, None]

    def mean(self, matrix: Array) -> Array:
        """An operator in these states, averaged over the period."""
        return self.harmonics(matrix)[0][0]
