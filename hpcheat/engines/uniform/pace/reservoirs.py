"""Which reservoirs share their modes, and which of their joint states count for less."""

from __future__ import annotations

import math

import numpy as np

from hpcheat.engines.backends.space import Cut
from hpcheat.engines.influence import Channel, channels, channels_apart
from hpcheat.engines.method import Purpose
from hpcheat.engines.uniform.pace.sizes import Compressed
from hpcheat.model.drive import free_part
from hpcheat.model.point import Point
from hpcheat.model.system import Model

# The weight of a joint state is multiplied by this for each excited bath beyond those that can be driven at once.
# With less, those states would be the largest error, and with more they would be nearly all of the cost.
FURTHER_BATH = 0.04

OFF = 0.01  # the share of its height below which a switch counts as off


def channels_for(point: Point, purpose: Purpose) -> list[Channel]:
    """Leads or rotating waves on the same operators share their modes, for their steady heat or their thermal noise.

    The sum of their energies and their particles is then conserved, so any share of it may be taken off the count.
    The share is chosen so that the heats of borrowed quanta cancel from the start. Under real fields, baths that act
    through one operator share their modes too.
    """
    model = point.model
    if purpose.tilt and not any(contact.bath.rotating_wave for contact in model.contacts):
        return channels(model, merge_counted=True)
    if _may_share(point, purpose) and (point.counted.of == "heat" or is_thermal_noise(point, purpose)):
        return channels(model, merge_counted=True)
    return channels_apart(model) if purpose.is_joint or purpose.tilt else channels(model, point.counted)


def _may_share(point: Point, purpose: Purpose) -> bool:
    """The heat of a lead with an end to its band takes fewer modes as a delay, for which it must be alone."""
    model = point.model
    is_of_leads = len(model.leads) == len(model.contacts) and model.conserves_fermions and model.counted.is_wide
    is_of_waves = not (model.leads or purpose.is_joint) and all(own.bath.rotating_wave for own in model.contacts)
    if not (purpose.is_at_rest and (is_of_leads or is_of_waves)) or model.jumps or purpose.is_local:
        return False
    merged = channels(model, merge_counted=True)
    return all(channel.names == merged[0].names and channel.names[1:] for channel in merged)


def is_thermal_noise(point: Point, purpose: Purpose) -> bool:
    """Whether no more is asked than the noise of such leads in equilibrium. A search may be about to leave that."""
    model, counted = point.model, point.counted
    is_of_one_lead = counted.of in ("heat", "particles") and dict(counted.reservoirs) == {model.counted_name: 1.0}
    if purpose.orders != 2 or point.held or not is_of_one_lead or counted.charges:
        return False
    return _is_thermal(model) and _may_share(point, purpose)


def _is_thermal(model: Model) -> bool:
    states = {(lead.bath.temperature, lead.bath.chemical_potential) for lead in model.leads}
    return len(states) == 1 and model.highest_temperature > 0 and all(lead.is_wide for lead in model.leads)


def driven_at_once(point: Point, channels: list[Channel]) -> int:
    """Count the most baths whose S can differ between the ket and the bra at the same time.

    That takes a bath which is switched on, and one of the two branches away from the commonest eigenvalue of its S.
    """
    model = point.model
    if any(channel.exchanges for channel in channels):
        return len(channels)
    times = model.telling_times(float(point.times.max(initial=0)) or model.period() or 0.0)
    is_on = np.array([abs(c.switch(times)) > OFF * c.switch.height() if c.switch else times >= 0 for c in channels])
    vectors = [c.vectors[:, c.index != np.bincount(c.index).argmax()] for c in channels]
    away = np.array([some @ some.conj().T for some in vectors])  # the projectors
    most = max(min(on.sum(), 2 * np.linalg.eigvalsh(away[on].sum(axis=0))[-1]) for on in np.unique(is_on.T, axis=0))
    return max(1, math.ceil(most - 1e-6))


def first_cut(point: Point, baths: dict[Channel, Compressed]) -> Cut:
    if len(baths) == 1 or any(bath.functional.is_sampled for bath in baths.values()):
        return Cut()
    further = math.log(FURTHER_BATH) / math.log(min(bath.tolerance for bath in baths.values()))
    if any(free_part(channel.switch) for channel in baths):  # the switches may come to overlap
        return Cut()
    return Cut(at_once=driven_at_once(point, list(baths)), further=further)
