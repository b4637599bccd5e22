"""The generator with a counting field, as a Taylor series in v = iu, from the functionals at u = 0.

Counting an energy delays the ket by u/2, and advances the bra as much, in the eyes of the part G of the generator
that holds that energy. While a branch stays put, that changes nothing. Where the rest of the generator moves the
ket, by some A, G sees the old ket for longer, and so A becomes exp(−uG/2) A exp(uG/2). A coefficient of G that
changes does the same. Thus a system that does not move gives no heat, exactly, however crude the functional.

A series is a state whose batch holds the coefficients of 1, v, v², …, each of them Hermitian. So that they are
of like size in any unit, v is measured in units of one over a typical energy.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy.special import factorial

from hpcheat.arrays import Array
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.terms import Action, Terms

MOST_ORDERS = 10


def exponential(action: Action, series: Array, factor: complex) -> Array:
    """exp(factor × v × action) on a series."""
    total, term = series.copy(), series
    for power in range(1, series.shape[1]):
        term = action(term[:, :-1] * (factor / power))
        total[:, power:] += term
    return total


def _exponential_and_rate(action: Action, rate: Action, series: Array, half: complex) -> tuple[Array, Array]:
    """exp(u/2 × action) on a series, and its change in time if `action` changes at `rate`."""
    total, change = series.copy(), np.zeros_like(series)
    term, term_change = series, change
    for power in range(1, series.shape[1]):
        term = term[:, :-1] * (half / power)
        carried = action(term_change[:, :-1] * (half / power)) if power > 1 else 0
        term, term_change = action(term), rate(term) + carried
        total[:, power:] += term
        change[:, power:] += term_change
    return total, change


def adjoint(x: Array) -> Array:
    return x.conj().swapaxes(-1, -2)


class Counting:
    """Of the heat of the first channel or, if `of_work`, of the energy of the whole."""

    def __init__(self, dynamics: Dynamics, of_work: bool = False):
        self.dynamics, self.of_work, model = dynamics, of_work, dynamics.model
        # A lone bath's heat is all that the system and its coupling lose. If nothing is driven either, G is
        # best the whole generator, as then u only enters at the two ends.
        self.is_whole = of_work or not (model.has_uncounted_losses or model.shapes)
        self.mask = np.arange(dynamics.per_branch) == len(dynamics.hamiltonians)  # of a branch's coefficients in G
        self.mask |= self.is_whole
        self.counted = dynamics.all_terms.only(np.r_[not of_work, of_work, self.mask, self.mask])
        self.needs_slopes = bool((self.mask & dynamics.varies).any())
        self.unit = 2.0 ** round(math.log2(model.typical_energy()))  # a power of two, which adds no rounding
        self.half = -0.5j / self.unit  # u/2 over v
        # Of the coefficients of a series, beside the first: a tenth of those that a sudden change would give.
        driven = sum(abs(drive.operator).max() * drive.shape.height() for drive in model.drives)
        self.lasting_energy = max(self.unit, model.energy_range(model.period() or 0.0))
        energy = model.counted.noise_amplitude() + of_work * min(driven, 10 * self.lasting_energy)
        powers = np.arange(MOST_ORDERS + 1)
        self.least_sizes = 0.1 * (energy / self.unit / 2) ** powers / factorial(powers)

    def cumulants(self, logarithm: Array) -> Array:
        """κ₁, κ₂, … from the series of ln χ, or their rates from that of its growth rate."""
        return np.array([math.factorial(n) * self.unit**n * logarithm[n].real for n in range(1, len(logarithm))])

    def cancellation(self, branches: Array, orders: int) -> float:
        """By how much the highest order of the work can exceed what is left of it after a pulse with these values."""
        sizes = np.array([abs(operator).max() for operator in self.dynamics.hamiltonians[1:]])
        driven = abs(branches[:, 1 : 1 + len(sizes)]).max(axis=0) @ sizes
        return max(1.0, self.of_work * driven / (10 * self.lasting_energy)) ** orders

    def measured(self, branch: Array) -> Array:
        """The coefficients during a measurement, at either end of a run, when they are otherwise `branch`."""
        if self.dynamics.model.in_equilibrium:
            return branch
        return branch * ~(self.dynamics.is_coupling if self.of_work else self.mask)

    @cached_property
    def moves(self) -> Terms:
        """What changes the ket's value of S."""
        terms, values = self.dynamics.terms, np.diag(self.dynamics.couplings[0])
        outside = np.r_[False, False, ~self.mask, np.zeros_like(self.mask)]
        moving = terms.left * outside[:, None, None, None] * (values[:, None] != values)
        moving[abs(moving) < 1e-15 * abs(terms.left).max(axis=(2, 3), keepdims=True)] = 0
        return Terms(terms.baths, moving, 0 * terms.right)

    @cached_property
    def _parts(self) -> tuple[Terms, Terms]:
        """The ket's moves, and all else but the bra's moves and the jumps."""
        terms, mirrored = self.dynamics.terms, adjoint(np.roll(self.moves.left, self.dynamics.per_branch, axis=0))
        return self.moves.pruned(), Terms(terms.baths, terms.left - self.moves.left, terms.right - mirrored).pruned()

    def at(self, branch: Array, slope: Array | None = None) -> Action:
        """L(u) on a series, for the coefficients of either branch and, if they change, their slopes."""
        coefficients = self.dynamics.coefficients(branch, branch)
        counted = self.counted.at(coefficients)
        rate = self.counted.at(np.r_[0, 0, slope, 0 * slope]) if slope is not None and slope[self.mask].any() else None
        if self.is_whole and rate is None:
            return counted
        moves, rest = (terms.at(coefficients) for terms in self._parts)

        def action(series: Array) -> Array:
            if rate:
                delayed, change = _exponential_and_rate(counted, rate, series, self.half)
                moved = moves(delayed) - change
            else:
                moved = moves(exponential(counted, series, self.half))
            for jump in self.dynamics.terms.jumps:  # half of each, as the adjoint is added
                advanced = exponential(counted, series, -self.half) @ adjoint(jump)
                moved += jump @ exponential(counted, advanced, 2 * self.half) / 2
            of_the_ket = exponential(counted, moved, -self.half)
            return rest(series) + of_the_ket + adjoint(of_the_ket)

        return action

    def switched(self, series: Array, before: Array, after: Array) -> Array:
        """Through a jump in the coefficients of both branches."""
        if not (after - before)[self.mask].any():
            return series
        for ket, bra, factor in (
            (before, before, -self.half),
            (before, after, 2 * self.half),
            (after, after, -self.half),
        ):
            series = exponential(self.counted.at(self.dynamics.coefficients(ket, bra)), series, factor)
        return (series + adjoint(series)) / 2
