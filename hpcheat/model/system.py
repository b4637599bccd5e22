"""The small quantum system together with its baths."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from hpcheat.arrays import Array
from hpcheat.model.bath import PAPER_BANDWIDTH
from hpcheat.model.conditions import Condition
from hpcheat.model.contact import Contact
from hpcheat.model.dissipator import Dissipator
from hpcheat.model.drive import Drive, Shape
from hpcheat.model.lead import Lead
from hpcheat.model.local import Sites
from hpcheat.model.operations import Operation
from hpcheat.model.operators import DEGENERATE, ROUNDING
from hpcheat.model.oscillators import Oscillators
from hpcheat.model.register import Register

SAMPLED_TIMES = 257
GOLDEN_RATIO = (5**0.5 - 1) / 2
USUAL_LEVELS = 14  # that a whole oscillator ends with
COMMUTES = 1e-12  # what rounding leaves of a commutator, as a share of its operators
OFF = 1e-9  # the share of its height below which a switch is off
LARGEST_HARMONIC = 64  # drives whose frequencies are in no simpler ratio have no usable period


@dataclass(frozen=True, eq=False)
class Model:
    hamiltonian: Array
    initial_state: Array
    contacts: tuple[Contact, ...]
    counted_name: str  # of the bath whose heat is counted; for the work, of the one that sets the scales
    drives: tuple[Drive, ...] = ()
    lindblad: tuple[Array, ...] = ()  # the jumps that belong to no reservoir, with the square root of the rate in them
    in_equilibrium: bool = False  # if so, `initial_state` only approximates the system's part of that state
    oscillators: Oscillators = ()
    fermions: Array | None = None  # (basis state,): their number, if the model conserves its parity
    operations: tuple[Operation, ...] = ()
    given: Condition | None = None  # on which the counting statistics over time are conditional
    register: Register = Register()  # noqa: RUF009 (it is frozen). `feedback` fills it in, for an engine
    sites: Sites = ()  # its parts, if they all have fixed levels

    @property
    def dimension(self) -> int:
        return len(self.hamiltonian)

    @property
    def counted(self) -> Contact:
        """The counted reservoir, or the first of its copies."""
        return self.counted_copies[0]

    @cached_property
    def counted_copies(self) -> tuple[Contact, ...]:
        return tuple(contact for contact in self.contacts if contact.name == self.counted_name)

    @property
    def usual_dimension(self) -> float:
        """The number of levels by which a cost is estimated, since a whole oscillator seldom takes all of its own."""
        return self.dimension * math.prod(min(1, USUAL_LEVELS / own.levels) for own in self.whole_oscillators)

    @property
    def whole_oscillators(self) -> Oscillators:
        return tuple(oscillator for oscillator in self.oscillators if oscillator.is_whole)

    @property
    def uncounted_contacts(self) -> tuple[Contact, ...]:
        return tuple(contact for contact in self.contacts if contact.name != self.counted_name)

    @cached_property
    def active_contacts(self) -> tuple[Contact, ...]:
        return tuple(contact for contact in self.contacts if contact.is_active)

    @cached_property
    def leads(self) -> tuple[Contact, ...]:
        return tuple(contact for contact in self.contacts if isinstance(contact.bath, Lead))

    @cached_property
    def coupled_contacts(self) -> tuple[Contact, ...]:
        return tuple(contact for contact in self.contacts if contact.is_coupled)

    @cached_property
    def dissipators(self) -> tuple[Contact, ...]:
        return tuple(own for own in self.contacts if isinstance(own.bath, Dissipator) and not own.bath.is_a_stand_in)

    @property
    def terminals(self) -> tuple[Contact, ...]:
        """The reservoirs that do electrical work: the leads, and then the dissipators with a chemical potential."""
        return self.leads + tuple(own for own in self.dissipators if getattr(own.bath, "is_a_terminal", False))

    @cached_property
    def jumps(self) -> tuple[Array, ...]:
        """All Lindblad operators, with those of a switched dissipator at their largest."""
        heights = [own.switch.height() if own.switch else 1.0 for own in self.dissipators]
        switched = zip(heights, self.dissipators, strict=True)
        return (*self.lindblad, *(height * jump for height, own in switched if height for jump in own.jumps.values()))

    @cached_property
    def kraus(self) -> tuple[Array, ...]:
        """The Kraus operators of all operations."""
        events = dict.fromkeys(event for _, event in self.register.events)
        return tuple(kraus for own in events or self.operations for kraus in own.kraus)

    @property
    def kicks(self) -> tuple[Array, ...]:
        """The operators that change the system in no time: the jumps, and the Kraus operators."""
        return self.jumps + self.kraus

    def mapped(self, change: Callable[[Array], Array]) -> Model:
        """Return the model with each of its matrices changed."""
        return replace(
            self,
            hamiltonian=change(self.hamiltonian),
            initial_state=change(self.initial_state),
            contacts=tuple(replace(contact, coupling=change(contact.coupling)) for contact in self.contacts),
            drives=tuple(replace(drive, operator=change(drive.operator)) for drive in self.drives),
            lindblad=tuple(map(change, self.lindblad)),
            operations=tuple(operation.mapped(change) for operation in self.operations),
        )

    @property
    def parity(self) -> Array:
        """(basis state,): −1 where the number of fermions is odd."""
        return np.ones(self.dimension) if self.fermions is None else (-1.0) ** self.fermions

    def is_odd(self, operator: Array) -> bool:
        """Whether it has a part that changes the parity."""
        return self._has_any(operator, self.parity[:, None] != self.parity)

    def is_even(self, operator: Array) -> bool:
        """Whether it has a part that keeps the parity."""
        return self._has_any(operator, self.parity[:, None] == self.parity)

    @staticmethod
    def _has_any(operator: Array, places: Array, least: float = DEGENERATE) -> bool:
        return bool(abs(operator * places).max() > least * abs(operator).max())

    @property
    def keeps_parity(self) -> bool:
        """Whether H and the couplings to the baths are even in the fermions, and each Lindblad term has one parity."""
        baths = [contact.coupling for contact in self.contacts if contact not in self.leads + self.dissipators]
        if any(map(self.is_odd, [self.hamiltonian, *(drive.operator for drive in self.drives), *baths])):
            return False
        return not any(self.is_odd(jump) and self.is_even(jump) for jump in self.jumps)

    @cached_property
    def conserves_fermions(self) -> bool:
        """Whether their number changes only by those that the leads take, one at a time."""
        if self.fermions is None or not self.leads:
            return True
        gained, others = self.fermions[:, None] - self.fermions, [c for c in self.contacts if c not in self.leads]
        rest = [self.hamiltonian, *(d.operator for d in self.drives), *self.kicks, *(c.coupling for c in others)]
        is_kept = not any(self._has_any(operator, gained != 0, ROUNDING) for operator in rest)
        return is_kept and all(map(self.takes_one_fermion, self.leads))

    def takes_one_fermion(self, contact: Contact) -> bool:
        """Whether a lead's L lowers the number of the system's fermions by exactly one. It is true for any bath."""
        if self.fermions is None or contact not in self.leads:
            return True
        return not self._has_any(contact.coupling, self.fermions[:, None] - self.fermions != -1, ROUNDING)

    @property
    def has_uncounted_losses(self) -> bool:
        return bool(self.lindblad) or any(contact.is_coupled for contact in self.uncounted_contacts)

    def hamiltonian_at(self, t: Array) -> Array:
        """Return H with the axes (time, row, column), without the drives that have a condition."""
        static = np.broadcast_to(self.hamiltonian, (len(t), *self.hamiltonian.shape))
        return static + sum(
            drive.shape(t)[:, None, None] * drive.operator for drive in self.drives if not drive.condition
        )

    def hamiltonian_before(self, t: Array) -> Array:
        """Return H at each time, before any jump that lies within rounding of it."""
        return self.hamiltonian_at(t * (1 - 1e-13))

    @property
    def highest_temperature(self) -> float:
        """The highest temperature of any bath or lead."""
        return max((own.bath.temperature for own in self.contacts if not own.is_a_dissipator), default=0.0)

    def common_temperature(self) -> float:
        """NaN if the baths differ."""
        temperatures = {contact.bath.temperature for contact in self.coupled_contacts or self.contacts}
        return temperatures.pop() if len(temperatures) == 1 else math.nan

    @property
    def shapes(self) -> list[Shape]:
        """The shapes of everything that changes in time, with the instants of the operations among them."""
        switches = [contact.switch for contact in self.coupled_contacts if contact.switch]
        return [*(drive.shape for drive in self.drives), *switches, *(own.times for own in self.operations)]

    @property
    def jumps_in_a_cycle(self) -> bool:
        """Whether any shape changes in no time within a period, or where one period meets the next."""
        return any(shape.jumps(2 * (self.period() or 0.0)) for shape in self.shapes)

    def breakpoints(self, end: float) -> Array:
        """The times within the run between which every shape is smooth."""
        breakpoints = np.unique(np.concatenate([np.empty(0), *(shape.breakpoints(end) for shape in self.shapes)]))
        return breakpoints[(breakpoints > 0) & (breakpoints < end)]

    def telling_times(self, end: float) -> Array:
        """Times up to `end` at which no feature of a shape is missed: some between each two breakpoints, and many
        overall.
        """
        edges = np.r_[0, self.breakpoints(end), end]
        uneven = np.arange(1, SAMPLED_TIMES) * GOLDEN_RATIO % 1  # so that they fall in step with no sine
        between = edges[:-1, None] + np.diff(edges)[:, None] * uneven[:3]
        return np.sort(np.r_[end * uneven, between.ravel()])

    def _levels(self, end: float) -> Array:
        """(time, level)."""
        end = end if self.drives else 0.0
        if end not in self._known_levels:
            t = end * (np.arange(SAMPLED_TIMES if end else 1) * GOLDEN_RATIO % 1)
            self._known_levels[end] = np.linalg.eigvalsh(self.hamiltonian_at(t))
        return self._known_levels[end]

    @cached_property
    def _known_levels(self) -> dict[float, Array]:
        return {}

    def energy_range(self, end: float) -> float:
        """The widest level splitting that lasts for some time before `end`. A short pulse does not count."""
        return float(np.sort(np.ptp(self._levels(end), axis=1))[-2:][0])

    def smallest_gap(self, end: float) -> float:
        """Between two levels that are not degenerate; 0 if there are none."""
        levels = self._levels(end)
        gaps = np.diff(levels, axis=1)
        gaps = gaps[gaps > DEGENERATE * np.ptp(levels)]
        return float(gaps.min()) if len(gaps) else 0.0

    @cached_property
    def jump_rates(self) -> list[float]:
        return [float(np.linalg.norm(jump, 2)) ** 2 for jump in self.jumps]

    def fastest_rate(self, end: float) -> float:
        """The fastest frequency of the system alone: a splitting, a periodic drive or a Lindblad rate."""
        return max([self.energy_range(end), *self.jump_rates, *(shape.frequency() or 0 for shape in self.shapes)])

    def cutoff(self) -> float:
        """ω_c for the paper's bath, and its like for the widest of any others."""
        return max(contact.bath.bandwidth() for contact in self.contacts) / PAPER_BANDWIDTH

    def commute(self, first: Array, second: Array, rounding: float = COMMUTES) -> bool:
        """Whether an operator commutes with another and with its adjoint, or anticommutes if both are odd."""
        sign = -1 if self.is_odd(first) and self.is_odd(second) else 1
        allowed = rounding * abs(first).max() * abs(second).max()
        return all(abs(first @ own - sign * own @ first).max() <= allowed for own in (second, second.conj().T))

    def is_shaken(self, contact: Contact) -> bool:
        """Whether a jump or an operation changes the operator through which a reservoir acts, while that is on."""
        kicks, switch = list(self.jumps), contact.switch
        for operation in self.operations:
            times = operation.times.breakpoints(operation.times.first + LARGEST_HARMONIC * operation.times.period)
            if not switch or abs(switch(times)).max() > OFF * switch.height():
                kicks += operation.kraus
        return not all(self.commute(kick, contact.coupling) for kick in kicks)

    @property
    def has_an_infinite_coupling(self) -> bool:
        """Whether the coupling to a wide band is changed. Its energy is infinite, so the work is not counted itself."""
        return any(lead.is_wide and (lead.switch or self.is_shaken(lead)) for lead in self.leads)

    def typical_energy(self) -> float:
        """Some frequency of the model, for a scale that must follow its unit. It is 1 only if there is none at all."""
        noise = max(contact.noise_amplitude() for contact in self.contacts)
        return max(self.fastest_rate(0.0), noise) or self.counted.bath.bandwidth() or 1.0

    def typical_rate(self) -> float:
        """Roughly the rate at which the strongest reservoir or Lindblad term changes the state."""
        rates = list(self.jump_rates)
        for contact in self.active_contacts:
            noise = contact.noise_amplitude()
            rates.append(noise if contact in self.leads else noise**2 / max(noise, contact.bath.bandwidth()))
        return max(rates, default=0.0) or self.typical_energy()

    def period(self) -> float | None:
        """The shapes' common period: 0 without any, None if there is no period."""
        frequencies = [frequency for shape in self.shapes if (frequency := shape.frequency()) is not None]
        if len(frequencies) < len(self.shapes):
            return None
        if not any(frequencies):
            return 0.0
        top = max(frequencies)
        ratios = [Fraction(f / top).limit_denominator(LARGEST_HARMONIC) for f in frequencies]
        if any(abs(float(ratio) - f / top) > 1e-9 for ratio, f in zip(ratios, frequencies, strict=True)):
            return None
        return 2 * math.pi / top * math.lcm(*(ratio.denominator for ratio in ratios))

    def centred(self) -> Model:
        """Move the mean level of H₀ to zero. That changes no result, and saves rounding."""
        mean = np.trace(self.hamiltonian).real / self.dimension
        return replace(self, hamiltonian=self.hamiltonian - mean * np.eye(self.dimension)) if mean else self

    def frozen(self) -> Model:
        """The model that stays for ever as this one is at t = 0."""
        start = np.array(0.0)
        contacts = [
            replace(c, coupling=c.coupling * c.switch(start), switch=None) if c.switch else c for c in self.contacts
        ]
        return replace(
            self, hamiltonian=self.hamiltonian_at(start[None])[0], drives=(), contacts=tuple(contacts), operations=()
        )
