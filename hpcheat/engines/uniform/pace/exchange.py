"""What a result needs of a reservoir that exchanges quanta: the scales on which one refinement must be right."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import product

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.functional import Reading
from hpcheat.engines.influence import Channel
from hpcheat.engines.method import Purpose
from hpcheat.engines.refinement import TOLERANCE_RATIO, Refinement
from hpcheat.engines.uniform.bath.kernels import Kernels
from hpcheat.engines.uniform.bath.tilts import (
    NO_TILTS,
    POWERS,
    EachReservoir,
    HeatField,
    HeatOrders,
    InEquilibrium,
    RealFields,
    Tilts,
    Window,
)
from hpcheat.engines.uniform.pace import third_order, tilt
from hpcheat.engines.uniform.pace.baths import coarsely
from hpcheat.engines.uniform.pace.exchange_sizes import FIRST_HIERARCHY, ExchangeRequest
from hpcheat.engines.uniform.pace.reservoirs import channels_for, is_thermal_noise
from hpcheat.model.bound_states import split_off
from hpcheat.model.contact import Contact
from hpcheat.model.lead import Lead
from hpcheat.model.operators import gibbs_state
from hpcheat.model.point import Point
from hpcheat.model.reach import reach, strongest, transitions
from hpcheat.model.system import Model
from hpcheat.model.tilt import Tilt

# The cutoff of a wide band at level 0, in units of the reach: in a steady state, and where it shortens the time steps.
STEADY_CUTOFF, CUTOFF = 3.0, 2.0
BEYOND_THE_WINDOW = 3.0  # edges, which count as the reach for that cutoff, since large heats multiply its error
FAR_BAND = 10.0  # a band that falls off fast needs a window only if it is so many times as wide as the reach
FIRST_EDGE, SUDDEN_EDGE = 1.2, 2.0  # of the window at level 0, in the same units
# That edge grows by these on each level: if the heat beyond it falls fast, and if a switch or a jump gives it a tail.
STATIC_GROWTH, EDGE_GROWTH, TAILED_GROWTH = 1.19, 1.3, 1.6
# Within a window, a real field undoes what a wide band does at once, and that takes several quanta of fast modes. The
# tolerances of the fit and of the occupations are multiplied by these.
TILTED_FIT, TILTED_OCCUPATIONS = 0.25, 0.02
SMOOTH_SHARE = 0.25  # of the distance over which the spectra are smooth, to which they are resolved at level 0
# A state that splits off a band is resolved if its weight is above this share of the accuracy. Level 0 resolves so many
# of its gaps, so that the first runs differ by what it adds.
SPLIT_SHARE, SPLIT_GAPS = 0.2, 4.0
# The golden rule is made exact at so many transitions at most, and only where the spectra are smooth over the second
# number of widths of a level. Elsewhere a level does not feel their value at one energy.
MOST_TRANSITIONS, SHARP = 32, 4.0
# The scales that follow from H are rounded to a ladder with so many rungs in an octave, so that the points of a sweep
# share their fits. With fewer, a fit would have more modes than it needs. The offset keeps round numbers off the rungs.
RUNGS, RUNG_OFFSET = 3, 0.137
# The thermal window counts in the fit as if it spanned this share of a level's width. Its heat is measured in so many
# temperatures.
THERMAL_GAIN, THERMAL_QUANTUM = 0.3, 2.0
MANY_LEVELS = 32  # from which all pairs of the quanta of a fine fit would outgrow the memory
PACES = 5  # that are told apart, so that the points of a sweep share their hierarchies
HALVING = math.sqrt(TOLERANCE_RATIO)  # of a scale whose square is an error


def _is_a_delay(point: Point, purpose: Purpose) -> bool:
    """Whether the heat is counted as for any bath. That takes fewer modes, and the heats cancel less in a long run.

    It needs a band that falls off fast enough for those orders, and an L that lowers the N in the lead's μN by one.
    A wide one must be steady, and have its orbital alone. Nor may another lead on that orbital be far wider than the
    system's levels, since the delay would meet its fast modes in states of three quanta, which come late.
    """
    model, counted = point.model, point.model.counted
    others = [lead for lead in model.leads if lead.name != counted.name and lead.is_active]
    sharing = [
        lead for lead, own in product(others, model.counted_copies) if not model.commute(lead.coupling, own.coupling)
    ]
    has_orders = purpose.orders < counted.bath.first_divergent_order() + 1
    if counted.is_wide:
        has_orders = purpose.orders <= 2 and not (sharing or counted.switch or model.kicks or purpose.is_local)
    if any(lead.is_wide or lead.bath.bandwidth() > FAR_BAND * _usual_quantum(model) for lead in sharing):
        return point.counts_work
    if purpose.is_joint:  # `delay` has no terms for a switch, or for a bath that moves a wide band's L
        has_orders &= not (counted.switch or (counted.is_wide and len(model.leads) < len(model.contacts)))
    if not purpose.is_steady:
        is_finite = purpose.orders <= 2 < counted.bath.first_divergent_order()
        has_orders = is_finite and not purpose.is_joint
    return point.counts_work or (has_orders and all(map(model.takes_one_fermion, model.counted_copies)))


def _usual_quantum(model: Model) -> float:
    return model.typical_energy() + math.pi * model.highest_temperature


def _shares(channel: Channel) -> tuple[float, ...]:
    """Return the share of each reservoir's quanta in the count, as `channels_for` explains it."""
    if not channel.environment.companions:
        return (1.0,)
    widths = [bath.noise_amplitude() for bath in channel.environment.baths]
    return tuple((0 if k else 1) - widths[0] / sum(widths) for k in range(len(widths)))


def _on_a_rung(scale: float, contact: Contact, rounding: Callable[[float], int] = math.ceil) -> float:
    """The ladder starts from a scale of the reservoir's own, so that it is the same in any unit."""
    if not (scale and (unit := contact.bath.noise_amplitude())):
        return scale
    return unit * 2 ** ((rounding(RUNGS * math.log2(scale / unit) - RUNG_OFFSET) + RUNG_OFFSET) / RUNGS)


class _Scales:
    """The scales of one reservoir in one refinement."""

    def __init__(self, point: Point, channel: Channel, purpose: Purpose, refinement: Refinement):
        self.point, self.channel, self.purpose, self.refinement = point, channel, purpose, refinement
        self.model = model = point.model
        self.level, self.contact = _level(refinement), _contact(model, channel)
        self.span = span = model.period() or 0.0 if purpose.is_steady else float(point.times[-1])
        self.width, self.size = _width(model, span), _size(model, self.contact)
        exchanging = [own for own in model.contacts if own.bath.rotating_wave and not own.is_a_dissipator]
        distances = {c: reach(model, c, span, purpose.is_steady) for c in exchanging}
        self.reaches = {
            contact: _on_a_rung(distance.real + purpose.frequency, contact) + self.width
            for contact, distance in distances.items()
        }
        self.far = distances[self.contact].others
        is_of_modes = point.counted.of != "particles" and not model.counted.is_a_dissipator
        self.is_a_delay = bool(purpose.orders) and is_of_modes and _is_a_delay(point, purpose)
        self.is_a_delay &= not (channel.is_counted and channel.environment.companions)

        # The orders, or the field, at which the modes of the counted reservoir must give its heat.
        self.orders, self.field = 0, 0.0
        self.is_thermal = is_thermal_noise(point, purpose)
        if model.counted in self.reaches and point.counted.of != "particles" and not self.is_thermal:
            self.field = purpose.field
            if not (self.is_a_delay or point.counts_work):
                self.orders = math.ceil(min(point.divergent_order(purpose.is_steady), purpose.orders + 1)) - 1

        self.window, self.quantum, self.tighter = Window(), 1.0, 1.0
        if self.orders or self.field:
            counted = max(self.reaches[c] for c in ([self.contact] if channel.is_counted else model.counted_copies))
            real = _real_reach(model, purpose, counted, self.width)
            self.window, self.quantum, self.tighter = _window(point, purpose, real, self.orders or 2, self.level)

    @cached_property
    def widest(self) -> float:
        """The furthest energy from μ at which a wide band must be right."""
        energies = [*self.reaches.values(), *abs(self.far)]
        if self.window.power > 2:
            energies.append(BEYOND_THE_WINDOW * self.window.edge)
        if not (self.purpose.orders or self.field):
            energies.extend(abs(self.point.frequencies - self.contact.bath.chemical_potential))
        return _on_a_rung(float(max(energies)), self.contact)

    def damping(self) -> float:
        """Return the finest scale on which the spectra are resolved."""
        purpose, width, (energies, _) = self.purpose, self.width, transitions(self.model, self.contact, self.span)
        smooth = max(width, SMOOTH_SHARE * float(min(_clearances(self.channel, energies, purpose, width), default=0.0)))
        least_weight = SPLIT_SHARE * self.point.numerics.accuracy
        gap = min(
            split_off(bath, energies, self.size**2, width, least_weight) for bath in self.channel.environment.baths
        )
        first = _on_a_rung(min(smooth, SPLIT_GAPS * gap), self.contact, math.floor)
        damping = max(first * HALVING**self.level, 1 / (self.refinement.memory_time or math.inf))
        return damping if purpose.is_steady else max(damping, 2 / purpose.horizon)

    def tilts(self) -> Tilts:
        if not self.channel.is_counted:
            return NO_TILTS
        if self.is_thermal:
            return self._in_equilibrium()
        if self.purpose.is_joint and self.channel.environment.companions:
            return EachReservoir(window=self.window, quantum=self.quantum)
        if self.field:
            return HeatField(window=self.window, quantum=self.quantum, field=self.field)
        if self.orders:
            return HeatOrders(_shares(self.channel), window=self.window, quantum=self.quantum, orders=self.orders)
        return NO_TILTS

    def _in_equilibrium(self) -> InEquilibrium:
        temperature, leads = self.contact.bath.temperature, np.eye(len(self.channel.names)).tolist()
        if self.purpose.is_joint:
            powers = [own for own in POWERS if sum(own) == 2]
            counts = [(Reading(k, *own), tuple(shares)) for k, shares in enumerate(leads) for own in powers]
        else:
            counts = [(Reading(0, 2) if self.point.counted.of == "heat" else Reading(0, 0, 2), _shares(self.channel))]
        gain = coarsely(1 + THERMAL_GAIN * self.width / temperature)
        return InEquilibrium(tuple(counts), gain, quantum=THERMAL_QUANTUM * temperature)

    def kernels(self) -> Kernels:
        whole_band = self.contact.bath.bandwidth() if self.is_a_delay or self.point.counts_work else 0.0
        cutoff = self.widest * (STEADY_CUTOFF if self.purpose.is_at_rest else CUTOFF) / HALVING**self.level
        scales = self.damping(), max(self.reaches[self.contact], whole_band), cutoff
        damping, reach, cutoff = map(coarsely, scales)
        return Kernels(self.channel.environment.baths, damping, reach, cutoff, _octaves(self.far), self.tilts())

    def request(self) -> ExchangeRequest:
        purpose, contact, kernels = self.purpose, self.contact, self.kernels()
        width = self.width if purpose.is_steady else max(self.width, 2 / purpose.horizon)
        energies = strongest(self.model, contact.coupling, self.span)[:MOST_TRANSITIONS]
        is_sharp = (
            _clearances(self.channel, energies, replace(purpose, is_steady=False, horizon=0.0), width) > SHARP * width
        )
        slowest = width + math.pi * min(other.bath.temperature for other in self.reaches)
        request = ExchangeRequest(
            kernels,
            coarsely(self.size),
            coarsely(width),
            slowest=coarsely(slowest),
            is_steady=purpose.is_steady,
            phase=purpose.field * self.point.counted.per_particle(contact.name, contact.bath.chemical_potential),
            tighter=self.tighter,
            transitions=tuple((energies[is_sharp] - kernels.centre).tolist()),
            has_every_transition=bool(is_sharp.all()) and len(energies) < MOST_TRANSITIONS,
            has_many_levels=self.model.dimension >= MANY_LEVELS,
            joins_a_third=self.is_a_delay and third_order.joins_a_third(self.point, contact, purpose),
            pace=self._pace(width, slowest),
        )
        return self._under_real_fields(request, purpose.tilt) if purpose.tilt else request

    def _pace(self, width: float, slowest: float) -> float:
        """Where an interaction splits the level of a cold dot, its error falls only as the root of the tolerance.

        The tolerance must then fall twice as fast, since the error bars count on a factor of three or four.
        """
        if not isinstance(self.contact.bath, Lead):
            return 1.0
        splitting = float(np.ptp(transitions(self.model, self.contact, 0.0)[0])) if self.size else 0.0
        return 1 + round(PACES * (width / slowest) ** 2 * min(1, splitting / width)) / PACES

    def _under_real_fields(self, request: ExchangeRequest, real: Tilt) -> ExchangeRequest:
        reach = coarsely(_real_reach(self.model, self.purpose, self.reaches[self.contact], self.width))
        kernels = tilt.tilted(replace(request.kernels, reach=reach), self.model, self.channel, real, self.level)
        cutoff, tighter, deeper = kernels.cutoff, request.tighter, 1.0
        if math.isfinite(edge := kernels.tilts.window.edge):
            cutoff = coarsely(cutoff * max(1, BEYOND_THE_WINDOW * edge / self.widest))
            tighter, deeper = TILTED_FIT, TILTED_OCCUPATIONS
        if (
            self.contact.is_wide
        ):  # the weight broadens the levels, and what the band does at once must cancel as much better
            weight = tilt.amplification(real, channels_for(self.point, self.purpose))
            cutoff = coarsely(cutoff * (self.widest + self.width * (math.sqrt(weight) - 1)) / self.widest)
            tighter, deeper = tighter / weight, deeper / weight
        phase = -1j * tilt.particle_field(real.fields, self.channel)
        return replace(request, kernels=replace(kernels, cutoff=cutoff), phase=phase, tighter=tighter, deeper=deeper)


def request_for(point: Point, channel: Channel, purpose: Purpose, refinement: Refinement) -> ExchangeRequest:
    return _Scales(point, channel, purpose, refinement).request()


def tilted_kernels(
    point: Point, channel: Channel, purpose: Purpose, refinement: Refinement, damping: float
) -> Kernels | None:
    """Return the kernels of a bath that does not exchange quanta one by one, if a real field acts on it."""
    if not purpose.tilt or channel.environment.is_idle():
        return None
    model = point.model
    real = coarsely(reach(model, _contact(model, channel), model.period() or 0.0, True).real or model.typical_energy())
    kernels = tilt.tilted(
        Kernels(channel.environment.baths, damping, real, real), model, channel, purpose.tilt, _level(refinement)
    )
    return kernels if isinstance(kernels.tilts, RealFields) else None


def _octaves(energies: Array) -> tuple[float, ...]:
    """Return the nearest power of two to each, so that transitions which lie close together count once."""
    return tuple(np.unique(np.sign(energies) * 2.0 ** np.round(np.log2(abs(energies)))).tolist())


def _level(refinement: Refinement) -> float:
    """Return the level of refinement, or that to which a precision that the user has fixed corresponds."""
    return max(0.0, refinement.steps(FIRST_HIERARCHY))


def _contact(model: Model, channel: Channel) -> Contact:
    return next(c for c in model.contacts if c.coupling is channel.operator and c.name == channel.names[0])


def _real_reach(model: Model, purpose: Purpose, reach: float, width: float) -> float:
    """Without a change in time, a level's width lets no quanta through beyond the bias and the temperature."""
    return reach - width if purpose.is_at_rest and not model.jumps and reach > 1.01 * width else reach


def _window(point: Point, purpose: Purpose, reach: float, orders: int, level: float) -> tuple[Window, float, float]:
    """Return the window, the energy in whose units the heat is fitted, and the factor on the tolerances."""
    model, bath = point.model, point.model.counted.bath
    is_static = purpose.is_steady and not (model.shapes or model.jumps)
    has_jumps = model.jumps or model.jumps_in_a_cycle
    has_tail = not purpose.is_steady or bool(model.counted.switch or has_jumps)
    growth = (TAILED_GROWTH if has_tail else STATIC_GROWTH if is_static else EDGE_GROWTH) ** level
    whole = max(reach, bath.bandwidth())
    if math.isinf(bath.density.tail()) and not (is_static and FAR_BAND * reach < bath.bandwidth()):
        return Window(), coarsely(whole / 2), 1.0
    if point.is_sudden(model.counted, purpose.is_steady):
        return Window(coarsely(SUDDEN_EDGE * whole / HALVING**level), 0), coarsely(whole), 1.0
    edge = coarsely(FIRST_EDGE * reach * growth)
    return Window(edge, 2 * (orders // 2 + 3)), edge / 2, growth ** -min(orders, 2)


def _clearances(channel: Channel, energies: Array, purpose: Purpose, width: float) -> Array:
    """Return the distance over which the spectra are smooth around each of these transitions.

    In the long run two quanta together can pass at μ, so there the temperature must be resolved too.
    """
    distances = []
    for bath in channel.environment.baths:
        kinks = np.r_[bath.density.landmarks(), [] if isinstance(bath, Lead) else [0.0]]
        from_the_step = abs(energies - bath.chemical_potential)
        is_lasting = purpose.is_steady | (width**2 * purpose.horizon > from_the_step)
        distances += [
            abs(energies[:, None] - kinks).min(axis=1, initial=math.inf),
            math.pi * bath.temperature + np.where(is_lasting, 0, from_the_step),
        ]
    return np.min(distances, axis=0)


@lru_cache(maxsize=16)
def _width(model: Model, span: float) -> float:
    """Return half the rate at which the reservoirs together fill and empty one orbital or mode."""
    rates: dict[str, float] = {}
    for contact in (contact for contact in model.active_contacts if contact.bath.rotating_wave):
        bath, size = contact.bath, _size(model, contact)
        if isinstance(bath, Lead):
            rate = bath.noise_amplitude() * size**2
        else:
            released, weights = transitions(model, contact, span)
            rate = 2 * math.pi * float(weights @ np.subtract(*bath.exchanged(released)))
        rates[contact.name] = max(rates.get(contact.name, 0.0), rate, bath.noise_amplitude() * size / 100)
    return sum(rates.values()) / 2 or model.typical_energy()


@lru_cache(maxsize=64)
def _size(model: Model, contact: Contact) -> float:
    """Return the size of L, in the initial state or at the hottest reservoir's temperature."""
    lowering = contact.coupling
    if isinstance(contact.bath, Lead):
        return float(np.linalg.norm(lowering, 2))
    both = lowering @ lowering.conj().T + lowering.conj().T @ lowering
    hottest = model.highest_temperature
    states = (model.initial_state, gibbs_state(model.hamiltonian, hottest))
    return math.sqrt(max(np.trace(state @ both).real for state in states)) or float(np.linalg.norm(lowering, 2))
