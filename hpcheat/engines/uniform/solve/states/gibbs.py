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
from hpcheat.engines.job import Tick
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.hermitian import from_real, to_real
from hpcheat.engines.uniform.joint.terms import Coefficients
from hpcheat.engines.uniform.refinement import Refinement
from hpcheat.engines.uniform.solve.linear.least_residuals import LeastResiduals, orthogonalised
from hpcheat.engines.uniform.solve.linear.resolvent import Resolvent, ShiftedGenerator, choose_resolvent
from hpcheat.engines.uniform.solve.settings import SolverSettings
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
    state: Array  # (bath state, batch of one, ket, bra)
    amplification: float  # by which an error of the compressed baths may grow in it; large for a self-trapped system


def slowest_frequency(model: Model) -> float:
    """The lowest frequency that matters for the Gibbs state of H(0)."""
    frozen = model.frozen()
    scale = frozen.smallest_gap(0.0) or max(contact.noise_amplitude() for contact in model.contacts)
    return max(scale, math.pi * model.common_temperature())


def gibbs(dynamics: Dynamics, refinement: Refinement, solver: SolverSettings, tick: Tick) -> GibbsState:
    frozen = dynamics.model.frozen()
    if not frozen.active_contacts:
        return GibbsState(dynamics.start, 1.0)
    values = dynamics.values(0.0)
    widths = [SETTLING * lead.noise_amplitude() for lead in frozen.leads if lead.is_active]
    shifted = ShiftedGenerator(dynamics, values, SETTLING * min([slowest_frequency(dynamics.model), *widths]))
    settling = choose_resolvent(shifted, solver.memory, tick)
    if (is_quick := _settles_wholly(settling)) or widths:  # with leads there is no other way, but the result is doubted
        steady = choose_resolvent(ShiftedGenerator(dynamics, values, 0.0), solver.memory, tick)
        state = steady.solve(steady.operator.weight * dynamics.mixed, solver.tolerance)
        return GibbsState(state / dynamics.trace(state)[0], 1.0 if is_quick else math.inf)
    condition = _Condition(dynamics, refinement, solver, tick)
    first = to_real(gibbs_state(condition.hamiltonian, condition.temperature))
    subspace = LeastResiduals(condition.correction, first.size, tick)
    # The populations of a coupling's eigenstates are the least well determined.
    for coupling in (control.operator for control in dynamics.couplings):
        subspace.solve(to_real(coupling - np.trace(coupling) / len(coupling) * np.eye(len(coupling))), ROUGHLY)
    amplification = subspace.amplification()
    defect = condition.correction(first)
    needed = condition.tolerance / amplification / (np.linalg.norm(defect) or 1)
    state = condition.joint_state(from_real(first - subspace.solve(defect, needed)))
    state = settling.solve(shifted.shift * state, solver.tolerance)
    return GibbsState(state / dynamics.trace(state)[0], subspace.amplification())


def _settles_wholly(settling: Resolvent) -> bool:
    dynamics, levels = settling.operator.dynamics, settling.operator.dynamics.model.dimension
    x = dynamics.beside_thermal_baths(from_real(np.random.default_rng(0).standard_normal((1, levels, levels))))
    left = 1.0
    while left > GONE:
        x = x - dynamics.trace(x)[0].real * dynamics.mixed
        size, x = np.linalg.norm(dynamics.reduced(x)), settling.solve(settling.operator.shift * x, ROUGHLY**3)
        change = dynamics.reduced(x - dynamics.trace(x)[0].real * dynamics.mixed)
        if not (ratio := float(np.linalg.norm(change) / size)) < SHRINKING:
            return False
        left *= ratio
    return True


class _Condition:
    """How far a density matrix is from meeting the KMS condition."""

    def __init__(self, dynamics: Dynamics, refinement: Refinement, solver: SolverSettings, tick: Tick):
        model, values = dynamics.model, dynamics.values(0.0)
        self.dynamics, self.tick, self.tolerance = dynamics, tick, LOOSER * solver.tolerance
        self.hamiltonian = dynamics.rotated(model.frozen().hamiltonian)
        lowest = slowest_frequency(model)
        self.temperature = max(model.common_temperature(), FIRST_FLOOR * 0.5**refinement.level * lowest)
        widest = model.frozen().energy_range(0.0) + max(contact.noise_amplitude() for contact in model.contacts)
        self.shift = math.sqrt(lowest * (lowest + widest))
        operators = (
            ShiftedGenerator(dynamics, values, 0.0, holds_the_system=True),
            ShiftedGenerator(dynamics.transposed(), values, self.shift),
        )
        self.at_rest, backwards = (choose_resolvent(one, solver.memory, tick) for one in operators)
        self.probes = _probes(model.dimension)
        # For each A, the matrices Λ with ∫ T / sinh(πTt) ⟨A(t)⟩ dt = Σ Tr(Λ Y) in a state Y, side by side for all the
        # bath states: (probe, row, bath state × column).
        forms = np.multiply.outer(dynamics.space.end, self.probes.swapaxes(1, 2))
        radius = math.inf if backwards.is_direct else backwards.operator.dynamics.spectral_radius(values)
        if radius < BRIEF * math.pi * self.temperature:
            found = [self._in_steps(backwards.operator, form[:, None], STEP / radius) for form in forms.swapaxes(0, 1)]
        else:
            found = [self._in_a_basis(backwards, form[:, None]) for form in forms.swapaxes(0, 1)]
        readings = np.concatenate(found, axis=1).transpose(1, 3, 0, 2)
        self.readings = readings.reshape(*readings.shape[:2], -1)
        self.inverse = self._uncoupled_inverse()

    def joint_state(self, rho: Array) -> Array:
        """X[ρ], to first order in the rate at which ρ would change."""
        source = self.at_rest.operator.weight * self.dynamics.beside_thermal_baths(rho[None])
        return self.at_rest.solve(source, self.tolerance / 10)

    def correction(self, real_form: Array) -> Array:
        """The change of ρ that would meet the condition without the baths. Both are in their real form."""
        x = self.joint_state(from_real(real_form))
        residuals = self._residuals(self.dynamics.reduced(x)[0], self.readings @ x.reshape(-1, x.shape[-1]))
        return (self.inverse @ residuals).reshape(real_form.shape)

    def _residuals(self, rho: Array, read: Array) -> Array:
        """Of the condition for each pair of probes, from ρ and from Σ Λ X for each probe."""
        halves = np.tensordot(self.probes, 2 * read - 1j * self.probes @ rho, ((1, 2), (2, 1))).real
        return (halves - halves.T)[np.triu_indices(len(halves), 1)]

    def _weight(self, rates: Array) -> Array:
        """∫ T / sinh(πTt) exp(rate × t) dt, less an infinite constant that cancels in the condition."""
        decaying = -abs(rates.real) + 1j * rates.imag
        scale = 2 * math.pi * self.temperature
        return (psi(0.5 + self.shift / scale) - psi(0.5 - decaying / scale)) / math.pi

    def _in_steps(self, operator: ShiftedGenerator, x: Array, step: float) -> Array:
        """That integral of exp(Lt) x, from its Taylor series in each step."""
        action = operator.dynamics.generator.on_real_forms(Coefficients.on_both(operator.values))
        y, decay, (nodes, weights) = to_real(x), math.pi * self.temperature, roots_sh_legendre(MOST_TERMS // 2)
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
        return from_real(total)

    def _in_a_basis(self, resolvent: Resolvent, x: Array) -> Array:
        """The same by Arnoldi's method on (shift − L)⁻¹, whose cost does not grow as the temperature falls."""
        importance = self.dynamics.importance
        first = (importance * to_real(x)).ravel()
        most = min(MOST_VECTORS, first.size)
        basis, hessenberg = np.empty((most + 1, first.size)), np.zeros((most + 1, most))
        basis[0], last = first / (norm := np.linalg.norm(first)), np.zeros(0)
        for size in range(1, most + 1):
            self.tick()
            source = from_real(basis[size - 1].reshape(x.shape) / importance)
            image = to_real(resolvent.solve(source, self.tolerance / 10))
            if not np.isfinite(image).all():
                return x * np.nan
            rest, hessenberg[:size, size - 1] = orthogonalised((importance * image).ravel(), basis[:size])
            hessenberg[size, size - 1] = length = np.linalg.norm(rest)
            is_enough = size == first.size or length <= 1e-12 * abs(hessenberg[:size, :size]).max()
            if is_enough or size == most or size >= len(last) * BASIS_GROWTH + 2:
                values, vectors = np.linalg.eig(hessenberg[:size, :size])
                weights = self._weight(self.shift - 1 / (values + 0j))
                found = (vectors @ (weights * np.linalg.solve(vectors, np.eye(size)[0]))).real
                is_enough = is_enough or np.linalg.norm(found - np.pad(last, (0, size - len(last)))) < self.tolerance
                if is_enough or size == most:
                    break
                last = found
            basis[size] = rest / length
        return from_real((norm * found @ basis[:size]).reshape(x.shape) / importance)

    def _uncoupled_inverse(self) -> Array:
        """From the residuals to the traceless change of ρ that causes them, for the system alone."""
        energies, vectors = np.linalg.eigh(self.hamiltonian)
        levels, turning = len(energies), -1j * (energies[:, None] - energies)

        def filtered(matrices: Array, factors: Array) -> Array:
            return vectors @ (vectors.conj().T @ matrices @ vectors * factors) @ vectors.conj().T

        traceless = np.linalg.svd(np.eye(levels).reshape(1, -1))[2][1:]
        rho = filtered(
            from_real(traceless.reshape(-1, levels, levels)), 1 / (1 - turning / self.at_rest.operator.weight)
        )
        readings = filtered(self.probes, self._weight(-turning))
        return traceless.T @ np.linalg.pinv(np.transpose([self._residuals(one, readings @ one) for one in rho]))


def _probes(levels: int) -> Array:
    """Orthonormal Hermitian matrices, the identity and random ones: (probe, row, column)."""
    drawn = np.random.default_rng(0).standard_normal((levels**2, min(levels**2, 1 + PROBES_PER_LEVEL * levels)))
    drawn[:, 0] = np.eye(levels).ravel()
    return from_real(np.linalg.qr(drawn)[0].T.reshape(-1, levels, levels))
