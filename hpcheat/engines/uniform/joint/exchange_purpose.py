"""What a result needs of a reservoir that exchanges quanta: the scales on which one refinement must be right."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import product

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.influence import Channel, channels, channels_apart
from hpcheat.engines.uniform.bath.exchange.functional import FIRST_HIERARCHY, ExchangeRequest
from hpcheat.engines.uniform.bath.exchange.kernels import Kernels, Window
from hpcheat.engines.uniform.joint import tilt_purpose
from hpcheat.engines.uniform.joint.purpose import Purpose, coarsely
from hpcheat.engines.uniform.joint.reach import reach, strongest, transitions
from hpcheat.engines.uniform.refinement import TOLERANCE_RATIO, Refinement
from hpcheat.model.bound_states import split_off
from hpcheat.model.lead import Lead
from hpcheat.model.operators import gibbs_state
from hpcheat.model.point import Point
from hpcheat.model.system import Contact, Model

# These decide how fast the refinements converge, and not to what.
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
HALVING = math.sqrt(TOLERANCE_RATIO)  # of a scale whose square is an error


def channels_for(point: Point, purpose: Purpose) -> list[Channel]:
    """Leads that all act through the same operators share their modes, if only their steady heat is asked.

    The sum of their energies and their particles is then conserved, so any share of it may be taken off the count.
    The share is chosen so that the heats of borrowed quanta cancel from the start. Under real fields, baths that act
    through one operator share their modes too.
    """
    model = point.model
    if purpose.tilt and not any(contact.bath.rotating_wave for contact in model.contacts):
        return channels(model, merge_counted=True)
    is_closed = len(model.leads) == len(model.contacts) and model.conserves_fermions and not model.jumps
    if purpose.is_at_rest and point.counted.of == "heat" and is_closed and model.counted.is_wide:
        merged = channels(model, merge_counted=True)
        if all(channel.names == merged[0].names and channel.names[1:] for channel in merged):
            return merged
    return channels_apart(model) if purpose.is_joint or purpose.tilt else channels(model, point.counted)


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
        has_orders = purpose.orders <= 2 and not (sharing or counted.switch or model.jumps)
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
    """Of each reservoir's quanta in the count. The counted one has companions only if `channels_for` gave it some."""
    if not channel.environment.companions:
        return (1.0,)
    widths = [bath.noise_amplitude() for bath in channel.environment.baths]
    return tuple((k == 0) - widths[0] / sum(widths) for k in range(len(widths)))


def request_for(point: Point, channel: Channel, purpose: Purpose, refinement: Refinement) -> ExchangeRequest:
    model, baths = point.model, channel.environment.baths
    level, contact = _level(refinement), _contact(model, channel)
    span = model.period() or 0.0 if purpose.is_steady else float(point.times[-1])
    width, size = _width(model, span), _size(model, contact)
    distances = {c: reach(model, c, span, purpose.is_steady) for c in model.contacts if c.bath.rotating_wave}
    reaches = {c: own.real + width for c, own in distances.items()}
    orders = purpose.orders * (point.counted.of in ("heat", "energy") and model.counted in reaches)
    orders = min(orders, math.ceil(min(point.divergent_order(purpose.is_steady), orders + 1)) - 1)
    is_a_delay = _is_a_delay(point, purpose) and point.counted.of != "particles" and bool(purpose.orders)
    orders *= not is_a_delay
    field = purpose.field * (point.counted.of != "particles" and model.counted in reaches)
    window, quantum, tighter, deeper = Window(), 1.0, 1.0, 1.0
    if orders or field:
        counted = reaches[contact] if channel.is_counted else max(map(reaches.__getitem__, model.counted_copies))
        window, quantum, tighter = _window(
            point, purpose, _real_reach(model, purpose, counted, width), orders or 2, level
        )
    widest = max(*reaches.values(), BEYOND_THE_WINDOW * window.edge if window.power > 2 else 0)
    widest = max(widest, float(abs(distances[contact].others).max(initial=0)))
    widest = max(widest, *abs(point.frequencies - contact.bath.chemical_potential) * (not (purpose.orders or field)), 0)
    clearances = _clearances(channel, transitions(model, contact, span)[0], purpose, width)
    resolution = max(width, SMOOTH_SHARE * float(min(clearances, default=0.0)))
    least_weight = SPLIT_SHARE * point.numerics.accuracy
    gaps = [split_off(bath, transitions(model, contact, span)[0], size**2, width, least_weight) for bath in baths]
    resolution = min(resolution, SPLIT_GAPS * min(gaps))
    damping = max(resolution * HALVING**level, 1 / (refinement.memory_time or math.inf))
    kernels = Kernels(
        baths,
        damping=coarsely(damping if purpose.is_steady else max(damping, 2 / purpose.horizon)),
        reach=coarsely(max(reaches[contact], (is_a_delay or point.counts_work) * contact.bath.bandwidth())),
        cutoff=coarsely(widest * (STEADY_CUTOFF if purpose.is_at_rest else CUTOFF) / HALVING**level),
        far=_octaves(distances[contact].others),
    )
    if channel.is_counted:
        kernels = replace(kernels, orders=orders, field=field, window=window, quantum=quantum, shares=_shares(channel))
        kernels = replace(kernels, is_apart=purpose.is_joint and len(baths) > 1)
    phase: complex = purpose.field * point.counted.per_particle(contact.name, contact.bath.chemical_potential)
    if purpose.tilt:
        real = replace(kernels, reach=coarsely(_real_reach(model, purpose, reaches[contact], width)))
        kernels, phase = (
            tilt_purpose.tilted(real, model, channel, purpose.tilt, level),
            -1j * tilt_purpose.particle_field(purpose.tilt.fields, channel),
        )
        if math.isfinite(edge := kernels.window.edge):
            kernels = replace(kernels, cutoff=coarsely(kernels.cutoff * max(1, BEYOND_THE_WINDOW * edge / widest)))
            tighter, deeper = TILTED_FIT, TILTED_OCCUPATIONS
        if contact.is_wide:  # the weight broadens the levels, and what the band does at once must cancel as much better
            weight = tilt_purpose.amplification(purpose.tilt, channels_for(point, purpose))
            broadened = widest + width * (math.sqrt(weight) - 1)
            kernels = replace(kernels, cutoff=coarsely(kernels.cutoff * broadened / widest))
            tighter, deeper = tighter / weight, deeper / weight
    width = width if purpose.is_steady else max(width, 2 / purpose.horizon)
    slowest = width + math.pi * min(other.bath.temperature for other in reaches)
    energies = strongest(model, contact.coupling, span)[:MOST_TRANSITIONS]
    is_sharp = _clearances(channel, energies, replace(purpose, is_steady=False, horizon=0.0), width) > SHARP * width
    return ExchangeRequest(
        kernels,
        coarsely(size),
        coarsely(width),
        coarsely(slowest),
        purpose.is_steady,
        phase,
        tighter,
        deeper,
        transitions=tuple((energies[is_sharp] - kernels.centre).tolist()),
        has_every_transition=bool(is_sharp.all()) and len(energies) < MOST_TRANSITIONS,
    )


def tilted_kernels(
    point: Point, channel: Channel, purpose: Purpose, refinement: Refinement, damping: float
) -> Kernels | None:
    """Those of a bath that does not exchange quanta one by one, if a real field acts on it."""
    if not purpose.tilt or channel.environment.is_idle():
        return None
    model = point.model
    real = coarsely(reach(model, _contact(model, channel), model.period() or 0.0, True).real or model.typical_energy())
    kernels = tilt_purpose.tilted(
        Kernels(channel.environment.baths, damping, real, real), model, channel, purpose.tilt, _level(refinement)
    )
    return kernels if kernels.fields else None


def _octaves(energies: Array) -> tuple[float, ...]:
    """The nearest power of two to each, so that transitions which lie close together count once."""
    return tuple(np.unique(np.sign(energies) * 2.0 ** np.round(np.log2(abs(energies)))).tolist())


def _level(refinement: Refinement) -> float:
    """That to which a precision that the user has fixed corresponds."""
    return max(0.0, math.log(refinement.tolerance(FIRST_HIERARCHY) / FIRST_HIERARCHY, TOLERANCE_RATIO))


def _contact(model: Model, channel: Channel) -> Contact:
    return next(c for c in model.contacts if c.coupling is channel.operator and c.name == channel.names[0])


def _real_reach(model: Model, purpose: Purpose, reach: float, width: float) -> float:
    """Without a change in time, a level's width lets no quanta through beyond the bias and the temperature."""
    return reach - width if purpose.is_at_rest and not model.jumps and reach > 1.01 * width else reach


def _window(point: Point, purpose: Purpose, reach: float, orders: int, level: float) -> tuple[Window, float, float]:
    """With the energy in whose units the heat is fitted, and the factor on the tolerances."""
    model, bath = point.model, point.model.counted.bath
    is_static = purpose.is_steady and not (model.shapes or model.jumps)
    has_jumps = model.jumps or any(shape.jumps(2 * (model.period() or 0.0)) for shape in model.shapes)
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
    """The distance over which the spectra are smooth around each of these transitions, however narrow the levels are.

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


def _width(model: Model, span: float) -> float:
    """Half the rate at which the reservoirs together fill and empty one orbital or mode."""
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


def _size(model: Model, contact: Contact) -> float:
    """That of L, in the initial state or at the hottest reservoir's temperature."""
    lowering = contact.coupling
    if isinstance(contact.bath, Lead):
        return float(np.linalg.norm(lowering, 2))
    both = lowering @ lowering.conj().T + lowering.conj().T @ lowering
    hottest = model.highest_temperature
    states = (model.initial_state, gibbs_state(model.hamiltonian, hottest))
    return math.sqrt(max(np.trace(state @ both).real for state in states)) or float(np.linalg.norm(lowering, 2))
