"""The Gibbs state of the system and its baths together, found without waiting for anything to relax.

Two conditions fix it, and no rate enters either.

1. The baths' coordinates are at rest beside the system's density matrix ρ. That gives the joint state X[ρ], by one
   linear solve that involves only the baths' own decay.
2. Any two operators A and B of the system obey the Kubo-Martin-Schwinger condition. In the time domain it is

       ⟨[B, A]⟩ = i ∫₀^∞ dt  T / sinh(πTt) × [⟨{B(t), A}⟩ − ⟨{A(t), B}⟩],

   which needs the dynamics for a time 1/T only. It is linear in ρ, and two generic A with every B determine ρ.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import psi

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.hermitian import from_real, to_real
from hpcheat.engines.uniform.joint.terms import Action, Coefficients
from hpcheat.engines.uniform.refinement import Refinement
from hpcheat.engines.uniform.solve.linear.least_residuals import LeastResiduals, orthogonalised
from hpcheat.engines.uniform.solve.linear.resolvent import Resolvent, ShiftedGenerator, choose_resolvent
from hpcheat.engines.uniform.solve.settings import SolverSettings
from hpcheat.model.operators import gibbs_state
from hpcheat.model.system import Model

PROBES = 2  # one operator A leaves its own populations open; a third would only cost more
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
BASIS_GROWTH = 1.15  # between two tests of a Krylov basis, each of which costs an eigendecomposition
# Powers of L pay if the system's energies span at most so many times πT, and its resolvent would have to be iterated.
# They are cheaper and more, so their basis is first tested at the second size, and grows by the third number.
BRIEF, FEWEST_POWERS, POWERS_GROWTH = 25.0, 30, 1.3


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
    condition = _Condition(dynamics, refinement, solver, tick)
    first = to_real(gibbs_state(condition.hamiltonian, condition.temperature))
    subspace = LeastResiduals(condition.correction, first.size, tick)
    # The populations of a coupling's eigenstates are the least well determined.
    for coupling in (control.operator for control in dynamics.couplings.values()):
        subspace.solve(to_real(coupling - np.trace(coupling) / len(coupling) * np.eye(len(coupling))), ROUGHLY)
    amplification = subspace.amplification()
    defect = condition.correction(first)
    needed = condition.tolerance / amplification / (np.linalg.norm(defect) or 1)
    state = condition.joint_state(from_real(first - subspace.solve(defect, needed)))
    settling = ShiftedGenerator(dynamics, dynamics.values(0.0), SETTLING * slowest_frequency(dynamics.model))
    state = choose_resolvent(settling, solver.memory, tick).solve(settling.shift * state, solver.tolerance)
    return GibbsState(state / dynamics.trace(state)[0], subspace.amplification())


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
            ShiftedGenerator(dynamics, values, self.shift),
            ShiftedGenerator(dynamics.transposed(), values, self.shift),
        )
        self.at_rest, self.forwards, backwards = (choose_resolvent(one, solver.memory, tick) for one in operators)
        self.is_brief = not self.forwards.is_direct and widest < BRIEF * math.pi * self.temperature
        self.probes = from_real(np.random.default_rng(0).standard_normal((PROBES, *self.hamiltonian.shape)))
        # For each A, the matrices Λ with ∫ T / sinh(πTt) ⟨A(t)⟩ dt = Σ Tr(Λ Y) in a state Y: (bath state, row, column).
        self.readings = [
            self._integrated(backwards, np.multiply.outer(dynamics.space.end, a.T)[:, None])[:, 0].swapaxes(1, 2)
            for a in self.probes
        ]
        self.inverse = self._uncoupled_inverse()

    def joint_state(self, rho: Array) -> Array:
        """X[ρ], to first order in the rate at which ρ would change."""
        source = self.at_rest.operator.weight * self.dynamics.beside_thermal_baths(rho[None])
        return self.at_rest.solve(source, self.tolerance / 10)

    def correction(self, real_form: Array) -> Array:
        """The change of ρ that would meet the condition without the baths. Both are in their real form."""
        x = self.joint_state(from_real(real_form))
        rho, residuals = self.dynamics.reduced(x)[0], []
        for a, reading in zip(self.probes, self.readings, strict=True):
            later = self.dynamics.reduced(self._integrated(self.forwards, a @ x + x @ a))[0]
            earlier = np.sum(reading @ x[:, 0] + x[:, 0] @ reading, axis=0)
            residuals.append(1j * (a @ rho - rho @ a) + later - earlier)
        return (self.inverse @ to_real(np.array(residuals)).ravel()).reshape(real_form.shape)

    def _weight(self, rates: Array) -> Array:
        """∫ T / sinh(πTt) exp(rate × t) dt, less an infinite constant that cancels in the condition."""
        decaying = -abs(rates.real) + 1j * rates.imag
        scale = 2 * math.pi * self.temperature
        return (psi(0.5 + self.shift / scale) - psi(0.5 - decaying / scale)) / math.pi

    def _integrated(self, resolvent: Resolvent, x: Array) -> Array:
        """That integral of exp(Lt) x, by Arnoldi's method on L if the weight is brief, and else on (shift − L)⁻¹."""
        operator, tolerance = resolvent.operator, self.tolerance / 10
        if self.is_brief:
            action = operator.dynamics.generator.on_real_forms(Coefficients.on_both(operator.values))
            found, has_converged = self._in_a_basis(action, lambda values: values, x, POWERS_GROWTH, FEWEST_POWERS)
            if has_converged:
                return found

        def inverse(y: Array) -> Array:
            return to_real(resolvent.solve(from_real(y), tolerance))

        return self._in_a_basis(inverse, lambda values: self.shift - 1 / values, x, BASIS_GROWTH, 0)[0]

    def _in_a_basis(self, action: Action, rates: Action, x: Array, growth: float, fewest: int) -> tuple[Array, bool]:
        """`rates` gives the eigenvalues of L from those of the action. Also returns whether the basis was enough."""
        importance = self.dynamics.importance
        first = (importance * to_real(x)).ravel()
        most = min(MOST_VECTORS, first.size)
        basis, hessenberg = np.empty((most + 1, first.size)), np.zeros((most + 1, most))
        basis[0], last = first / (norm := np.linalg.norm(first)), np.zeros(0)
        for size in range(1, most + 1):
            self.tick()
            image = action(basis[size - 1].reshape(x.shape) / importance)
            if not np.isfinite(image).all():
                return x * np.nan, False
            rest, hessenberg[:size, size - 1] = orthogonalised((importance * image).ravel(), basis[:size])
            hessenberg[size, size - 1] = length = np.linalg.norm(rest)
            is_enough = size == first.size or length <= 1e-12 * abs(hessenberg[:size, :size]).max()
            if is_enough or size == most or size >= max(fewest, len(last) * growth + 2):
                values, vectors = np.linalg.eig(hessenberg[:size, :size])
                found = (vectors @ (self._weight(rates(values + 0j)) * np.linalg.solve(vectors, np.eye(size)[0]))).real
                is_enough = is_enough or np.linalg.norm(found - np.pad(last, (0, size - len(last)))) < self.tolerance
                if is_enough or size == most:
                    break
                last = found
            basis[size] = rest / length
        return from_real((norm * found @ basis[:size]).reshape(x.shape) / importance), bool(is_enough)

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
        blocks = []
        for a in self.probes:
            later, reading = filtered(a @ rho + rho @ a, self._weight(turning)), filtered(a, self._weight(-turning))
            blocks.append(to_real(1j * (a @ rho - rho @ a) + later - reading @ rho - rho @ reading))
        return traceless.T @ np.linalg.pinv(np.stack(blocks, axis=1).reshape(len(traceless), -1).T)
