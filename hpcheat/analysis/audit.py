"""Wherever the tasks of a point hold the same quantity twice, the two must agree.

Each task has converged on its own, and no error bar sees a mistake that all its refinements share. So a run ends by
comparing them. Results that disagree lose their `converged`, and get a note. What one task can check alone, it has.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hpcheat.analysis import heat, machine, steady, thermodynamics
from hpcheat.analysis.stored import StoredPoint
from hpcheat.arrays import Array
from hpcheat.config.study import REAL_FIELDS
from hpcheat.engines.quantities.covariance import covariance_rows, steady_covariance_rows
from hpcheat.engines.quantities.kind import Rows, where
from hpcheat.engines.quantities.theta import generating_rows, large_deviation_rows
from hpcheat.model.record import Record, Report
from hpcheat.model.system import Model
from hpcheat.statistics.identities import BAR_SLACK, OUR_FAULT
from hpcheat.storage.layout import REPORT_ITEMS, Status
from hpcheat.storage.reader import Contents
from hpcheat.storage.writer import Update

ROUNDING = 1e-6  # what the solvers leave in an entropy and in χ, which are pure numbers
Slot = tuple[int, int]  # a point, and a slot of it


class Term(NamedTuple):
    value: Array
    error: Array

    def times(self, factor: Array | float) -> Term:
        return Term(factor * self.value, abs(factor) * self.error)


class Identity(NamedTuple):
    """The terms add up to zero or, if it `is_a_bound`, to no less."""

    breach: str  # the sentence that says that they do not
    slots: Sequence[Slot]  # which the terms are from
    terms: Sequence[Term]
    is_a_bound: bool = False

    def is_broken(self, accuracy: float) -> bool:
        """Nothing follows from an empty cell."""
        total = sum((term.value for term in self.terms), np.zeros(()))
        allowed = sum(BAR_SLACK * term.error + accuracy * abs(term.value) for term in self.terms)
        return bool(np.any((-total if self.is_a_bound else abs(total)) > allowed))


def objections(contents: Contents, indices: Iterable[int]) -> list[Update]:
    """The new reports of the results that disagree: at these points, and at those that count their other baths."""
    study, notes = contents.layout.study, dict[Slot, str]()
    has_machines = study.steady and study.counts_every_bath and len(study.bath_names) > 1
    if not (has_machines or study.joint or len(study.times) or contents.layout.slots["generating_function"]):
        return []
    for index in (index for index in indices if index == study.speaker_of(index)):
        points = {k: StoredPoint(contents, k) for k in (index, *study.other_baths_of(index))}
        for identity in (identity for check in CHECKS for identity in check(list(points.values()))):
            is_claimed = all(points[k].converged[slot] for k, slot in identity.slots)
            if is_claimed and identity.is_broken(points[index].point.numerics.accuracy):
                notes = dict.fromkeys(identity.slots, f"{identity.breach}. {OUR_FAULT}") | notes
    return [_withdrawn(StoredPoint(contents, index), slot, note) for (index, slot), note in notes.items()]


def _withdrawn(stored: StoredPoint, slot: int, note: str) -> Update:
    items: dict[str, Any] = dict(zip(REPORT_ITEMS, stored.report[slot].tolist(), strict=True))
    report = replace(Report(**items), converged=False, note=note)
    return Update(stored.index, Status.DONE, {slot: Record(report=report)}, report.seconds)


def _slot(stored: StoredPoint, kind: str) -> list[Slot]:
    """The first of that kind, if it has converged."""
    return [(stored.index, slot) for slot in stored.layout.slots[kind][:1] if stored.converged[slot]]


def _term(rows: Rows, column: str) -> Term:
    return Term(rows[column], rows.get(f"{column}_error", rows.get("error", np.zeros(1))))


def _count_name(stored: StoredPoint) -> str:
    """As the tables of covariances call it; nothing for an energy, which they do not have."""
    of = stored.point.counted.of
    return {"work": "work", "energy": ""}.get(of, f"{of}_{stored.model.counted.name}")


def _obeys_the_second_law(model: Model) -> bool:
    """Whether the entropy production and the information must add up to zero or more."""
    return not (model.lindblad or any(operation.hides_entropy for operation in model.operations))


def _of_a_machine(points: list[StoredPoint]) -> Iterator[Identity]:
    model, slots = points[0].model, [slot for stored in points for slot in _slot(stored, "steady")]
    if not (points[0].point.in_a_machine and len(slots) == len(points) > 1):
        return
    rows = {stored.model.counted.name: machine.bath_rows(stored) for stored in points}
    baths = {contact.name: contact.bath for contact in model.contacts}
    if _obeys_the_second_law(model) and all(bath.temperature for bath in baths.values()):
        flows = [_term(rows[name], "current").times(1 / bath.temperature) for name, bath in baths.items()]
        flows += [_term(rows[model.counted.name], "information")] if model.operations else []
        yield Identity("the entropy production is negative", slots, flows, is_a_bound=True)
    if model.terminals:
        particles = {lead.name: _term(rows[lead.name], "particles") for lead in model.leads}
        zero = baths[model.leads[0].name].chemical_potential if model.leads and model.conserves_fermions else 0.0
        terms = [term.times(zero - baths[name].chemical_potential) for name, term in particles.items()]
        others = {own.name for own in model.terminals} - set(particles)
        terms += [_term(rows[name], "particles").times(-baths[name].chemical_potential) for name in sorted(others)]
        power = _term(rows[model.terminals[0].name], "electrical_power")
        yield Identity("the electrical power is not Σ μ × particles", slots, [power, *terms])
        if model.leads and model.conserves_fermions:
            yield Identity("the particles of the leads do not add up to zero", slots, list(particles.values()))


def _of_the_covariances(points: list[StoredPoint]) -> Iterator[Identity]:
    kinds: tuple[tuple[str, str], ...] = (("steady_covariance", "steady"), ("covariance", "cumulants"))
    for joint_kind, kind in kinds:
        if not (joint_slots := _slot(points[0], joint_kind)):
            continue
        pairs = (steady_covariance_rows if kind == "steady" else covariance_rows)(points[0])
        for stored in (stored for stored in points if _slot(stored, kind)):
            rows = machine.bath_rows(stored) if kind == "steady" else heat.cumulant_rows(stored)
            columns = {_count_name(stored): "noise" if kind == "steady" else "variance"}
            if kind == "steady" and stored.point.gives_particles:
                columns[f"particles_{stored.model.counted.name}"] = "particles_noise"
            if kind == "steady" and stored.point.gives_power:
                columns["work"] = "power_noise"
            for name, column in columns.items():
                variance = _term(where(pairs, (pairs["first"] == name) & (pairs["second"] == name)), "covariance")
                if len(variance.value) == len(rows[column]):
                    breach = f"the covariance of {name} with itself is not its {column}"
                    yield Identity(breach, joint_slots + _slot(stored, kind), [variance, _term(rows, column).times(-1)])


def _of_theta(points: list[StoredPoint]) -> Iterator[Identity]:
    """A convex function lies above each of its tangents. At s = 0, θ is 0 and its slope is the current."""
    for stored in (stored for stored in points if stored.layout.slots["generating_function"]):
        slots = dict(zip(stored.study.listed(REAL_FIELDS), stored.layout.slots["generating_function"], strict=True))
        thetas, slopes = generating_rows(stored), large_deviation_rows(stored)
        current, zero = _term(steady.rates_of(stored), "current"), Term(np.zeros(1), np.zeros(1))
        tangents = [(0.0, zero, current, _slot(stored, "steady"))] if _slot(stored, "steady") else []
        for s in slopes["s"].tolist():
            theta, slope = (
                _term(where(thetas, thetas["s"] == s), "theta"),
                _term(where(slopes, slopes["s"] == s), "current"),
            )
            tangents.append((s, theta, slope, [(stored.index, slots[s])]))
        tangents.sort(key=lambda tangent: tangent[0])
        for pair in pairwise(tangents):
            for (s, theta, slope, slot), (other_s, other_theta, other_slope, other_slot) in (pair, pair[::-1]):
                if s == other_s:
                    yield Identity(
                        "the slope of θ at 0 is not the current", slot + other_slot, [slope, other_slope.times(-1)]
                    )
                height = [other_theta, theta.times(-1), slope.times(s - other_s)]
                yield Identity("θ is not convex", slot + other_slot, height, is_a_bound=True)


def _over_time(points: list[StoredPoint]) -> Iterator[Identity]:
    """Taylor's remainder bounds χ: |χ − 1 − iu⟨Q⟩| ≤ u²⟨Q²⟩/2."""
    for stored in (stored for stored in points if not stored.is_by_field and _slot(stored, "cumulants")):
        slots, rows = _slot(stored, "cumulants"), thermodynamics.thermodynamics_rows(stored)
        if stored.point.counted.of == "heat" and _obeys_the_second_law(stored.model):
            change, production = _term(rows, "entropy_change"), _term(rows, "entropy_production")
            gained = [_term(rows, "information")] if stored.model.operations else []
            flow = Term(production.value - change.value, production.error + ROUNDING)
            yield Identity("the entropy production is negative", slots, [change, flow, *gained], is_a_bound=True)
        if not stored.study.fields:
            continue
        rows = stored.with_errors({"mean": stored.cumulant_runs[:, 0], "variance": stored.cumulant_runs[:, 1]})
        mean, square = _term(rows, "mean"), Term(rows["variance"] + rows["mean"] ** 2, rows["variance_error"])
        for u, slot, chi, error in zip(stored.study.fields, stored.layout.slots["chi"], *stored.chi(), strict=True):
            remainder = Term(-abs(chi - 1 - 1j * u * mean.value), error + abs(u) * mean.error + ROUNDING)
            terms = [square.times(u**2 / 2), remainder]
            yield Identity(
                "χ is not that of the mean and the variance", [*slots, (stored.index, slot)], terms, is_a_bound=True
            )


CHECKS: tuple[Callable[[list[StoredPoint]], Iterator[Identity]], ...] = (
    _of_a_machine,
    _of_the_covariances,
    _of_theta,
    _over_time,
)
