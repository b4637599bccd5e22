"""One point of a grid: a model, what is asked of it, and the numerics that the user chose."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hpcheat.arrays import Array
from hpcheat.model.contact import Contact
from hpcheat.model.counted import Counted
from hpcheat.model.feedback import with_its_register
from hpcheat.model.local import LocalSum
from hpcheat.model.operations import Outcomes
from hpcheat.model.operators import dephased
from hpcheat.model.system import Model


@dataclass(frozen=True)
class Numerics:
    """None leaves a setting to the engine."""

    engine: str = "uniform"
    accuracy: float = 1e-3
    dt: float | None = None  # the paper's Δ
    memory_time: float | None = None  # its KΔ
    precision: float | None = None  # its p
    derivative_step: float | None = None
    max_bond: int = 500
    max_memory: float = 2e9  # bytes
    error_bars: bool = True
    lamb_shift: bool = False  # which only a master equation can leave out
    network: bool | None = None  # whether a tensor network holds the state

    @property
    def fixed(self) -> list[str]:
        """The settings that the user has fixed, and that would otherwise be refined."""
        return [name for name in ("dt", "memory_time", "precision") if getattr(self, name)]


@dataclass(frozen=True, eq=False)
class Held:
    """Numerics that stay the same while a search moves, so that its objective does not jump."""

    level: int  # of refinement
    like: Model  # which sets every scale and size


@dataclass(frozen=True, eq=False)
class Point:
    model: Model
    times: Array  # increasing, from 0; empty if only the steady state is wanted
    counted: Counted
    orders: int = 2  # the highest cumulant
    numerics: Numerics = Numerics()
    in_a_machine: bool = False  # whether the heat of every bath is counted, each at a point of its own
    # A pair (A, B) asks for ⟨A(t) B(0)⟩, and a triple (A, B, C) for ⟨A(0) B(t) C(0)⟩.
    correlations: dict[str, tuple[Array, ...]] = field(default_factory=dict)
    frequencies: Array = field(default_factory=lambda: np.empty(0))  # of the spectra, rising
    time_unit: float = 1.0  # the user's, in the natural unit that everything here has
    held: Held | None = None
    observables: dict[str, LocalSum] = field(default_factory=dict)  # of a chain, which has no matrix to find them from

    @property
    def counts_work(self) -> bool:
        return self.counted.is_work

    def counting_work(self) -> Point:
        """Return this point with the work counted."""
        return replace(self, counted=Counted.work(contact.name for contact in self.model.contacts))

    def counting(self, reservoir: str, of: str = "heat") -> Point:
        """Return this point with the heat, the energy or the particles of one reservoir counted."""
        model, counted = replace(self.model, counted_name=reservoir), Counted({reservoir: 1.0}, of=of)
        return replace(self, model=model, counted=counted, in_a_machine=False)

    def truncated(self, levels: Sequence[int]) -> tuple[Array, Point]:
        """The basis states in which each whole oscillator is within so many levels, and the point on those alone."""
        model = self.model
        within = [own.quanta < count for own, count in zip(model.whole_oscillators, levels, strict=True)]
        kept = np.flatnonzero(np.all(within, axis=0))

        def cut(operator: Array) -> Array:
            return operator[np.ix_(kept, kept)]

        small = model.mapped(cut)
        small = replace(
            small,
            operations=tuple(operation.completed() for operation in small.operations),
            oscillators=(),
            fermions=None if model.fermions is None else model.fermions[kept],
        )
        state = small.initial_state / np.trace(small.initial_state)
        state = dephased(state, small.hamiltonian_at(np.zeros(1))[0]) if self.counts_work else state
        pairs = {name: tuple(map(cut, operators)) for name, operators in self.correlations.items()}
        return kept, replace(self, model=replace(small, initial_state=state).centred(), correlations=pairs)

    def span(self, steady: bool) -> float:
        """Return the length of the run, or of one period of the limit cycle."""
        return self.model.period() or 0.0 if steady else float(self.times.max(initial=0))

    def with_its_register(self, steady: bool) -> Point:
        """Return the point that an engine runs, whose system remembers what is needed of the outcomes."""
        model = with_its_register(self.model, self.span(steady), steady)
        one = np.eye(model.register.size)
        pairs = {name: tuple(np.kron(one, own) for own in operators) for name, operators in self.correlations.items()}
        return replace(self, model=model, correlations=pairs)

    def outcomes(self, steady: bool) -> Outcomes:
        return Outcomes.of(self.model.operations, self.span(steady), steady)

    @property
    def counts_by_a_delay(self) -> bool:
        """Whether the counting field only makes the ket run late. Whatever joins it to the bra rules that out."""
        model = self.model
        is_all_there_is = self.counts_work or not (model.has_uncounted_losses or model.counted.bath.rotating_wave)
        return is_all_there_is and not model.kicks

    @property
    def counted_contacts(self) -> tuple[Contact, ...]:
        """The baths whose energy is counted, and that are coupled."""
        return tuple(contact for contact in self.model.active_contacts if self.counted.weight(contact.name))

    @property
    def temperature(self) -> float:
        """The temperature in the fluctuation-dissipation ratio."""
        if self.counted.of == "particles":
            return math.nan
        return self.model.common_temperature() if self.counts_work else self.model.counted.bath.temperature

    def divergent_order(self, steady: bool = False) -> float:
        """From this order on the cumulants are left empty, because of a power-law tail of J.

        A sudden coupling makes them infinite from `first_divergent_order` on. Without one there is one order more,
        beyond which they depend on the bath's kernel at a lag of exactly 0.
        """
        return min((self._divergent_order(contact, steady) for contact in self.counted_contacts), default=math.inf)

    def _divergent_order(self, contact: Contact, steady: bool) -> float:
        """What a reservoir exchanges is counted directly, and its heat diverges only through a change in time."""
        order, model = contact.bath.first_divergent_order(), self.model
        if self.counted.of == "particles":
            return math.inf
        if self.is_sudden(contact, steady):
            return order
        if not contact.bath.rotating_wave or (self.counts_work and not contact.is_wide):
            return order + 1
        return order + 2 if model.shapes or model.kicks or not steady else math.inf

    def is_sudden(self, contact: Contact, steady: bool) -> bool:
        """Whether the bath is coupled or decoupled at once: by its switch, by a measurement, or by a kick."""
        if self.model.is_shaken(contact):
            return True
        has_ends = not (steady or self.model.in_equilibrium)
        if contact.switch is None:
            return has_ends
        span = self.model.period() or 1.0 if steady else float(self.times[-1])
        peak = abs(contact.switch(self.model.telling_times(span))).max()
        return contact.switch.jumps(span) or (has_ends and bool(abs(contact.switch(self.times)).max() > 1e-9 * peak))

    @property
    def kicks_a_wide_band(self) -> bool:
        """Whether the operations change the coupling to a wide band, and so bring an infinite energy."""
        wide = (lead for lead in self.model.leads if lead.is_wide)
        return any(replace(self.model, lindblad=(), contacts=(lead,)).is_shaken(lead) for lead in wide)

    @property
    def gives_power(self) -> bool:
        """Whether its steady state also counts the work, for the `machine` table. One of a machine's points does."""
        model = self.model
        is_first = model.counted.name == min(contact.name for contact in model.contacts)
        return self.in_a_machine and is_first and not (model.lindblad or model.has_an_infinite_coupling)

    @property
    def gives_particles(self) -> bool:
        """Whether its steady state also counts the particles of its lead or dissipator, for the `machine` table."""
        return self.in_a_machine and self.model.counted in self.model.leads + self.model.dissipators

    @property
    def electrical_work(self) -> Counted | None:
        """Σ μ × particles over the terminals, if this is the point of a machine that counts it."""
        model = self.model
        if not (self.in_a_machine and model.terminals and model.counted.name == model.terminals[0].name):
            return None
        potentials = {terminal.name: terminal.bath.chemical_potential for terminal in model.terminals}
        if model.leads and model.conserves_fermions:  # a common potential of theirs would only add rounding
            zero = model.leads[0].bath.chemical_potential
            potentials |= {lead.name: lead.bath.chemical_potential - zero for lead in model.leads}
        return Counted(potentials, of="particles")
