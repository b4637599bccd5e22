"""The system's own equation to second order in the coupling, which is Redfield's, and its approximate inverse.

In the eigenbasis of H, with an elementwise product ∘ and a kernel F for each pair of a later and an earlier branch,

    R ρ = Σ S′ [F₊₊ ∘ (S ρ) + F₊₋ ∘ (ρ S)] + [F₋₊ ∘ (S ρ) + F₋₋ ∘ (ρ S)] S′.

The sum is over the pairs of a later S′ and an earlier S through which one bath acts.
An element of ρ that oscillates much faster than it decays hardly mixes with the others. So R is written out only among
the slow elements, and the others keep just their own decay. That takes d³ operations where the whole would take d⁶.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.backends.base import Projector

# All elements are slow if there are no more than the first number. Otherwise no more than the second are, since their
# matrix is inverted, and only those whose frequency is below the third times their decay rate.
ALL_SLOW, MOST_SLOW, SECULAR = 130, 600, 30.0


@dataclass(frozen=True, eq=False)
class SystemTerms:
    """The matrices of R, all in the eigenbasis of H."""

    effective: Array  # −iH − ½ Σ L†L
    jumps: Array  # (jump, row, column)
    later: Array  # (pair, row, column): each S′, times the value of its switch
    earlier: Array
    kernels: Array  # (pair, later branch, earlier branch, shift, row, column)

    def diagonal(self) -> Array:
        """The generator's diagonal elements: (shift, row, column)."""
        own, f = np.diag(self.effective), self.kernels
        squares = (self.later * self.earlier.swapaxes(1, 2))[:, None]
        leaving = squares @ f[:, 0, 0] + f[:, 1, 1] @ squares
        means = (np.diagonal(self.later, 0, 1, 2)[:, :, None] * np.diagonal(self.earlier, 0, 1, 2)[:, None])[:, None]
        staying = means * f[:, 0, 1] + means.swapaxes(2, 3) * f[:, 1, 0]
        dephasing = np.diagonal(self.jumps, 0, 1, 2)
        return own[:, None] + own.conj() + dephasing.T @ dephasing.conj() + (leaving + staying).sum(axis=0)

    def among(self, rows: Array, columns: Array) -> Array:
        """The generator among the elements at these rows and columns: (shift, new element, old element)."""
        a, b, c, d = rows[:, None], columns[:, None], rows, columns
        block = np.zeros((self.kernels.shape[3], len(rows), len(rows)), complex)
        block += np.sum(self.jumps[:, a, c] * self.jumps[:, b, d].conj(), axis=0)
        later, s, f = self.later, self.earlier, self.kernels
        block += np.einsum("nij,nsij->sij", later[:, a, c] * s[:, d, b], f[:, 0, 1][..., c, b])
        block += np.einsum("nij,nsij->sij", s[:, a, c] * later[:, d, b], f[:, 1, 0][..., a, d])
        new, old = np.nonzero(b == d)
        pairs = later[:, rows[new]] * s[:, :, rows[old]].swapaxes(1, 2)
        block[:, new, old] += np.einsum("npe,nsep->sp", pairs, f[:, 0, 0][..., columns[new]])
        block[:, new, old] += self.effective[rows[new], rows[old]]
        new, old = np.nonzero(a == c)
        pairs = s[:, columns[old]] * later[:, :, columns[new]].swapaxes(1, 2)
        block[:, new, old] += np.einsum("npe,nspe->sp", pairs, f[:, 1, 1][:, :, rows[new]])
        block[:, new, old] += self.effective[columns[new], columns[old]].conj()
        return block


class SystemEquation:
    """An approximate inverse of shift − R + weight × P for each of some shifts, on the elements that are held."""

    def __init__(self, terms: SystemTerms, shifts: Array, projector: Projector, is_held: Array):
        levels = len(terms.effective)
        self.diagonal = shifts[:, None, None] - terms.diagonal() + projector.weight * projector.holds_the_system
        self.rows, self.columns = np.nonzero(self._is_slow(np.diag(terms.effective).imag, shifts, is_held))
        self.diagonal[:, self.rows, self.columns] = self.diagonal[:, ~is_held] = 1
        one, trace = np.eye(len(self.rows)), self.rows == self.columns
        held = one if projector.holds_the_system else np.outer(trace / levels, trace)
        block = shifts[:, None, None] * one - terms.among(self.rows, self.columns) + projector.weight * held
        try:
            self.inverse = np.linalg.inv(block)
        except np.linalg.LinAlgError:
            self.inverse = block * np.nan

    def _is_slow(self, turning: Array, shifts: Array, is_held: Array) -> Array:
        """The choice is symmetric, and has all populations. `turning` is minus the energies."""
        if np.count_nonzero(is_held) <= ALL_SLOW:
            return is_held
        frequencies = abs(shifts.imag[:, None, None] - turning[:, None] + turning)
        ratios = np.min(frequencies / np.maximum(abs(self.diagonal.real), np.finfo(float).tiny ** 0.5), axis=0)
        ratios = np.where(is_held, np.minimum(ratios, ratios.T), np.inf)
        np.fill_diagonal(ratios, -1)
        first_left_out = np.sort(ratios, axis=None)[MOST_SLOW] if ratios.size > MOST_SLOW else np.inf
        return ratios < min(SECULAR, first_left_out)

    def solve(self, b: Array) -> Array:
        """Solve for a matrix at each shift: (shift, row, column)."""
        x = b / self.diagonal
        x[:, self.rows, self.columns] = (self.inverse @ b[:, self.rows, self.columns, None])[..., 0]
        return x
