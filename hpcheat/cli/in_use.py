"""Every operator and every default that an input uses, for `hpcheat check`."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import asdict, astuple
from typing import Any

from hpcheat.arrays import Array
from hpcheat.config import units
from hpcheat.config.points import baths, matrices, state_functions
from hpcheat.config.points.operations import ACTIONS, sections
from hpcheat.config.reading import Input
from hpcheat.config.settings.parameters import MEASURES, PARAMETERS
from hpcheat.config.study import Study
from hpcheat.config.units import Measure
from hpcheat.model.dissipator import Dissipator
from hpcheat.model.feedback import Records
from hpcheat.model.lead import Lead
from hpcheat.model.local import LocalSum, labels
from hpcheat.model.principal_values import lamb_shifts
from hpcheat.model.spectral import CLOSED_FORMS
from hpcheat.model.transitions import main_transitions
from hpcheat.storage.files import human_size

LARGEST_SHOWN = 6  # levels; of a larger matrix, only the first elements that are not zero
MOST_ELEMENTS, MOST_TERMS = 12, 3
DERIVED = ("alpha", "width")  # from other keys, if they are not given


def lines(given: Input) -> Iterator[str]:
    study = given.study
    if study.units.energy:
        measures: tuple[Measure, ...] = ("energy", "time", "temperature", "rate")
        yield "units: " + ", ".join(f"{name} in {study.units.label_of(name)}" for name in measures)
    yield f"operators{f', at {study.name(0)}' * (study.size > 1)}"
    for path, name, matrix in _operators(study):
        by_part = path == "system.initial_state" and any(key.startswith(f"{path}.") for key in study.settings)
        name, is_given = name * (not by_part), by_part or given.document.has(path)
        origin = ", by default" * (path in study.settings and not is_given)
        yield f"  {path}{f': {name}' * bool(name)}{origin}"
        yield from (f"    {row}" for row in _described(matrix))
    yield from _baths(study)
    yield from _operations(study)
    yield from _search(study)
    yield "defaults"
    yield from (f"  {path}: {_value(path, value)}" for path, value in _defaults(given).items())


def _operations(study: Study) -> Iterator[str]:
    point = study.point(0)
    if not (operations := point.model.operations):
        return
    is_a_cycle = not len(point.times)
    records = len(Records(point.model, point.span(is_a_cycle), is_a_cycle).states)
    yield f"operations, with {records} combinations of outcomes to remember" if records > 1 else "operations"
    for operation, section in zip(operations, sections(study.view(0)), strict=True):
        (first, period), unit = astuple(operation.times), point.time_unit
        facts = [f"at {first / unit:g}" + (f" and every {period / unit:g}" if period else "")]
        facts += [key for key in ACTIONS if any(own.startswith(key) for own in section.values)]
        facts += [f"if {operation.condition}"] if operation.condition else []
        outcomes = ", ".join(f"{outcome:.12g}" for outcome in operation.outcomes[:MOST_ELEMENTS])
        yield f"  {', '.join(facts)}" + (f": {operation.name} can be {outcomes}" if operation.name else "")


def _search(study: Study) -> Iterator[str]:
    if not (goal := study.goal):
        return
    unknowns = study.unknowns(0)
    yield f"search, to {goal.path.rpartition('.')[2]} {goal.text}"
    yield from (f"  subject to {condition.text}" for condition in goal.conditions)
    for name, *numbers in zip(unknowns.parameters, unknowns.guess, unknowns.lower, unknowns.upper, strict=False):
        yield "  {}: from {:g}, between {:g} and {:g}".format(name, *numbers)
    for path, places in unknowns.knots.items():
        guess = [f"{value:.3g}" for value in unknowns.guess[places]]
        shown = guess if len(guess) <= MOST_ELEMENTS else [*guess[:4], "…", *guess[-2:]]
        yield f"  {path}: {unknowns.is_free[places].sum()} free knots, from {', '.join(shown)}"


def _baths(study: Study) -> Iterator[str]:
    """Each strength in every form that a paper may give it, so that a lost factor shows."""
    model, own = study.point(0).model, study.units

    def shown(value: float, measure: Measure) -> str:
        return f"{value / own.size(measure):.4g} {own.label_of(measure)}".strip()

    yield "baths"
    for name in study.bath_names:
        (first, *others) = (contact for contact in model.contacts if contact.name == name)
        if isinstance(dissipator := first.bath, Dissipator):
            rates = f"L at the rate {shown(dissipator.emission, 'rate')}, L† at {shown(dissipator.absorption, 'rate')}"
            thermal = (
                f"; energy {shown(dissipator.energy, 'energy')}, T = {shown(dissipator.temperature, 'temperature')}"
            )
            facts = [rates if math.isnan(dissipator.energy) else rates + thermal]
            yield "  none: the system has no reservoir" if dissipator.is_a_stand_in else f"  {name}: {facts[0]}"
            continue
        alphas = [f"{term.alpha:.4g}" for term in first.bath.density.terms() if hasattr(term, "alpha")]
        facts = [f"alpha {' and '.join(alphas)}"] * bool(alphas)
        if isinstance(lead := first.bath, Lead):
            band = "infinitely wide" if lead.is_wide else f"of half width {shown(lead.density.width, 'energy')}"
            facts += [
                f"Γ = {shown(lead.density.gamma, 'energy')}",
                band,
                f"μ = {shown(lead.chemical_potential, 'energy')}",
            ]
        else:
            facts += [f"reorganisation energy ∫ J/ω dω = {shown(first.bath.polaron_shift(), 'energy')}"]
        yield f"  {name}: " + ", ".join(facts + [f"in {1 + len(others)} copies"] * bool(others))
        for frequency, golden_rule, down, up, square in main_transitions(model, name):
            rates = f"golden rule {shown(down, 'rate')} down, {shown(up, 'rate')} up"
            symbol = "Γ" if first in model.leads else "2πJ"
            yield f"    at ω = {shown(frequency, 'energy')}: {symbol} = {shown(golden_rule, 'rate')}; {rates}"
            upper, lower = lamb_shifts(first.bath, frequency)
            yield f"      Lamb shift {shown(square * (upper - lower), 'energy')}"


def _operators(study: Study) -> Iterator[tuple[str, str, Any]]:
    view, model = study.view(0), study.point(0).model
    yield "system.hamiltonian", "" if view.get("system.hamiltonian") else "bias sz + tunnelling sx", model.hamiltonian
    for path, value in view.items:
        typed = getattr(study.settings[path].values[0], "source", value)
        name = typed if isinstance(typed, str) else getattr(value, "label", "")
        if path == "system.initial_state":
            yield path, name, model.initial_state
        elif (
            (key := units.key(path))
            and key.form == "matrix"
            and path != "system.hamiltonian"
            and not path.endswith(".reset")
            and not state_functions.is_one(value)
        ):
            yield path, name, matrices.operator(path, value, model.dimension, False)


def _defaults(given: Input) -> dict[str, Any]:
    view, point = given.study.view(0), given.study.point(0)
    named_by_the_user = (
        "units.",
        "optimise.",
        "derived.",
        "system.parts.",
        "system.initial_state.",
        PARAMETERS,
        MEASURES,
        "system.operations.",
        "system.observables.",
        "system.correlations.",
    )
    found = {path: value for path, value in view.items if not path.startswith(named_by_the_user)}
    found |= {path: 1 for path in found if path.startswith("system.") and path.endswith(".rate")}
    if "system.hamiltonian" not in found:
        found = {"system.bias": 0, "system.tunnelling": 0} | found
    for bath in (bath for bath in (view.section("bath"), *view.sections("baths").values()) if bath.items):
        for term in baths.terms(bath):
            if isinstance(density := baths.density(term), CLOSED_FORMS):
                found |= {term.prefix + name: value for name, value in asdict(density).items() if name not in DERIVED}
    for lead in view.sections("leads").values():
        found.setdefault(lead.prefix + "chemical_potential", 0)
        if "bandwidth" in lead.values:
            found.setdefault(lead.prefix + "band_shape", "lorentzian")
            found.setdefault(lead.prefix + "centre", lead.get("chemical_potential", 0))
    for dissipator in view.sections("dissipators").values():
        if not {"temperature", "beta"} & set(dissipator.values):
            found.setdefault(dissipator.prefix + "occupation", 0)
    for path, value in list(found.items()):
        section, _, key = path.rpartition(".")
        has_strength = any(f"{section}.{name}" in found for name in baths.STRENGTHS)
        if key == "table" and section.startswith("bath") and f"{section}.shape" not in found and not has_strength:
            found[f"{section}.alpha"] = 1
        elif key == "shape" and value in ("sin", "cos", "ramp"):
            found[f"{section}.{'start' if value == 'ramp' else 'phase'}"] = 0
    if any(path.startswith("system.initial_state.") for path, _ in view.items):
        del found["system.initial_state"]
    if len(point.times):
        found["time.every"] = float(point.times[1]) / point.time_unit
    found.setdefault("counting.of", "heat")
    found.setdefault("counting.bath", point.model.counted.name)
    for name in ("dt", "memory_time", "precision", "derivative_step"):
        if getattr(point.numerics, name) and not (name == "memory_time" and view.get("numerics.memory_steps")):
            found[f"numerics.{name}"] = getattr(point.numerics, name) / (
                point.time_unit if name in ("dt", "memory_time") else 1
            )
    if "counting.bath" in given.study.axes:
        found["counting.bath"] = "each in turn"
    found = {path: value for path, value in found.items() if not re.search(r"\.(couplings|between|guess)\.", path)}
    return {path: value for path, value in found.items() if not given.document.has(path)}


def _value(path: str, value: Any) -> str:
    if path == "numerics.max_memory":
        return human_size(value)
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


def _number(value: complex, largest: float) -> str:
    real, imaginary = (part * (abs(part) > 1e-14 * largest) + 0.0 for part in (value.real, value.imag))
    return f"{real:.4g}" if not imaginary else f"{imaginary:.4g}i" if not real else f"{real:.4g}{imaginary:+.4g}i"


def _described(operator: Any) -> list[str]:
    """A chain has sums of local terms in place of matrices, and a matrix for each site as its state."""
    if isinstance(operator, LocalSum):
        terms = [(labels(operator.sites, support) or "no part", own) for support, own in operator.terms.items()]
    elif isinstance(operator, tuple):
        terms = [(f"site {k}", own) for k, own in enumerate(operator)]
    else:
        return _rows(operator)
    shown = [row for sites, own in terms[:MOST_TERMS] for row in (f"on {sites}:", *(f"  {x}" for x in _rows(own)))]
    return [*shown, f"and {len(terms) - MOST_TERMS} more"] if terms[MOST_TERMS:] else shown or ["zero"]


def _rows(matrix: Array) -> list[str]:
    largest = float(abs(matrix).max())
    if len(matrix) > LARGEST_SHOWN:
        elements = [
            f"({i + 1}, {j + 1}) = {_number(matrix[i, j], largest)}" for i, j in zip(*matrix.nonzero(), strict=True)
        ]
        more = f", and {len(elements) - MOST_ELEMENTS} more" * (len(elements) > MOST_ELEMENTS)
        return [f"{len(matrix)} × {len(matrix)}: {', '.join(elements[:MOST_ELEMENTS]) or 'zero'}{more}"]
    cells = [[_number(value, largest) for value in row] for row in matrix]
    width = max(len(cell) for row in cells for cell in row)
    return ["  ".join(cell.rjust(width) for cell in row) for row in cells]
