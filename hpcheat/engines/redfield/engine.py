"""The master equation, as the registry knows it. It is solved once, since there is nothing to refine."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.counting import Counting
from hpcheat.engines.algebra.series import Orders
from hpcheat.engines.backends.pruned import Pruned
from hpcheat.engines.backends.sectors import one_sector
from hpcheat.engines.backends.space import Cut, Space
from hpcheat.engines.influence import channels, channels_apart
from hpcheat.engines.job import Asked, Engine, Job, Remark, Tick
from hpcheat.engines.memory import Memory
from hpcheat.engines.method import Method, Prepared, Purpose
from hpcheat.engines.quantities.base import Quantity
from hpcheat.engines.quantities.registry import quantity_for
from hpcheat.engines.redfield.equation import BuiltIn, RedfieldCounting, RedfieldEquation
from hpcheat.engines.refine import verdict
from hpcheat.engines.refine.archive import Archive
from hpcheat.engines.refine.truncation import Truncations
from hpcheat.engines.refinement import Refinement, RunNumerics
from hpcheat.model.bath import NEAR_ZERO
from hpcheat.model.contact import Contact
from hpcheat.model.counted import Counted
from hpcheat.model.point import Point
from hpcheat.model.record import Budget, Record, Report, Target

APPROXIMATION = "no error estimate: redfield is an approximation for weak coupling. The engine uniform is exact"
NO_SHIFT = "It has no Lamb shift, unless numerics.lamb_shift is true"
NO_SOLUTION = "the master equation has no solution, as when its rates do not join all levels. Use the engine uniform"
LEVEL = 5  # of refinement, whose tolerance for the solvers is 1e-7 or less
SLOW = 0.1  # a shape is slow if its rate of change is below this share of the smallest gap and of the baths' widths
UNCOUPLED = 1e-9  # an element of S below this share of the largest is rounding


class MasterEquation(Prepared):
    def __init__(self, point: Point, purpose: Purpose):
        self.point, self.purpose = point, purpose
        self.numerics = RunNumerics(dt=math.nan, precision=math.nan, horizon=math.nan, bond=1, states=1, excess=0)

    @cached_property
    def backend(self) -> Pruned:
        point, purpose, model = self.point, self.purpose, self.point.model
        if purpose.tilt:
            built_in = BuiltIn(-1j, purpose.tilt.fields)
        else:
            built_in = BuiltIn(work_field=purpose.field) if point.counts_work else BuiltIn(purpose.field, point.counted)
        used = channels_apart(model) if purpose.is_joint or purpose.tilt else channels(model, point.counted)
        equation = RedfieldEquation(model, used, built_in, purpose.phases(point), point.numerics.lamb_shift)
        # In the eigenbasis of H, the rounding of a large energy cannot populate a far level.
        frame = np.linalg.eigh(model.hamiltonian)[1]
        space = Space(list(equation.functionals.values()), Cut(), one_sector(model.dimension))
        return Pruned(equation, space, frame, Memory(point.numerics.max_memory))

    @property
    def direction(self) -> Counted:
        assert self.purpose.tilt
        return self.purpose.tilt.direction

    def counting(self, counts: Sequence[Counted], orders: Orders) -> Counting:
        return RedfieldCounting(self.backend.equation, counts, orders)


class RedfieldJob:
    def __init__(self, quantity: Quantity):
        self.quantity, self.kind = quantity, quantity.samples.kind
        self.archive, self.results = Archive(quantity), dict[float, Record]()

    def run(self, tick: Tick) -> None:
        fields = list(self.quantity.fields)
        if reason := self.quantity.why_undefined():
            self.results = dict.fromkeys(fields, Record(report=Report(note=reason)))
            return
        if (nothing := self.quantity.exact()) and not nothing.arrays():
            self.results = dict.fromkeys(fields, Record(nothing, Report(achieved=0.0, converged=True)))
            return
        with np.errstate(all="ignore"):
            for u, run in self.archive.made(Refinement(LEVEL, max_bond=1), fields, None, tick).items():
                if not np.isfinite(self.quantity.measures(run)[self.quantity.principal].values).all():
                    self.results[u] = Record(report=Report(note=NO_SOLUTION))
                    continue
                record = verdict.record(self.quantity, run, [], Budget.MET)
                fault = self.quantity.fault(run) or self.quantity.doubt(
                    run, verdict.errors(self.quantity, run, []).bars
                )
                note = APPROXIMATION if self.quantity.point.numerics.lamb_shift else f"{APPROXIMATION}. {NO_SHIFT}"
                note = f"{fault}; {note}" if fault else note
                self.results[u] = replace(record, report=replace(record.report, note=note))

    def finished_runs(self) -> int:
        return 0

    def records(self) -> list[Record | None]:
        return [self.results.get(u) for u in self.quantity.fields]

    def stage(self) -> str:
        return self.kind

    def save(self) -> dict[str, Array]:
        return self.archive.save()

    def load(self, saved: dict[str, Array]) -> None:
        self.archive.load(saved)


class Redfield(Engine, Method):
    name, is_exact = "redfield", False

    def prepare(self, point: Point, refinement: Refinement, purpose: Purpose, tick: Tick) -> Prepared:
        return MasterEquation(point, purpose)

    def builds_fields_in(self, point: Point) -> bool:
        return True

    def affordable_bond(self, point: Point) -> int:
        return 1

    def job(self, point: Point, targets: list[Target]) -> Job:
        return RedfieldJob(quantity_for(self, point, targets))

    def cost(self, point: Point, targets: list[Target]) -> float:
        """This is a rough fit to measured times."""
        return len(targets) * (0.5 if point.model.shapes else 0.02) * (1 + (point.model.dimension / 16) ** 3)

    def oscillator_levels(self, point: Point, target: Target, level: int, tick: Tick) -> list[int]:
        return Truncations(quantity_for(self, point, [target])).levels(Refinement(LEVEL, max_bond=1), tick)

    def refusals(self, point: Point, asked: Asked) -> Iterator[Remark]:
        for contact in point.model.active_contacts:
            if math.isinf(contact.bath.dephasing_limit()) and _dephases(point, contact):
                problem = f"is redfield, whose rate of pure dephasing is infinite in the sub-Ohmic bath {contact.name}"
                yield "numerics.engine", f"{problem}. Use uniform."
            if point.numerics.lamb_shift and contact.is_wide and not _is_linear(point, contact):
                problem = f"is infinite in the wide lead {contact.name}, as L†L + LL† of its coupling is not a number"
                yield "numerics.lamb_shift", f"{problem}. Give the lead a bandwidth."

    def doubts(self, point: Point, asked: Asked) -> Iterator[Remark]:
        model, span = point.model, _span(point)
        if not (model.shapes and model.active_contacts):
            return
        widths = [1 / contact.bath.correlation_time() for contact in model.active_contacts]
        slow, times = SLOW * min(model.smallest_gap(span), *widths), model.telling_times(span)
        if any(shape.jumps(span) or abs(shape.slope(times)).max() > slow * shape.height() for shape in model.shapes):
            yield "numerics.engine", "is redfield, which takes the drives and switches to be slow. These are not."


def _is_linear(point: Point, contact: Contact) -> bool:
    copies = (own.coupling for own in point.model.contacts if own.name == contact.name)
    both = np.sum([own @ own.conj().T + own.conj().T @ own for own in copies], axis=0)
    return bool(abs(both - both[0, 0] * np.eye(len(both))).max() <= UNCOUPLED * abs(both).max())


def _span(point: Point) -> float:
    return float(point.times.max(initial=0)) or point.model.period() or 0.0


def _dephases(point: Point, contact: Contact) -> bool:
    """Whether S has an element between two levels of the same energy, or on its diagonal."""
    times = point.model.telling_times(_span(point)) if point.model.drives else np.zeros(1)
    energies, vectors = np.linalg.eigh(point.model.hamiltonian_at(times))
    elements = abs(vectors.conj().swapaxes(1, 2) @ contact.coupling @ vectors)
    is_degenerate = abs(energies[:, None] - energies[..., None]) < NEAR_ZERO * contact.bath.bandwidth()
    return bool(np.any(elements[is_degenerate] > UNCOUPLED * elements.max()))
