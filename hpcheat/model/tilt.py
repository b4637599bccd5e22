"""Real counting fields: where ⟨exp(sQ)⟩ grows at a finite rate θ(s), and the gentlest fields that give that rate.

A quantum of the energy ω that goes from b into a has the weight exp[(s_a − s_b) ω]. Its probability falls as
exp[−(x_a + x_b + 1/T_b) ω], if each spectral density falls as exp(−xω). So θ diverges where the first outgrows the
second, for any pair. A drive and the Lindblad terms count as reservoirs without a field, at an infinite temperature.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from hpcheat.model.counted import NOTHING, Counted
from hpcheat.model.drive import Shape, Sine
from hpcheat.model.joint import why_energy_escapes
from hpcheat.model.point import Point
from hpcheat.model.system import Model

# A shape is analytic if its harmonics fall below this share of the largest within a quarter of so many samples.
FAINT_HARMONIC, SHAPE_SAMPLES = 1e-12, 4096


class Partner(NamedTuple):
    """Something that takes and gives energy."""

    weight: float  # of its heat in the count
    beta: float
    decay: float  # the x of its spectrum


KICK = Partner(0.0, 0.0, 0.0)
SAME_FIELD = 1e-12  # by which the rounding of −1/T may miss it


@dataclass(frozen=True, eq=False)
class Tilt:
    """The weight exp(`fields`) on each history, and the `direction` in which those fields change with s."""

    fields: Counted
    direction: Counted
    temperature: float = 0.0  # at which the weighted quanta become rare as they grow
    is_sudden: bool = False  # whether it holds from the start, which stirs the modes of every frequency


def _partners(model: Model, counted: Counted) -> list[Partner]:
    baths = {contact.name: contact.bath for contact in model.active_contacts}
    found = [
        Partner(counted.per_heat(name), 1 / bath.temperature if bath.temperature else math.inf, bath.density.decay())
        for name, bath in baths.items()
    ]
    decays = [_decay(shape, model.period() or 0.0) for shape in model.shapes] if model.period() else []
    return found + [Partner(0.0, 0.0, decay) for decay in decays + ([0.0] if model.kicks else [])]


def _decay(shape: Shape, period: float) -> float:
    """The x of a shape's power spectrum. A kink gives that a power-law tail."""
    if isinstance(shape, Sine):
        return math.inf
    sizes = abs(np.fft.rfft(shape(period * (np.arange(SHAPE_SAMPLES) + 0.5) / SHAPE_SAMPLES)))
    highest = int(np.flatnonzero(sizes >= FAINT_HARMONIC * sizes.max()).max())
    if highest > SHAPE_SAMPLES / 4:
        return 0.0
    return -math.log(FAINT_HARMONIC) * period / (math.pi * highest) if highest else math.inf


def domain(model: Model, counted: Counted) -> tuple[float, float]:
    """The values of s between which θ is finite. Either may be 0, where θ is 0 all the same."""
    return _finite_between(_partners(model, counted))


def why_no_average(point: Point, s: float) -> str:
    """Say why ⟨exp(sQ)⟩ diverges at a finite time, if it does. The start and the end give any energy, as a kick does.

    At an end of the range a power-law tail stays as it is, and the average is finite.
    """
    partners = [own for own in _partners(point.model, point.counted) if own.weight]
    if s and partners and point.divergent_order() <= 1:
        return "⟨exp(sQ)⟩ is not defined after a sudden coupling to a wide band"
    for own in partners:
        lowest, highest = _finite_between([own, KICK])
        has_a_power_law = not own.decay and lowest * (1 + SAME_FIELD) <= s <= highest
        if s and not (lowest < s < highest or has_a_power_law):
            return f"⟨exp(sQ)⟩ diverges for s {f'above {highest:.6g}' if s > 0 else f'below {lowest:.6g}'}"
    return ""


def from_the_start(model: Model, counted: Counted, s: float) -> Tilt:
    """Return the fields for ⟨exp(s × count)⟩ at a finite time, to which nothing that is conserved may be added."""
    return replace(tilt(model, counted, s, may_shift=False), direction=NOTHING, is_sudden=True)


def _finite_between(partners: list[Partner]) -> tuple[float, float]:
    lowest, highest = -math.inf, math.inf
    for taker, giver in product(partners, repeat=2):
        if (gain := taker.weight - giver.weight) > 0:
            reach = (taker.decay + giver.decay + giver.beta) / gain
            back = (taker.decay + giver.decay + taker.beta) / gain
            lowest, highest = max(lowest, -back + 0.0), min(highest, reach)
    return lowest, highest


def tilt(model: Model, counted: Counted, s: float, may_shift: bool = True) -> Tilt:
    """The fields for exp(s × count). What is conserved may be added to the count, and leaves θ the same.

    Without a drive, the energy of all reservoirs is added until no field is positive. No spectrum then has more weight
    at high frequency than it had.
    """
    potentials = {contact.name: contact.bath.chemical_potential for contact in model.active_contacts}
    charges = {name: counted.per_particle(name, potential) for name, potential in potentials.items()}
    charges |= {dissipator.name: dissipator.per_jump(counted) for dissipator in model.dissipators}
    direction, partners = (
        Counted({name: counted.per_heat(name) for name in potentials}, charges=charges),
        _partners(model, counted),
    )
    fields = NOTHING.plus(direction, s)
    if may_shift and partners and not (model.period() or model.jumps):
        energy = Counted(dict.fromkeys(potentials, 1.0), charges=potentials)
        fields = fields.plus(energy, _shift(partners, s))
        direction = direction.plus(energy, -max((own.weight for own in partners), key=lambda w: w * (s or -1)))
    if may_shift:
        fields, direction = (_without_common_charge(model, own) for own in (fields, direction))
    margins = (
        (b.beta or b.decay) - s * (a.weight - b.weight) for a, b in product(partners, repeat=2) if b.beta or b.decay
    )
    least = min((margin for margin in margins if not math.isnan(margin)), default=math.inf)
    return Tilt(fields, direction, 1 / least if least > 0 else math.inf)


def _shift(partners: list[Partner], s: float) -> float:
    """What is added to every field. Each is best between −1/T and 0, and must be within its decay of that range."""
    highest, lowest = min(-s * own.weight for own in partners), max(-own.beta - s * own.weight for own in partners)
    if lowest <= highest:
        return highest
    top = min(lowest, *(own.decay - s * own.weight for own in partners))
    bottom = max(highest, *(-own.decay - own.beta - s * own.weight for own in partners))
    return (top + bottom) / 2


def _without_common_charge(model: Model, counted: Counted) -> Counted:
    leads = {lead.name for lead in model.leads if lead.is_active}
    if not (leads and model.conserves_fermions):
        return counted
    common = min(sorted(counted.charges[name] for name in leads), key=abs)
    return counted.plus(Counted({}, charges=dict.fromkeys(leads, common)), -1)


def why_no_efficiency(model: Model) -> str:
    """What the model lacks for its efficiency to fluctuate about a value, or nothing."""
    baths = {contact.name: contact.bath for contact in model.contacts}
    if len(baths) != 2 or why_energy_escapes(model):
        return "exactly two reservoirs whose heat is known, and no Lindblad terms"
    first, second = baths.values()
    if first.temperature == second.temperature:
        return "reservoirs of different temperatures, so that one is the hotter"
    if not (model.shapes or model.dissipators) and first.chemical_potential == second.chemical_potential:
        return "a drive, a switch or a bias, since no work is delivered without one"
    return ""


def excess_work(model: Model, efficiency: float) -> Counted:
    """The work delivered, less the efficiency times the heat taken from the hotter reservoir.

    In the long run the work, mechanical and electrical, is the heat that both reservoirs give.
    """
    temperatures = {contact.name: contact.bath.temperature for contact in model.contacts}
    colder, hotter = sorted(temperatures, key=lambda name: (temperatures[name] < 0, temperatures[name]))
    return Counted({colder: -1.0, hotter: efficiency - 1})
