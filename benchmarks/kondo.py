"""The Kondo dots of inputs/studies against the numerical renormalisation group: python benchmarks/kondo.py

The group is Wilson's, with the discretisation of Campo and Oliveira (Phys. Rev. B 72, 104432) and the full density
matrix of Weichselbaum and von Delft (Phys. Rev. Lett. 99, 076402). It shares nothing with the package. The dot is
symmetric, and its half-width is 1. Its conductance, in units of 2e²/h, is π ∫ A(ω) (−df/dω) dω.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from common import HERE, row, timed  # before NumPy, which it limits to one thread

from hpcheat.arrays import Array

# isort: split
import numpy as np

DOTS = {4.0: {"kondo_warm": 0.1, "kondo_cold": 0.03}, 8.0: {"kondo_deep": 0.05, "kondo_limit": 0.01}}  # by U, with T
RATIO, OFFSETS, BAND, LOWEST, KEPT = 3.0, (0.25, 0.5, 0.75, 1.0), 1000.0, 3e-5, 1100
LOWERING = np.array([[0.0, 1.0], [0.0, 0.0]])
DESTROY = np.kron(LOWERING, np.eye(2)), np.kron(np.diag([1.0, -1.0]), LOWERING)
STEPS = 1000, 1  # by which an electron of either spin changes the label of a sector
LABELS = np.array([0, STEPS[1], STEPS[0], sum(STEPS)])  # of the four states of a site


@dataclass
class Shell:
    """One step. Its states are those that the last one kept, times the four of a site."""

    energies: Array
    ground: float  # from which they are measured
    is_kept: Array
    sectors: dict[int, tuple[Array, Array]]  # the places of each, and its eigenvectors

    def rotated(self, earlier: Array, on_the_site: Array, step: int) -> Array:
        """Take a product of operators that lowers the label by `step` into the eigenbasis."""
        matrix = np.zeros((len(self.energies),) * 2)
        for label, (old, right) in self.sectors.items():
            if label - step in self.sectors:
                new, left = self.sectors[label - step]
                matrix[np.ix_(new, old)] = left.T @ product(earlier, on_the_site, new, old) @ right
        return matrix


def product(earlier: Array, on_the_site: Array, rows: Array, columns: Array) -> Array:
    return earlier[np.ix_(rows // 4, columns // 4)] * on_the_site[np.ix_(rows % 4, columns % 4)]


def hoppings(offset: float) -> list[float]:
    """Return those of Wilson's chain, from the dot on, by the method of Lanczos."""
    count = int(2 * math.log(BAND / LOWEST, RATIO))
    edges = BAND * np.r_[1, RATIO ** -(offset + np.arange(count))]
    widths = -np.diff(edges)
    energies = np.outer([1, -1], widths / -np.diff(np.log(edges))).ravel()
    basis, found = np.sqrt(np.tile(widths, 2) / (2 * widths.sum()))[None], [math.sqrt(2 * BAND / math.pi)]
    for _ in range(count):
        vector = energies * basis[-1]
        for _ in range(2):
            vector -= (basis @ vector) @ basis
        found.append(float(np.linalg.norm(vector)))
        basis = np.vstack([basis, vector / found[-1]])
    return found


def shells(repulsion: float, offset: float) -> list[Shell]:
    energies, labels, last, ground, found = -repulsion / 2 * np.array([0, 1, 1, 0]), LABELS, DESTROY, 0.0, []
    for hopping in hoppings(offset):
        signs = (-1.0) ** np.sum(np.divmod(labels, STEPS[0]), axis=0)
        labels, energies, sectors = (labels[:, None] + LABELS).ravel(), energies.repeat(4), {}
        for label in np.unique(labels).tolist():
            own = np.flatnonzero(labels == label)
            hop = hopping * np.add(*(product(f.T * signs, c, own, own) for f, c in zip(last, DESTROY, strict=True)))
            energies[own], vectors = np.linalg.eigh(np.diag(energies[own]) + hop + hop.T)
            sectors[label] = own, vectors
        ground, energies = ground + energies.min(), energies - energies.min()
        highest = np.sort(energies)[KEPT] - 1e-7 * hopping if len(energies) > KEPT else math.inf
        found.append(shell := Shell(energies, ground, kept := energies < highest, sectors))
        each = zip(DESTROY, STEPS, strict=True)
        up, down = (shell.rotated(np.diag(signs), c, step)[np.ix_(kept, kept)] for c, step in each)
        energies, labels, last = energies[kept], labels[kept], (up, down)
    found[-1].is_kept[:] = False
    return found


def density_matrices(steps: list[Shell], temperature: float) -> list[tuple[Array, Array]]:
    """Return the weights of each shell's discarded states, and the reduced density matrix of its kept ones."""
    logarithms = [
        np.where(own.is_kept, -np.inf, (steps[-1].ground - own.ground - own.energies) / temperature - n * math.log(4))
        for n, own in enumerate(steps)
    ]
    total, kept, found = np.logaddexp.reduce(np.concatenate(logarithms)), np.zeros((0, 0)), []
    for shell, logarithm in zip(steps[::-1], logarithms[::-1], strict=True):
        found.append((weights := np.exp(logarithm - total), kept))
        state = whole(shell, weights, kept)
        for own, vectors in shell.sectors.values():
            state[np.ix_(own, own)] = vectors @ state[np.ix_(own, own)] @ vectors.T
        kept = sum(state[k::4, k::4] for k in range(4))
    return found[::-1]


def whole(shell: Shell, weights: Array, kept: Array) -> Array:
    state = np.diag(weights)
    state[np.ix_(shell.is_kept, shell.is_kept)] = kept
    return state


def conductance(steps: list[Shell], temperature: float) -> float:
    destroy, total = DESTROY[0], 0.0
    for shell, (weights, kept) in zip(steps, density_matrices(steps, temperature), strict=True):
        destroy, state = shell.rotated(destroy, np.eye(4), STEPS[0]), whole(shell, weights, kept)
        for label in (label for label in shell.sectors if label - STEPS[0] in shell.sectors):
            new, old = shell.sectors[label - STEPS[0]][0], shell.sectors[label][0]
            block = destroy[np.ix_(new, old)]
            lines = block * (state[np.ix_(new, new)] @ block + block @ state[np.ix_(old, old)])
            decay = np.exp(-abs(shell.energies[old] - shell.energies[new, None]) / temperature)
            is_last = ~np.outer(shell.is_kept[new], shell.is_kept[old])
            total += np.sum(is_last * lines * decay / (1 + decay) ** 2) / temperature
        destroy = destroy[np.ix_(shell.is_kept, shell.is_kept)]
    return math.pi * total


def main() -> None:
    row("study", "the group's conductance", "ours", "our bar")
    for repulsion, dots in DOTS.items():
        each = (shells(repulsion, offset) for offset in OFFSETS)
        means = np.mean([[conductance(steps, temperature) for temperature in dots.values()] for steps in each], axis=0)
        for (name, temperature), theirs in zip(dots.items(), means, strict=True):
            table = timed(HERE.parent / "inputs" / "studies" / f"{name}.yaml").results.table("steady")
            ours = (float(table[column]) * math.pi / (2 * temperature) for column in ("noise", "noise_error"))
            row(name, *(f"{value:.4f}" for value in (theirs, *ours)))


if __name__ == "__main__":
    main()
