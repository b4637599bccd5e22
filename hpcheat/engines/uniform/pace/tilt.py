"""What real counting fields need of each reservoir: its shares of them, and how large its quanta can become."""

from __future__ import annotations

import math
from dataclasses import replace

from hpcheat.engines.algebra.equation import Equation
from hpcheat.engines.influence import Channel
from hpcheat.engines.uniform.bath.kernels import Kernels
from hpcheat.engines.uniform.bath.tilts import Baths, RealFields, Share, Window
from hpcheat.engines.uniform.pace.baths import coarsely
from hpcheat.model.counted import Counted
from hpcheat.model.system import Model
from hpcheat.model.tilt import Tilt

HOTTEST = 6.0  # the weighted quanta are taken as no hotter than so many times the hottest reservoir
THERMAL_REACH = 4.0  # temperatures
FIRST_EDGE, EDGE_GROWTH, POWER = 1.2, 1.19, 8  # of a window: in units of the reach, and its factor on each level
TAILED_GROWTH = 1.7  # that factor where the weight beyond the window falls only as one over its edge
FAR_BAND = 10.0  # a spectrum that falls off fast needs a window only if it is so many times as wide as the reach
AMPLIFIED = 0.3  # or if a field undoes more than this share of its decay
# The fit is tightened for a field on the particles between these. Beyond the second it would only fit rounding.
HARMLESS_FIELD, STRONGEST_FIELD = 0.5, 16.0
STEEP_TAIL = 2.5  # the q of J ~ ω^(−q) from which a power law falls off fast enough


def _shares(counted: Counted, channel: Channel) -> tuple[Share, ...]:
    """A reservoir with modes of its own has a phase for its particles, which is no part of its share."""
    baths = zip(channel.names, channel.environment.baths, strict=True)
    is_shared = bool(channel.environment.companions)
    return tuple(
        Share(counted.per_heat(name), counted.per_particle(name, bath.chemical_potential) if is_shared else 0.0)
        for name, bath in baths
    )


def particle_field(counted: Counted, channel: Channel) -> float:
    """Return the part of the count that goes into that phase."""
    potential = channel.environment.bath.chemical_potential
    return 0.0 if channel.environment.companions else counted.per_particle(channel.names[0], potential)


def amplification(tilt: Tilt, channels: list[Channel]) -> float:
    """Return the weight of a particle that goes between two reservoirs, by which a wrong rate counts more."""
    fields = [particle_field(tilt.fields, channel) for channel in channels]
    return math.exp(min(max(0.0, max(fields) - min(fields) - HARMLESS_FIELD), STRONGEST_FIELD))


def tilted(kernels: Kernels, model: Model, channel: Channel, tilt: Tilt, level: float) -> Kernels:
    """Give the channel's kernels their shares of the fields, if they have any."""
    fields, direction = _shares(tilt.fields, channel), _shares(tilt.direction, channel)
    if not any(map(any, fields + direction)):
        return kernels
    hottest = model.highest_temperature
    reach = kernels.reach + THERMAL_REACH * max(0.0, min(tilt.temperature, HOTTEST * hottest) - hottest)
    quantum = max(abs(share.heat) * reach / 2 + abs(share.particles) for share in direction) or reach
    tilts = RealFields(fields, direction, quantum=coarsely(quantum))
    edge = _sudden_edge(tilts, kernels.baths) if tilt.is_sudden else _steady_edge(tilts, kernels.baths, reach)
    if math.isfinite(edge):
        edge, growth = max(edge, reach), EDGE_GROWTH
        if not tilt.is_sudden and (tail := _end_of_the_tail(model, channel, fields)):
            edge, growth = max(edge, tail), TAILED_GROWTH
        tilts = replace(tilts, window=Window(coarsely(FIRST_EDGE * edge * growth**level), POWER))
    return replace(kernels, tilts=tilts)


def _end_of_the_tail(model: Model, channel: Channel, fields: tuple[Share, ...]) -> float:
    """Return how far a jump's quanta add alike to θ in every octave; 0 if nothing jumps, or nothing is that far.

    They come with the probability 1/ω², and add sω each, until that reaches 1 or the band ends.
    """
    contacts = [own for own in model.active_contacts if own.name in channel.names]
    has_jumps = model.jumps_in_a_cycle or any(map(model.is_shaken, contacts))
    if not (has_jumps and (field := max(abs(share.heat) for share in fields))):
        return 0.0
    ends = (
        math.inf if own.is_wide else own.bath.bandwidth() for own in contacts if math.isfinite(own.bath.density.tail())
    )
    return min(1 / field, max(ends, default=0.0))


def _sudden_edge(tilts: RealFields, baths: Baths) -> float:
    """Every mode is stirred, so a window must lie beyond all that the weighted spectra hold."""
    gain = tilts.amplification(baths)
    amplified = [bath for bath in baths if 0 < AMPLIFIED * bath.density.decay() < gain < bath.density.decay()]
    return max((bath.bandwidth() / (1 - gain / bath.density.decay()) for bath in amplified), default=math.inf)


def _steady_edge(tilts: RealFields, baths: Baths, reach: float) -> float:
    """Return the reach if the fields need a window, and infinity if they do not."""
    is_far = any(bath.density.tail() < STEEP_TAIL or bath.bandwidth() > FAR_BAND * reach for bath in baths)
    is_amplified = any(tilts.amplification(baths) > AMPLIFIED * bath.density.decay() for bath in baths)
    return reach if is_far or is_amplified else math.inf


def along(equation: Equation, direction: Counted) -> Counted:
    """Return the count whose series is that in s. The readings of the modes have the direction in them already."""
    read = [reservoir.names[0] for reservoir in equation.reservoirs if reservoir.readings]
    charges = {channel.names[0]: particle_field(direction, channel) for channel in equation.functionals}
    charges |= {own.name: own.per_jump(direction) for own in equation.model.dissipators}
    return Counted(dict.fromkeys(read, 1.0), charges=charges) if read else Counted(charges, of="particles")
