"""The system joined to its baths: the generator L(t) of the whole, and what can be read off a state.

    dX/dt = L X = −i[H(t), X] + Σ (L X L† − ½{L†L, X}) + Σ [drift X + f(t) (ket S X + bra X S)]

The second sum is over the baths, each with its coupling S, its switch f and its three matrices. All the system's
matrices are in one basis, the frame. Unless another is given, that is the eigenbasis of the counted bath's S.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array
from hpcheat.engines.influence import Channel, counted_channel
from hpcheat.engines.uniform.bath.functional import Matrix
from hpcheat.engines.uniform.joint.generator import Generator
from hpcheat.engines.uniform.joint.hermitian import adjoint
from hpcheat.engines.uniform.joint.space import Space
from hpcheat.engines.uniform.joint.terms import Action, Branch, Coefficients, Control, Jump, Term
from hpcheat.model.drive import Squared
from hpcheat.model.operators import hermitian_basis
from hpcheat.model.system import Model

# An error in the lightest bath state counts this much, beside one in the system's own matrix. With more, the solvers
# would spend their steps on states that hardly matter; with less, those states could grow unseen.
LIGHTEST = 1e-3
POWER_STEPS = 24  # of the power method; fewer would underestimate the spectral radius, and make the steps unstable
FLAT = 1e-15  # a change of a shape, as a share of its height, that counts as none
UNEVEN_SHARES = np.array([1e-9, 0.137, 0.318, 0.5, 0.707, 0.866, 1 - 1e-9])  # of an interval, where it is probed


@dataclass(frozen=True, eq=False)
class Dynamics:
    model: Model
    channels: list[Channel]
    space: Space  # with a bath for each channel
    own_frame: Array | None = None  # (row, basis vector)
    shift: float = 0.0  # which is taken off L, so that a state which grows at that rate is steady
    memory: float = field(default=math.inf, kw_only=True)  # bytes, within which the terms may be written out

    @cached_property
    def counted(self) -> Channel:
        return counted_channel(self.channels)

    @property
    def frame(self) -> Array:
        return self.counted.vectors if self.own_frame is None else self.own_frame

    def rotated(self, operator: Array) -> Array:
        """From the user's basis into that of the joint state."""
        return self.frame.conj().T @ operator @ self.frame

    def unrotated(self, matrices: Array) -> Array:
        return self.frame @ matrices @ self.frame.conj().T

    def in_frame(self, frame: Array) -> Dynamics:
        return replace(self, own_frame=frame)

    def transposed(self) -> Dynamics:
        """The dynamics of linear forms on the state. The model must have no Lindblad terms."""
        model = self.model
        drives = tuple(replace(drive, operator=drive.operator.T) for drive in model.drives)
        return Dynamics(
            replace(model, hamiltonian=model.hamiltonian.T, drives=drives),
            [replace(link, operator=link.operator.T, vectors=link.vectors.conj()) for link in self.channels],
            self.space.transposed(),
            None if self.own_frame is None else self.own_frame.conj(),
            memory=self.memory,
        )

    # The generator

    @cached_property
    def static(self) -> Control:
        return Control("H₀", self.rotated(self.model.hamiltonian))

    @cached_property
    def drives(self) -> list[Control]:
        return [Control(f"drive {k}", self.rotated(d.operator), d.shape) for k, d in enumerate(self.model.drives)]

    @cached_property
    def ports(self) -> dict[Channel, list[Control]]:
        """For each channel, a control for each Hermitian operator through which it acts."""

        def operators(c: Channel) -> list[Array]:
            return [c.diagonal()] if c.vectors is self.frame and not c.exchanges else [*map(self.rotated, c.operators)]

        return {
            c: [Control(f"the coupling to {', '.join(c.names)}", own, c.switch, c.names) for own in operators(c)]
            for c in self.channels
        }

    @cached_property
    def couplings(self) -> list[Control]:
        """All of those, in the order of `Space.links`."""
        return [control for controls in self.ports.values() for control in controls]

    @cached_property
    def jumps(self) -> list[Jump]:
        """The Lindblad operators, and the parts of the wide bands that act at once."""
        signs = sparse.diags(1.0 - 2 * self.space.is_odd, format="csr")
        found = [Jump(self.rotated(jump), signs if self.model.is_odd(jump) else None) for jump in self.model.jumps]
        for channel, bath in zip(self.channels, self.space.baths, strict=True):
            if (exchange := bath.exchange) and exchange.rate:
                taken = exchange.rate**0.5 * self.rotated(channel.operator)
                rate = Control("a wide band", 0 * taken, Squared(channel.switch)) if channel.switch else None
                for operator, absorbed in ((taken, 1), (taken.conj().T, -1)):
                    phase = np.exp(1j * absorbed * exchange.phase)
                    found.append(Jump(operator, signs, rate, channel.names, absorbed, phase))
        return found

    def jump_operators(self, values: Array) -> list[Array]:
        """Each with the root of its rate, at these values of the controls."""
        rates = dict(zip(self.controls, np.moveaxis(values, -1, 0)[..., None, None], strict=True))
        return [jump.operator * (abs(rates[jump.control]) ** 0.5 if jump.control else 1) for jump in self.jumps]

    def halves_of(self, jump: Jump, operator: Array) -> tuple[Action, Action]:
        """X → X L† and then Y → L Y, where the `operator` is L with its rate, for a delay to act in between.

        An odd operator leaves the state odd there. Times the parity, that evolves as an even one does.
        """
        if jump.signs is None:
            return lambda x: x @ adjoint(operator), lambda y: operator @ y
        signs = jump.signs.diagonal()
        return lambda x: x @ (adjoint(operator) @ self.parity), lambda y: ((operator @ y @ self.parity).T * signs).T

    def hamiltonian(self, values: Array) -> Array:
        """The system's own, at these values of the controls."""
        return np.tensordot(values * ~self.is_coupling, [control.operator for control in self.controls], 1)

    @cached_property
    def controls(self) -> tuple[Control, ...]:
        """The parts of the Hamiltonian. An array of their `values` has them along its last axis, in this order."""
        rates = dict.fromkeys(jump.control for jump in self.jumps if jump.control)
        return (self.static, *self.drives, *self.couplings, *rates)

    def system_terms(self) -> list[Term]:
        """Those of H and of the Lindblad operators."""
        terms = []
        for control in (self.static, *self.drives):
            on_the_ket = Term(f"{control.name} on the ket", None, -1j * control.operator, None, control, Branch.KET)
            terms += [on_the_ket, on_the_ket.mirrored(None)]
        if self.shift:
            half = -self.shift / 2 * np.eye(self.model.dimension)
            terms += [
                on_the_ket := Term("the shift on the ket", None, half, None, self.static, Branch.KET),
                on_the_ket.mirrored(None),
            ]
        for k, jump in enumerate(self.jumps):
            loss, control = jump.operator.conj().T @ jump.operator / 2, jump.control or self.static
            decay = Term(f"decay {k} on the ket", None, -loss, None, control, Branch.KET, jump.reservoirs)
            terms += [decay, decay.mirrored(None), jump.term()]
        return terms

    @cached_property
    def generator(self) -> Generator:
        """L, term by term."""
        terms = self.system_terms()
        for (channel, controls), bath in zip(self.ports.items(), self.space.baths, strict=True):
            terms.append(Term(f"the drift of {', '.join(channel.names)}", bath.drift, reservoirs=channel.names))
            for control, (ket, bra) in zip(controls, bath.links, strict=True):
                terms += link_terms(control, control.operator, ket, bra, bath.is_hermitian)
        return Generator(tuple(terms), self.controls, self.space.size, self.model.dimension, self.memory)

    def values(self, t: Array | float) -> Array:
        """The value of each control at each time: (…, control)."""
        t = np.asarray(t)
        values = np.ones((*t.shape, len(self.controls)))
        for k, control in enumerate(self.controls):
            if control.shape:
                values[..., k] = control.shape(t)
        return values

    def slopes(self, t: Array) -> Array:
        """Their derivatives in time."""
        return np.stack([control.shape.slope(t) if control.shape else 0 * t for control in self.controls], axis=-1)

    @cached_property
    def varies(self) -> Array:
        """Which of the controls change in time."""
        return np.array([control.shape is not None for control in self.controls])

    @cached_property
    def is_coupling(self) -> Array:
        """Which of the controls are couplings to baths."""
        return np.array([control.is_coupling for control in self.controls])

    def is_constant(self, start: float, stop: float) -> bool:
        """Whether L is, between two times with no breakpoint between them."""
        if not self.model.shapes:
            return True
        changes = np.ptp(self.values(start + (stop - start) * UNEVEN_SHARES), axis=0)
        return bool(np.all(changes <= FLAT * np.array([c.shape.height() if c.shape else 1 for c in self.controls])))

    def fastest_rate(self) -> float:
        """About the largest frequency in L, without any product with it."""
        return float(abs(self.space.drift).max()) + self.model.typical_energy()

    def spectral_radius(self, values: Array) -> float:
        """A rough one of L at these values of the controls, by the power method."""
        action, rng = self.generator.at(Coefficients.on_both(values)), np.random.default_rng(0)
        x, growth = rng.standard_normal(self.start.shape) + 0j, []
        for _ in range(POWER_STEPS):
            x = action(x / np.linalg.norm(x))
            growth.append(float(np.linalg.norm(x)))
            if not growth[-1]:
                return 0.0
        return float(np.exp(np.mean(np.log(growth[POWER_STEPS // 2 :]))))

    def effective_hamiltonian(self, values: Array) -> Array:
        """H − (i/2) Σ L†L, for each row of the controls' values."""
        return 1j * self.generator.on_the_ket_alone(Coefficients.on_both(values))

    def instant_kernels(self, values: Array, energies: Array) -> Array | float:
        """What baths without any state of their own add to the kernels of `SystemEquation`. Here there are none."""
        return 0.0

    # States

    def beside_thermal_baths(self, matrices: Array) -> Array:
        """The joint state for a batch of the system's matrices, (batch, ket, bra), that are not yet correlated."""
        return np.multiply.outer(self.space.start, matrices + 0j)

    @cached_property
    def start(self) -> Array:
        """The initial state, as a batch of one."""
        return self.beside_thermal_baths(self.rotated(self.model.initial_state)[None])

    @cached_property
    def mixed(self) -> Array:
        """Like `start`, with the system fully mixed."""
        return self.beside_thermal_baths(np.eye(self.model.dimension)[None] / self.model.dimension)

    @cached_property
    def basis(self) -> Array:
        """A basis of the system's matrices. L is real in it, unless a counting field is built into a bath."""
        levels = self.model.dimension
        return hermitian_basis(levels) if self.space.is_hermitian else np.eye(levels**2)

    def matrix(self, values: Array) -> Matrix:
        """L as a sparse matrix that acts on the columns of `as_columns`."""
        return self.generator.matrix(Coefficients.on_both(values), self.basis, self.space.is_hermitian)

    def as_columns(self, x: Array) -> Array:
        """A joint state with the axes (bath state × element in the `basis`, batch)."""
        size, batch = x.shape[:2]
        return (x.reshape(size, batch, -1) @ self.basis.T).swapaxes(1, 2).reshape(-1, batch)

    def from_columns(self, columns: Array) -> Array:
        levels, batch = self.model.dimension, columns.shape[1]
        elements = columns.reshape(-1, levels**2, batch).swapaxes(1, 2)
        return (elements @ self.basis.conj()).reshape(-1, batch, levels, levels)

    @cached_property
    def importance(self) -> Array:
        """How much an error in each bath state counts, shaped to broadcast against a joint state."""
        return (LIGHTEST**self.space.depth)[:, None, None, None]

    def weighed(self, x: Array) -> Array:
        """The batch as columns whose norm measures an error."""
        return (self.importance * x).transpose(0, 2, 3, 1).reshape(self.start.size, x.shape[1])

    def unweighed(self, columns: Array) -> Array:
        levels = self.model.dimension
        x = columns.reshape(self.space.size, levels, levels, columns.shape[1]).transpose(0, 3, 1, 2)
        return np.ascontiguousarray(x / self.importance)

    def even_part(self, matrices: Array) -> Array:
        """Of the system's matrices, without the coherences between an even and an odd number of fermions."""
        return matrices if self.model.fermions is None else (matrices + self.parity @ matrices @ self.parity) / 2

    @cached_property
    def parity(self) -> Array:
        """The operator that is −1 for an odd number of fermions."""
        return self.rotated(np.diag(self.model.parity))

    # What is read off a state

    def reduced(self, x: Array) -> Array:
        """The system's matrices, with the baths traced out: (batch, ket, bra)."""
        return (self.space.end @ x.reshape(len(x), -1)).reshape(x.shape[1:])

    def trace(self, x: Array) -> Array:
        return np.trace(self.reduced(x), axis1=-2, axis2=-1)

    def system_state(self, x: Array) -> Array:
        """The density matrix of the first in the batch, in the user's basis."""
        return self.unrotated(self.reduced(x[:, :1])[0])

    @cached_property
    def _energy_forms(self) -> tuple[Array, Array]:
        """For each control, the form on the baths and that on the system whose product gives its energy.

        ⟨H_I⟩ is the rate at which the trace gains phase if the ket alone stays coupled.
        """
        end = self.space.end
        forces = [0.5j * ((ket - bra).T @ end) for ket, bra in self.space.links]
        on_the_baths = dict(zip(self.couplings, forces, strict=True))
        operators = np.array([control.operator.T.ravel() for control in self.controls])
        return np.array([on_the_baths.get(control, end) for control in self.controls]), operators

    def energies(self, x: Array, is_real_form: bool = False) -> Array:
        """The mean of each control's operator in the first of the batch, with the bath's force in a coupling's.

        Several states may be stacked along leading axes. They may be in the real form of `hermitian`.
        """
        on_the_baths, operators = self._energy_forms
        operators = operators.real + operators.imag if is_real_form else operators
        return np.sum((on_the_baths @ x[..., 0, :, :].reshape(*x.shape[:-3], -1)) * operators, axis=-1).real


def link_terms(control: Control, operator: Array, ket: Matrix, bra: Matrix, is_hermitian: bool) -> list[Term]:
    """The terms ket S X + bra X S† of one coupling.

    They are written with the matrices (ket + bra)/2 and (ket − bra)/2i, which are real unless u is built into the bath.
    """
    even, odd, terms = (ket + bra) / 2, (ket - bra) / 2j, []
    even, odd = (even.real, odd.real) if is_hermitian else (even, odd)
    for part, matrix, left in (("even", even, operator), ("odd", odd, 1j * operator)):
        name = f"the {part} part of {control.name} on the ket"
        on_the_ket = Term(name, matrix, left, None, control, Branch.KET, control.reservoirs)
        terms += [on_the_ket, on_the_ket.mirrored(matrix)]
    return terms
