"""What cannot be meant beside a lead, whose fermions anticommute with those of the system."""

from __future__ import annotations

import numpy as np

from hpcheat.config import limits
from hpcheat.config.points.view import SettingError, View
from hpcheat.model.chain import Chain
from hpcheat.model.point import Point
from hpcheat.model.system import Model

ROUNDING = 1e-9
EVEN = "The parity of the fermions is conserved, so each term must hold an even number of their operators."


def refuse(point: Point, view: View, largest_field: float) -> None:
    model = point.model
    if point.counted.of == "particles" and not model.counted.bath.rotating_wave:
        problem = f"is particles, whose number in the bath {model.counted.name} is not conserved by its coupling"
        raise SettingError(
            "counting.of", f"{problem}. Count those of a lead, of a dissipator, or of a bath in the rotating wave."
        )
    if not model.leads:
        return
    if not isinstance(model, Chain):  # whose local terms `chains` checks
        _refuse_parities(point, view)
    if point.numerics.engine == "uniform":
        _refuse_extreme_scales(model)
    for lead in (lead for lead in model.leads if lead.is_wide):
        both = lead.coupling @ lead.coupling.conj().T + lead.coupling.conj().T @ lead.coupling
        if abs(both - both[0, 0] * np.eye(len(both))).max() > ROUNDING * abs(both).max():
            problem = "is infinitely wide, and would shift the levels infinitely, since L†L + LL† is not a number"
            raise SettingError(f"leads.{lead.name}", f"{problem}. Give it a bandwidth.")
        if point.counts_work and (lead.switch or largest_field):
            asked = "while it is switched" if lead.switch else "at a given u"
            problem = f"is work, which is not computed for the infinitely wide lead {lead.name} {asked}"
            raise SettingError("counting.of", f"{problem}. Give that a bandwidth.")


def _refuse_extreme_scales(model: Model) -> None:
    centre = min((lead.bath.chemical_potential for lead in model.leads), key=abs)
    for lead in model.leads:
        scales = {
            "temperature": lead.bath.temperature,
            "chemical_potential": abs(lead.bath.chemical_potential - centre),
        }
        for key, scale in scales.items():
            if scale > limits.WIDEST_SCALES * model.typical_rate():
                problem = f"is more than {limits.WIDEST_SCALES:g} times the fastest rate, which is past the limit"
                remedy = "Give a smaller one, or use numerics.engine: redfield, which is made for weak coupling"
                raise SettingError(f"leads.{lead.name}.{key}", f"{problem}. {remedy}.")


def _path(model: Model, view: View, name: str) -> str:
    is_lead = any(lead.name == name for lead in model.leads)
    section = f"leads.{name}" if is_lead else "bath" if view.section("bath").items else f"baths.{name}"
    return f"{section}.coupling{'s' * bool(view.section(f'{section}.couplings').items)}"


def _refuse_parities(point: Point, view: View) -> None:
    model = point.model
    for lead in (lead for lead in model.leads if model.is_even(lead.coupling)):
        problem = "has a term that is even in the fermions, but a lead takes or gives one at a time"
        raise SettingError(_path(model, view, lead.name), f"{problem}. Give an odd operator, such as destroy(d).")
    others = [
        (_path(model, view, c.name), c.coupling) for c in model.contacts if c not in model.leads + model.dissipators
    ]
    drives = [("system.drive", drive.operator) for drive in model.drives]
    for path, operator in [("system.hamiltonian", model.hamiltonian), *drives, *others]:
        if model.is_odd(operator):
            raise SettingError(path, f"has a term that is odd in the fermions. {EVEN}")
    if model.is_odd(model.initial_state):
        problem = "is a superposition of an even and an odd number of fermions, which cannot be prepared"
        raise SettingError("system.initial_state", f"{problem}. Give one parity, or a mixture.")
    pairs = [
        (f"system.correlations.{name}", np.max(np.abs(own), axis=0))
        for name, own in point.correlations.items()
        if len(own) == 2
    ]
    for path, operator in [*(("system.lindblad", jump) for jump in model.lindblad), *pairs]:
        if model.is_odd(operator) and model.is_even(operator):
            raise SettingError(
                path, "mixes terms that are even and odd in the fermions. Give each parity its own entry."
            )
