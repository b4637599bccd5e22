"""The Gibbs state of the system and its baths together, found without waiting for anything to relax.

Two conditions fix it, and no rate enters either.

1. The baths' coordinates are at rest beside the system's density matrix ρ. That gives the joint state X[ρ], by one
   linear solve that involves only the baths' own decay.
2. Any two operators A and B of the system obey the Kubo-Martin-Schwinger condition. In the time domain it is

       ⟨[B, A]⟩ = i ∫₀^∞ dt  T / sinh(πTt) × [⟨{B(t), A}⟩ − ⟨{A(t), B}⟩],

   which needs the dynamics for a time 1/T only. It is linear in ρ, and the pairs among a few generic operators, the
   probes, determine ρ. Each probe is evolved once, backwards, and then serves for every ρ that is tried.

If no mode at all is slow, the same state is the steady one, which takes a single solve.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import psi, roots_sh_legendre

from hpcheat.arrays import Array
from hpcheat.engines.algebra.equation import Jump
from hpcheat.engines.algebra.hermitian import as_matrices, real_coordinates
from hpcheat.engines.algebra.operators import Action, on_one_clock
from hpcheat.engines.algebra.terms import Instant, Term
from hpcheat.engines.arnoldi import Arnoldi
from hpcheat.engines.backends.base import Backend, Projector
from hpcheat.engines.solve.linear.least_residuals import LeastResiduals
from hpcheat.engines.solve.linear.resolvent import Resolvent, ShiftedGenerator, choose_resolvent
from hpcheat.engines.solve.settings import SolverSettings
from hpcheat.model.operators import gibbs_state
from hpcheat.model.system import Model

PROBES_PER_LEVEL = 2  # their pairs then give twice as many equations as ρ has elements
# At T = 0 the integral never ends. A temperature of this share of the smallest gap stands in, and halves on each
# refinement.
FIRST_FLOOR = 0.01
LOOSER = 10.0  # than a refinement's other solves, whose errors add up over many steps
MOST_VECTORS = 300  # in the Krylov basis of one integral
ROUGHLY = 0.2  # the tolerance of the solves that only find out how far errors are amplified
# The compressed baths' own state of rest differs from the Gibbs state by their error, so the state would drift. Its
# modes that decay faster than this share of the slowest frequency are left to settle first. With a smaller share the
# baths' errors would begin to decide the slow populations.
SETTLING = 0.01
# No mode is slow if settling, done again and again, shrinks a random disturbance by the first number each time, until
# the second is left of it. A slow mode would keep its part, which is hardly ever that small.
SHRINKING, GONE = 1 / 3, 1e-6
BASIS_GROWTH = 1.15  # between two tests of a Krylov basis, each of which costs an eigendecomposition
# The integral is taken step by step in time if L's spectral radius is at most so many times πT, and its resolvent would
# have to be iterated. A step is the second number over that radius: a longer one takes fewer products in all, but its
# Taylor series loses more digits.
BRIEF, STEP, MOST_TERMS = 50.0, 8.0, 80


@dataclass(frozen=True)
class GibbsState:
    state: Array  # a batch of one
    amplification: float  # by which an error of the compressed baths may grow in it; large for a self-trapped system


def slowest_frequency(model: Model) -> float:
    """Return the lowest frequency that matters for the Gibbs state of H(0)."""
    frozen = model.frozen()
    scale = frozen.smallest_gap(0.0) or max(contact.noise_amplitude() for contact in model.contacts)
    return max(scale, math.pi * model.common_temperature())


def gibbs(backend: Backend, level: int, solver: SolverSettings) -> GibbsState:
    frozen, values = backend.model.frozen(), backend.equation.values(0.0)
    if not frozen.active_contacts:
        return GibbsState(backend.start, 1.0)
    widths = [SETTLING * lead.noise_amplitude() for lead in frozen.leads if lead.is_active]
    shifted = ShiftedGenerator(
        erasing := _erasing(backend), values, SETTLING * min([slowest_frequency(backend.model), *widths])
    )
    settling = choose_resolvent(shifted, solver)
    if (is_quick := _settles_wholly(settling)) or widths:  # with leads there is no other way, but the result is doubted
        regular = ShiftedGenerator.regular(erasing, values)
        state = choose_resolvent(regular, solver).solve(regular.projector.weight * backend.mixed, solver.tolerance)
        return GibbsState(state / backend.trace(state)[0], 1.0 if is_quick else math.inf)
    condition = _Condition(backend, level, solver)
    first = real_coordinates(gibbs_state(condition.hamiltonian, condition.temperature))
    subspace = LeastResiduals(condition.correction, first.size, solver.tick)
    # The populations of a coupling's eigenstates are the least well determined.
    for coupling in (own for reservoir in backend.equation.reservoirs for own in reservoir.channel.operators):
        subspace.solve(real_coordinates(coupling - np.trace(coupling) / len(coupling) * np.eye(len(coupling))), ROUGHLY)
    amplification = subspace.amplification()
    defect = condition.correction(first)
    needed = condition.tolerance / amplification / (np.linalg.norm(defect) or 1)
    state = condition.joint_state(as_matrices(first - subspace.solve(defect, needed)))
    if (size := backend.model.register.size) > 1:  # the condition holds for each state of the register
        blank = np.kron(np.diag(np.eye(size)[0]), np.eye(backend.model.dimension // size))
        state = backend.action(on_one_clock([Term(blank, blank)]), Instant.of(values))(state)
    state = settling.solve(shifted.shift.real * state, solver.tolerance)
    return GibbsState(state / backend.trace(state)[0], subspace.amplification())


def _erasing(backend: Backend) -> Backend:
    """Add jumps that return any register to its first state, so that there is only one state of rest."""
    model, one = backend.model, np.eye(backend.model.register.size)
    system = math.sqrt(model.typical_energy()) * np.eye(model.dimension // len(one))
    jumps = [Jump(np.kron(np.outer(one[0], state), system), is_odd=False) for state in one[1:]]
    return backend.with_equation(backend.equation.with_jumps(backend.equation.jumps + jumps)) if jumps else backend


def _settles_wholly(settling: Resolvent) -> bool:
    backend, levels, left = settling.operator.backend, settling.operator.backend.model.dimension, 1.0
    x = backend.product_state(as_matrices(np.random.default_rng(0).standard_normal((1, levels, levels)))).real
    while left > GONE:
        x = x - backend.trace(x)[0] * backend.mixed
        size, x = np.linalg.norm(backend.reduced(x)), settling.solve(settling.operator.shift.real * x, ROUGHLY**3)
        change = backend.reduced(x - backend.trace(x)[0] * backend.mixed)
        if not (ratio := float(np.linalg.norm(change) / size)) < SHRINKING:
            return False
        left *= ratio
    return True


class _Condition:
    """How far a density matrix is from meeting the KMS condition."""

    def __init__(self, backend: Backend, level: int, solver: SolverSettings):
        model, values = backend.model, backend.equation.values(0.0)
        self.backend, self.tick, self.tolerance = backend, solver.tick, LOOSER * solver.tolerance
        self.hamiltonian, self.weight, lowest = (
            model.frozen().hamiltonian,
            model.typical_energy(),
            slowest_frequency(model),
        )
        self.temperature = max(model.common_temperature(), FIRST_FLOOR * 0.5**level * lowest)
        widest = model.frozen().energy_range(0.0) + max(contact.noise_amplitude() for contact in model.contacts)
        self.shift, self.probes = math.sqrt(lowest * (lowest + widest)), _probes(model.dimension)
        self.at_rest = choose_resolvent(ShiftedGenerator(backend, values, 0.0, Projector(self.weight, True)), solver)
        backwards = choose_resolvent(ShiftedGenerator(backend.transposed(), values, self.shift), solver)
        # For each probe A, the form that gives ∫ T / sinh(πTt) ⟨A(t)⟩ dt in any state.
        forms = np.split(backend.form(self.probes).real, len(self.probes), axis=1)
        radius = math.inf if backwards.is_direct else backwards.operator.backend.spectral_radius(values)
        if radius < BRIEF * math.pi * self.temperature:
            integrals = [
                self._in_steps(backwards.operator.backend.generator(values), form, STEP / radius) for form in forms
            ]
        else:
            integrals = [self._in_a_basis(backwards, form) for form in forms]
        self.read, self.inverse = backend.overlaps(np.concatenate(integrals, axis=1)), self._uncoupled_inverse()

    def joint_state(self, rho: Array) -> Array:
        """Return X[ρ], to first order in the rate at which ρ would change."""
        return self.at_rest.solve(self.weight * self.backend.product_state(rho[None]).real, self.tolerance / 10)

    def correction(self, coordinates: Array) -> Array:
        """Return the change of ρ that would meet the condition without the baths. Both are in their coordinates."""
        x = self.joint_state(as_matrices(coordinates))
        return (self.inverse @ self._residuals(self.backend.reduced(x)[0], self.read(x))).reshape(coordinates.shape)

    def _residuals(self, rho: Array, read: Array) -> Array:
        """Return what the condition lacks for each pair of probes, from ρ and from the overlaps of their integrals."""
        halves = np.tensordot(self.probes, 2 * read - 1j * self.probes @ rho, ((1, 2), (2, 1))).real
        return (halves - halves.T)[np.triu_indices(len(halves), 1)]

    def _weight(self, rates: Array) -> Array:
        """Return ∫ T / sinh(πTt) exp(rate × t) dt, less an infinite constant that cancels in the condition."""
        decaying = -abs(rates.real) + 1j * rates.imag
        scale = 2 * math.pi * self.temperature
        return (psi(0.5 + self.shift / scale) - psi(0.5 - decaying / scale)) / math.pi

    def _in_steps(self, action: Action, y: Array, step: float) -> Array:
        """Take that integral of exp(Lt) y from its Taylor series in each step."""
        decay, (nodes, weights) = math.pi * self.temperature, roots_sh_legendre(MOST_TERMS // 2)
        total, small = np.zeros_like(y), self.tolerance / 10 * np.linalg.norm(y)
        for start in np.arange(0, math.log(10 / self.tolerance) / decay, step):
            self.tick()
            weighted = weights * step * self.temperature / np.sinh(decay * (start + step * nodes))
            term, y = y, y.copy()
            for power in range(MOST_TERMS):
                total += weighted @ nodes**power * term
                y += (term := action(term) * (step / (power + 1)))
                if np.linalg.norm(term) < small * math.exp(decay * start / 2):
                    break
        return total

    def _in_a_basis(self, resolvent: Resolvent, x: Array) -> Array:
        """Take that integral by Arnoldi's method on (shift − L)⁻¹, whose cost does not grow as T falls."""
        importance, most = self.backend.importance, min(MOST_VECTORS, x.size)
        arnoldi, last = Arnoldi(importance * x, most), np.zeros(0)
        while True:
            self.tick()
            length = arnoldi.grow(importance * resolvent.solve(arnoldi.newest / importance, self.tolerance / 10))
            if not math.isfinite(length):
                return x * np.nan
            size, is_complete = arnoldi.size, arnoldi.size == most or length <= 1e-12 * abs(arnoldi.matrix).max()
            if is_complete or size >= len(last) * BASIS_GROWTH + 2:
                values, vectors = np.linalg.eig(arnoldi.matrix)
                weights = self._weight(self.shift - 1 / (values + 0j))
                found = (vectors @ (weights * np.linalg.solve(vectors, np.eye(size)[0]))).real
                if is_complete or np.linalg.norm(found - np.pad(last, (0, size - len(last)))) < self.tolerance:
                    return arnoldi.combined(arnoldi.norm * found) / importance
                last = found

    def _uncoupled_inverse(self) -> Array:
        """Return the map from the residuals to the traceless change of ρ that causes them, for the system alone."""
        energies, vectors = np.linalg.eigh(self.hamiltonian)
        levels, turning = len(energies), -1j * (energies[:, None] - energies)

        def filtered(matrices: Array, factors: Array) -> Array:
            return vectors @ (vectors.conj().T @ matrices @ vectors * factors) @ vectors.conj().T

        traceless = np.linalg.svd(np.eye(levels).reshape(1, -1))[2][1:]
        rho = filtered(as_matrices(traceless.reshape(-1, levels, levels)), 1 / (1 - turning / self.weight))
        readings = filtered(self.probes, self._weight(-turning))
        return traceless.T @ np.linalg.pinv(np.transpose([self._residuals(one, readings @ one) for one in rho]))


def _probes(levels: int) -> Array:
    """Make orthonormal Hermitian matrices, the identity and random ones: (probe, row, column)."""
    drawn = np.random.default_rng(0).standard_normal((levels**2, min(levels**2, 1 + PROBES_PER_LEVEL * levels)))
    drawn[:, 0] = np.eye(levels).ravel()
    return as_matrices(np.linalg.qr(drawn)[0].T.reshape(-1, levels, levels))
