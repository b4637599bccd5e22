"""The generator L(t) of the system together with its compressed reservoirs, term by term.

    dX/dt = L X = −i[H(t), X] + Σ (J X J† − ½{J†J, X}) + Σ [drift X + f(t) (ket S X + bra X S)]

The first sum is over the Lindblad operators J, those of the dissipators among them. The second is over the reservoirs,
each with its switch f, and with a pair of matrices `ket` and `bra` for each Hermitian operator S through which it acts.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.functional import Functional, Matrix
from hpcheat.engines.algebra.hermitian import adjoint
from hpcheat.engines.algebra.operators import Operator, on_one_clock, summed
from hpcheat.engines.algebra.terms import PARITY, LegMatrix, Part, Term, Variable
from hpcheat.engines.influence import Channel
from hpcheat.model.contact import Contact
from hpcheat.model.drive import Shape, Squared
from hpcheat.model.register import Event
from hpcheat.model.system import Model

FLAT = 1e-15  # a change of a shape, as a share of its height, that counts as none
UNEVEN_SHARES = np.array([1e-9, 0.137, 0.318, 0.5, 0.707, 0.866, 1 - 1e-9])  # of an interval, where it is probed
STATIC = Variable(0)  # the first control is the constant 1 that multiplies H₀


@dataclass(frozen=True, eq=False)
class Control:
    """A function of time that multiplies some terms: those of H₀, a drive, a coupling, or a wide band's jumps."""

    shape: Shape | None = None  # None for the constant 1
    reservoirs: tuple[str, ...] = ()  # those whose coupling it switches


@dataclass(frozen=True, eq=False)
class Jump:
    """A Lindblad operator, a Kraus operator, or one of the two by which a wide band acts at once."""

    operator: Array
    is_odd: bool  # in the fermions
    rate: Variable | None = None  # which multiplies the jump
    reservoirs: tuple[str, ...] = ()
    absorbed: int = 0  # the particles that those reservoirs, or its dissipator, take in it
    weight: complex = 1  # from a counting field that is built in
    dissipator: Contact | None = None

    def term(self) -> Term:
        """Return J X J†."""
        signs = PARITY if self.is_odd else None
        return Term(self.operator, adjoint(self.operator), signs, self.rate, self.reservoirs, self.weight)


class Reservoir:
    """A compressed reservoir in its place in the equation."""

    def __init__(self, leg: int, channel: Channel, functional: Functional, switch: Variable):
        self.channel, self.functional, self.switch, self.names = channel, functional, switch, channel.names
        self.drift = LegMatrix(Part.DRIFT, leg, functional.drift)
        self.turning = LegMatrix(Part.TURNING, leg, functional.turning)

        def links(matrices: Iterable[Matrix]) -> list[LegMatrix]:
            return [LegMatrix(Part.LINK, leg, matrix) for matrix in matrices]

        self.kets = links(functional.kets)
        # The matrices on the bra are the conjugates of these.
        self.mirrors = self.kets if functional.bras is None else links(bra.conj() for bra in functional.bras)
        self.readings = {reading: links(kets) for reading, kets in functional.readings.items()}

    def on_the_ket(self, links: Iterable[LegMatrix], operators: Iterable[Array]) -> list[Term]:
        pairs = zip(operators, links, strict=True)
        return [Term(operator, None, link, self.switch, self.names) for operator, link in pairs]

    def terms(self) -> list[Term]:
        kets, mirrors = (self.on_the_ket(links, self.channel.operators) for links in (self.kets, self.mirrors))
        return [Term(on_leg=self.drift, reservoirs=self.names), *kets, *(term.mirrored() for term in mirrors)]


class Equation:
    """An array of the controls' values has them along its last axis: H₀, the drives, the couplings, and the rest.

    `phases` has the counting field that is built in for the particles of each dissipator.
    """

    def __init__(
        self, model: Model, functionals: Mapping[Channel, Functional], phases: Mapping[str, complex] | None = None
    ):
        self.model, self.functionals = model, functionals
        self.controls = [Control(), *(Control(drive.shape) for drive in model.drives)]
        self.hamiltonians = np.array([model.hamiltonian, *(drive.operator for drive in model.drives)], complex)
        self.reservoirs = [
            Reservoir(leg, channel, functional, self._control(channel.switch, channel.names))
            for leg, (channel, functional) in enumerate(functionals.items())
        ]
        self.jumps = [Jump(jump, model.is_odd(jump)) for jump in model.lindblad]
        self.jumps += [jump for reservoir in self.reservoirs for jump in self._at_once(reservoir)]
        self.jumps += [jump for own in model.dissipators for jump in self._of_a_dissipator(own, phases or {})]
        self.varies = np.array([control.shape is not None for control in self.controls])
        self.is_coupling = np.array([bool(control.reservoirs) for control in self.controls])
        self.is_real = all(functional.bras is None for functional in functionals.values())
        self.is_real &= not any(jump.weight.imag for jump in self.jumps)
        self._operations = dict[Event, Operator]()

    def _control(self, shape: Shape | None, reservoirs: tuple[str, ...] = ()) -> Variable:
        self.controls.append(Control(shape, reservoirs))
        return Variable(len(self.controls) - 1)

    def _at_once(self, reservoir: Reservoir) -> Iterator[Jump]:
        """A wide band takes and gives particles at once, at equal rates."""
        channel, functional = reservoir.channel, reservoir.functional
        if functional.instant_rate:
            taken = math.sqrt(functional.instant_rate) * channel.operator
            rate = self._control(Squared(channel.switch)) if channel.switch else None
            for operator, absorbed in ((taken, 1), (adjoint(taken), -1)):
                weight = complex(np.exp(1j * absorbed * functional.phase))
                yield Jump(operator, True, rate, channel.names, absorbed, weight)

    def _of_a_dissipator(self, contact: Contact, phases: Mapping[str, complex]) -> Iterator[Jump]:
        rate = self._control(Squared(contact.switch)) if contact.switch and contact.is_coupled else None
        for absorbed, operator in contact.jumps.items():
            weight = complex(np.exp(1j * absorbed * phases.get(contact.name, 0.0)))
            yield Jump(operator, self.model.is_odd(operator), rate, (), absorbed, weight, contact)

    def with_jumps(self, jumps: list[Jump]) -> Equation:
        """Return the same equation with other jumps."""
        other = copy.copy(self)
        for name in ("terms", "generator", "on_two_clocks", "energy"):
            vars(other).pop(name, None)
        other.jumps = jumps
        return other

    def transposed(self) -> Equation:
        """Return the equation of the linear forms, which is Heisenberg's. The model must have no jumps or leads."""
        drives = tuple(replace(drive, operator=-drive.operator) for drive in self.model.drives)
        model = replace(self.model, hamiltonian=-self.model.hamiltonian, drives=drives)
        return Equation(model, {channel: functional.transposed() for channel, functional in self.functionals.items()})

    # The generator

    @cached_property
    def energy_terms(self) -> list[Term]:
        """The terms H X of the system's own Hamiltonian."""
        return [Term(operator, variable=Variable(k)) for k, operator in enumerate(self.hamiltonians)]

    @cached_property
    def terms(self) -> list[Term]:
        kets = [term.times(-1j) for term in self.energy_terms]
        for jump in self.jumps:
            decay = -adjoint(jump.operator) @ jump.operator / 2
            kets.append(Term(decay, variable=jump.rate or STATIC, reservoirs=jump.reservoirs))
        of_the_system = [*kets, *(term.mirrored() for term in kets), *(jump.term() for jump in self.jumps)]
        return of_the_system + [term for reservoir in self.reservoirs for term in reservoir.terms()]

    @cached_property
    def generator(self) -> Operator:
        """L, for a ket and a bra at the same time. It is real, unless a counting field u is built into it."""
        return on_one_clock(self.terms, self.is_real)

    @cached_property
    def on_two_clocks(self) -> Operator:
        """L, with the controls of each branch read on a clock of its own."""
        return summed(self.terms)

    @cached_property
    def energy(self) -> Operator:
        """The map whose trace is the energy of the system and its couplings.

        That is the rate at which the trace would gain phase if the ket alone moved.
        """
        return on_one_clock(term.times(1j) for term in self.terms if term.is_on_the_ket)

    def kicks_of(self, event: Event) -> list[Jump]:
        return [Jump(kraus, self.model.is_odd(kraus)) for kraus in event.kraus]

    def operation(self, event: Event) -> Operator:
        """Return X → Σ K X K†."""
        if event not in self._operations:
            self._operations[event] = on_one_clock(kick.term() for kick in self.kicks_of(event))
        return self._operations[event]

    # The system's own operators, for each row of the controls' values

    def hamiltonian(self, values: Array) -> Array:
        return np.tensordot(values[..., : len(self.hamiltonians)], self.hamiltonians, 1)

    def jump_operators(self, values: Array) -> list[Array]:
        """Each has the root of its rate in it."""
        return [jump.operator * math.sqrt(abs(values[(jump.rate or STATIC).control])) for jump in self.jumps]

    def instant_kernels(self, energies: Array) -> Array | float:
        """Return what reservoirs without any state of their own add to the kernels of `SystemEquation`."""
        return 0.0

    # The controls

    def values(self, t: Array | float) -> Array:
        t = np.asarray(t)
        values = np.ones((*t.shape, len(self.controls)))
        for k, control in enumerate(self.controls):
            if control.shape:
                values[..., k] = control.shape(t)
        return values

    def slopes(self, t: Array) -> Array:
        return np.stack([control.shape.slope(t) if control.shape else 0 * t for control in self.controls], axis=-1)

    @cached_property
    def heights(self) -> Array:
        return np.array([control.shape.height() if control.shape else 1.0 for control in self.controls])

    def is_constant(self, start: float, stop: float) -> bool:
        """Whether L is constant between two times that have no breakpoint between them."""
        if not self.varies.any():
            return True
        return bool(np.all(np.ptp(self.values(start + (stop - start) * UNEVEN_SHARES), axis=0) <= FLAT * self.heights))
