"""The counts whose joint statistics are taken: the heat and the particles of each reservoir, and the work."""

from __future__ import annotations

import math
from collections.abc import Iterable
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from hpcheat.model.conservation import stays_bounded
from hpcheat.model.counted import Counted
from hpcheat.model.operators import dephased
from hpcheat.model.point import Point
from hpcheat.model.system import Model

COHERENT = 1e-9  # an initial state that a measurement of the energy changes by less than this commutes with H(0)


class Count(NamedTuple):
    of: str  # heat, particles or work
    reservoir: str = ""

    @property
    def name(self) -> str:
        return f"{self.of}_{self.reservoir}" if self.reservoir else self.of


WORK = Count("work")


class Standing(Enum):
    """What is known of a count's variance before anything is computed."""

    FINITE = auto()
    ZERO = auto()
    INFINITE = auto()
    UNDEFINED = auto()


def counts(reservoirs: Iterable[str]) -> list[Count]:
    """Every count that these reservoirs could have, in the order in which covariances are stored."""
    names = sorted(set(reservoirs))
    return [*(Count(of, name) for of in ("heat", "particles") for name in names), WORK]


def standings(point: Point, steady: bool) -> dict[Count, Standing]:
    every = counts(contact.name for contact in point.model.contacts)
    found = {count: _standing(point, count, steady) for count in every if count != WORK}
    if why_no_work(point.model, steady):
        return found | {WORK: Standing.UNDEFINED}
    if steady and not (point.model.period() or point.model.dissipators):
        return found | {WORK: Standing.ZERO}
    return found | {WORK: Standing.INFINITE if Standing.INFINITE in found.values() else Standing.FINITE}


def _standing(point: Point, count: Count, steady: bool) -> Standing:
    own = point.counting(count.reservoir, count.of)
    model = own.model
    if count.of == "particles" and not model.counted.bath.rotating_wave:
        return Standing.UNDEFINED
    if count.of == "heat" and math.isnan(model.counted.per_jump(own.counted)):
        return Standing.UNDEFINED
    if not any(contact.is_coupled for contact in model.counted_copies) or (
        steady and stays_bounded(model, own.counted)
    ):
        return Standing.ZERO
    return Standing.INFINITE if own.divergent_order(steady) <= 2 else Standing.FINITE


def why_energy_escapes(model: Model) -> str:
    """Say why some of the energy that the system exchanges is not counted, if that is so."""
    if model.lindblad:
        return "the energy that the Lindblad terms exchange is not measured"
    unknown = [own.name for own in model.dissipators if math.isnan(own.per_jump(Counted({own.name: 1.0})))]
    return f"the dissipator {unknown[0]} has no energy" if unknown else ""


def why_no_work(model: Model, steady: bool) -> str:
    """Why the work has no joint distribution with the heats, or nothing."""
    if reason := why_energy_escapes(model):
        return reason
    measured = dephased(model.initial_state, model.hamiltonian_at(np.zeros(1))[0])
    if not steady and abs(measured - model.initial_state).max() > COHERENT:
        return "the initial state does not commute with H(0), so measuring the work would change the heats"
    return ""


def why_no_response(model: Model) -> str:
    """Why the fluctuations are not those of two reservoirs in equilibrium with each other, or nothing."""
    baths = {contact.name: contact.bath for contact in model.contacts}
    if len(baths) != 2 or len({lead.name for lead in model.leads}) == 1:
        return "two baths, or two leads, and no other reservoir"
    if model.shapes or model.jumps or not model.conserves_fermions:
        return "a system without drives, switches, operations, jumps or pairing"
    first, second = baths.values()
    if (first.temperature, first.chemical_potential) != (second.temperature, second.chemical_potential):
        return "reservoirs with the same temperature and the same chemical potential"
    return "" if first.temperature else "a temperature above zero"


def as_counted(count: Count, charge: float = 1.0) -> Counted:
    """A heat, or the particles with this charge each."""
    return Counted({count.reservoir: 1.0}) if count.of == "heat" else Counted({}, charges={count.reservoir: charge})
