"""Climb the ladder until successive rungs agree."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick
from hpcheat.engines.uniform import rung as rungs
from hpcheat.engines.uniform.joint.setup import affordable_bond
from hpcheat.engines.uniform.quantities.base import Quantity, Run
from hpcheat.engines.uniform.quantities.chi import Chi
from hpcheat.engines.uniform.quantities.cumulants import Cumulants
from hpcheat.engines.uniform.quantities.steady import Steady
from hpcheat.engines.uniform.refine import verdict
from hpcheat.engines.uniform.refine.archive import Archive
from hpcheat.engines.uniform.refine.verdict import WITNESSES
from hpcheat.engines.uniform.rung import Rung
from hpcheat.model.point import Point
from hpcheat.model.record import Budget, Record, Report, Target

QUANTITIES: dict[str, type[Quantity]] = {"cumulants": Cumulants, "chi": Chi, "steady": Steady}
TOP_LEVEL = 14  # its tolerance is near rounding
FURTHER_LEVELS = 3  # spent on the state, the work and higher cumulants, once the rest has converged
ATTEMPTS = 3  # at fixed numerics, with other random paths if a run is unphysical
BOND_RETREAT = 0.7  # from one witness to the next, where the budget left no room for rungs
FLUKE = 10.0  # the trace improves about threefold with each rung, so this much worse is a poor fit
TRACE_ROUNDING = 1e-10


@dataclass
class Climb:
    """How far one u has come."""

    sound: list[Run] = field(default_factory=list)  # the best first
    good_since: int | None = None  # the level from which the essential measures have met the accuracy
    doubted: bool = False  # its last run was passed over, so the next is taken as it comes
    damped: bool = False
    finished: bool = False

    def is_fluke(self, run: Run) -> bool:
        """Now and then the random paths give a poor fit. As a witness it would cost three more rungs."""
        if self.finished or not self.sound:
            return False
        return run.trace_error > FLUKE * self.sound[0].trace_error + TRACE_ROUNDING


class UniformJob:
    """A restart replays the control flow from the archive."""

    def __init__(self, point: Point, targets: list[Target]):
        self.point, self.numerics = point, point.numerics
        self.quantity = QUANTITIES[targets[0].kind](point, tuple(target.field for target in targets))
        self.archive = Archive(self.quantity)
        self.climbs = {u: Climb() for u in self.quantity.fields}
        self.results: dict[float, Record] = {}

    def save(self) -> dict[str, Array]:
        return self.archive.save()

    def load(self, saved: dict[str, Array]) -> None:
        self.archive.load(saved)

    def records(self) -> list[Record | None]:
        return [self.results.get(u) for u in self.quantity.fields]

    def run(self, tick: Tick) -> None:
        if reason := self.quantity.why_undefined():
            self.results = dict.fromkeys(self.climbs, Record(report=Report(note=reason)))
            return
        self.tick = tick
        self.bond = affordable_bond(self.point, self.quantity.lossy and isinstance(self.quantity, Chi))
        with np.errstate(all="ignore"):
            if self.numerics.error_bars:
                self._climb()
            else:
                self._single_rung()

    def _single_rung(self) -> None:
        level = min(TOP_LEVEL, max(0, round(math.log(0.1 / self.numerics.accuracy, 4))))
        for u, run in self._at_fixed_numerics(list(self.climbs), level, None).items():
            self.results[u] = self._record(run, [])

    def _climb(self) -> None:
        climbing = list(self.climbs)
        for level in range(0, TOP_LEVEL + 1, rungs.level_stride(self.point)):
            previous = next(iter(self.climbs[climbing[0]].sound), None)
            for u, run in self._evaluate(Rung(level, self.bond), climbing, previous).items():
                self._take(u, run, level)
            finished = [u for u in climbing if self.climbs[u].finished]
            fixed = self._at_fixed_numerics(finished, level, previous) if self.numerics.fixed else {}
            for u in finished:
                free = self.climbs[u].sound
                self.results[u] = self._record(fixed.get(u, free[0]), free)
            if not (climbing := [u for u in climbing if u not in finished]):
                return

    def _take(self, u: float, run: Run, level: int) -> None:
        climb, last_chance = self.climbs[u], run.numerics.excess > 1 or level == TOP_LEVEL
        if not (last_chance or climb.doubted) and climb.is_fluke(run):
            climb.doubted = True
        elif not self.quantity.fault(run):
            climb.doubted, climb.sound = False, [run, *climb.sound[:WITNESSES]]
            so_far = self._record(run, climb.sound)
            self.results[u] = replace(so_far, report=replace(so_far.report, converged=False, note="unfinished"))
            climb.finished = self._is_good_enough(climb, level)
        if last_chance and not climb.finished:
            climb.sound = self._with_cruder_witnesses(climb.sound or [run], u, level)
            climb.finished = True

    def _is_good_enough(self, climb: Climb, level: int) -> bool:
        errors = verdict.errors(self.quantity, climb.sound[0], climb.sound)
        if len(climb.sound) <= WITNESSES or not errors.essential <= self.numerics.accuracy:
            return False
        climb.good_since = level if climb.good_since is None else climb.good_since
        return errors.everything <= self.numerics.accuracy or level - climb.good_since >= FURTHER_LEVELS

    def _evaluate(self, rung: Rung, fields: list[float], previous: Run | None) -> dict[float, Run]:
        """A run that goes wrong is made again with its growing modes damped, and so are all after it."""
        runs = self.archive.made(rung, [u for u in fields if not self.climbs[u].damped], previous, self.tick)
        for u, run in runs.items():
            self.climbs[u].damped = bool(self.quantity.fault(run)) or self.climbs[u].is_fluke(run)
        damped = [u for u in fields if self.climbs[u].damped]
        runs |= self.archive.made(replace(rung, damped=True), damped, previous, self.tick)
        return {u: runs[u] for u in fields}

    def _at_fixed_numerics(self, fields: list[float], level: int, previous: Run | None) -> dict[float, Run]:
        numerics, runs = self.numerics, dict[float, Run]()
        for attempt in range(ATTEMPTS):
            rung = Rung(level, self.bond, numerics.dt, numerics.memory_time, numerics.precision, attempt)
            runs |= self._evaluate(rung, fields, previous)
            fields = [u for u in fields if self.quantity.fault(runs[u])]
        return runs

    def _with_cruder_witnesses(self, runs: list[Run], u: float, level: int) -> list[Run]:
        """Where the budget ended the climb before there were witnesses, smaller bonds make some."""
        runs = list(runs)
        while len(runs) <= WITNESSES:
            bond = max(1, int(BOND_RETREAT * runs[-1].numerics.bond))
            runs.append(self._evaluate(Rung(level, bond, attempt=len(runs)), [u], None)[u])
        return runs

    def _record(self, reported: Run, free: list[Run]) -> Record:
        budget = Budget.MAX_BOND if self.bond == self.numerics.max_bond else Budget.MAX_MEMORY
        reached = any(run.numerics.bond >= self.bond for run in self.archive.runs.values())
        return verdict.record(self.quantity, reported, free, self.bond, budget if reached else Budget.MET)
