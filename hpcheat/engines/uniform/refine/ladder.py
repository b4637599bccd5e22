"""Climb the ladder until successive rungs agree."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick
from hpcheat.engines.uniform.joint.setup import affordable_bond
from hpcheat.engines.uniform.quantities.base import Quantity, Run
from hpcheat.engines.uniform.quantities.by_mode import CurrentSpectrum, HeatSpectrum
from hpcheat.engines.uniform.quantities.chi import Chi
from hpcheat.engines.uniform.quantities.correlation import Correlation, Spectrum
from hpcheat.engines.uniform.quantities.cumulants import Cumulants
from hpcheat.engines.uniform.quantities.steady import Steady
from hpcheat.engines.uniform.refine import verdict
from hpcheat.engines.uniform.refine.archive import Archive
from hpcheat.engines.uniform.refine.verdict import WITNESSES
from hpcheat.engines.uniform.rung import Rung
from hpcheat.model.point import Point
from hpcheat.model.record import Budget, Record, Report, Target

QUANTITIES: dict[str, type[Quantity]] = {
    "cumulants": Cumulants,
    "chi": Chi,
    "steady": Steady,
    "correlation": Correlation,
    "spectrum": Spectrum,
    "heat_spectrum": HeatSpectrum,
    "current_spectrum": CurrentSpectrum,
}
TOP_LEVEL = 14  # its tolerance is near rounding
# Spent on the state, the work and higher cumulants once the rest has converged, by the elements of a state.
FURTHER_LEVELS = {10_000: 3, 30_000: 1}
# For a sampled functional and for hierarchies: the bar, in accuracies, to which higher cumulants are refined,
# and the elements beyond which no rung is spent on them, as it would cost several times all the rest.
HIGHER_CUMULANTS = {True: (1.0, 750), False: (10.0, 4000)}
ATTEMPTS = 3  # at fixed numerics, with other random paths if a run is unphysical
BOND_RETREAT = 0.7  # from one witness to the next, where the budget left no room for rungs
HEAVY_TAIL = 2.0  # the q of J ~ ω^(−q)
MOST_UNSOUND = 4  # such rungs, after which hierarchies are tried in their place
FLUKE = 10.0  # the trace improves about threefold with each rung, so this much worse is a poor fit
TRACE_ROUNDING = 1e-10


@dataclass
class Climb:
    """How far one u has come."""

    sound: list[Run] = field(default_factory=list)  # the best first
    good_since: int | None = None  # the level from which the essential measures have met the accuracy
    doubted: bool = False  # its last run was passed over, so the next is taken as it comes
    damped: bool = False
    unsound_samples: int = 0  # rungs with a sampled functional that damping did not mend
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
        self.kind, self.level = targets[0].kind, 0
        self.archive = Archive(self.quantity)
        self.climbs = {u: Climb() for u in self.quantity.fields}
        self.limited_by = Budget.MET  # what has cut a rung of the ladder short
        self.results: dict[float, Record] = {}

    def save(self) -> dict[str, Array]:
        return self.archive.save()

    def load(self, saved: dict[str, Array]) -> None:
        self.archive.load(saved)

    def stage(self) -> str:
        found = [record.report for record in self.results.values()]
        bonds, errors = [report.bond for report in found], [r.achieved for r in found if math.isfinite(r.achieved)]
        text = f"{self.kind}, rung {self.level + 1}" + (f", bond {max(bonds):.0f}" if bonds else "")
        states = max((report.states for report in found), default=0)
        text += f", {states:,.0f} bath states" if states > max(bonds, default=0) else ""
        return text + (f", error {max(errors):.1e} for {self.numerics.accuracy:g}" if errors else "")

    def records(self) -> list[Record | None]:
        return [self.results.get(u) for u in self.quantity.fields]

    def run(self, tick: Tick) -> None:
        if reason := self.quantity.why_undefined():
            self.results = dict.fromkeys(self.climbs, Record(report=Report(note=reason)))
            return
        self.tick = tick
        self.bond = affordable_bond(self.point)
        with np.errstate(all="ignore"):
            if self.numerics.error_bars:
                self._climb(list(self.climbs))
            else:
                self._single_rung()

    def _single_rung(self) -> None:
        level = min(TOP_LEVEL, max(0, round(math.log(0.1 / self.numerics.accuracy, 4))))
        for u, run in self._at_fixed_numerics(list(self.climbs), Rung(level, self.bond), None).items():
            self.results[u] = self._record(run, [])

    def _climb(self, climbing: list[float], avoids_sampling: bool = False) -> None:
        unsound = []
        for level in range(0, TOP_LEVEL + 1, self._stride()):
            previous = next(iter(self.climbs[climbing[0]].sound), None)
            rung = Rung(level, self.bond, avoids_sampling=avoids_sampling)
            for u, run in self._evaluate(rung, climbing, previous).items():
                self._take(u, run, rung)
            finished = [u for u in climbing if self.climbs[u].finished]
            fixed = self._at_fixed_numerics(finished, rung, previous) if self.numerics.fixed else {}
            for u in finished:
                free = self.climbs[u].sound
                self.results[u] = self._record(fixed.get(u, free[0]), free)
            unsound += [u for u in climbing if u not in finished and self.climbs[u].unsound_samples >= MOST_UNSOUND]
            if not (climbing := [u for u in climbing if u not in finished + unsound]):
                break
        if unsound:
            self.climbs.update({u: Climb() for u in unsound})
            self._climb(unsound, avoids_sampling=True)

    def _stride(self) -> int:
        """A power-law tail gains a mode only every few levels. Rungs closer than that would agree on a biased value."""
        return 1 + any(contact.bath.density.tail() < HEAVY_TAIL for contact in self.point.model.active_contacts)

    def _take(self, u: float, run: Run, rung: Rung) -> None:
        climb, last_chance = self.climbs[u], run.numerics.excess > 1 or rung.level == TOP_LEVEL
        self.limited_by |= int(run.numerics.limited_by)
        if not (last_chance or climb.doubted) and climb.is_fluke(run):
            climb.doubted = True
        elif not self.quantity.fault(run):
            climb.doubted, climb.sound = False, [run, *climb.sound[:WITNESSES]]
            so_far = self._record(run, climb.sound)
            self.results[u] = replace(so_far, report=replace(so_far.report, converged=False, note="unfinished"))
            climb.finished = self._is_good_enough(climb, rung.level)
        else:
            climb.unsound_samples += int(run.numerics.is_sampled)
        if last_chance and not climb.finished:
            climb.sound = self._with_cruder_witnesses(climb.sound or [run], u, rung)
            climb.finished = True

    def _is_good_enough(self, climb: Climb, level: int) -> bool:
        errors = verdict.errors(self.quantity, climb.sound[0], climb.sound)
        if len(climb.sound) <= WITNESSES or not errors.essential <= self.numerics.accuracy:
            return False
        climb.good_since = level if climb.good_since is None else climb.good_since
        elements = climb.sound[0].numerics.states * self.point.model.dimension**2
        further = max((levels for most, levels in FURTHER_LEVELS.items() if elements <= most), default=0)
        slack, most = HIGHER_CUMULANTS[bool(climb.sound[0].numerics.is_sampled)]
        slack = slack if elements <= most else math.inf
        misses = [error / (slack if name[0] == "k" else 1) for name, error in errors.further.items()]
        return max(misses, default=0) <= self.numerics.accuracy or level - climb.good_since >= further

    def _evaluate(self, rung: Rung, fields: list[float], previous: Run | None) -> dict[float, Run]:
        """A run that goes wrong is made again with its growing modes damped, and so are all after it."""
        self.level = rung.level
        runs = self.archive.made(rung, [u for u in fields if not self.climbs[u].damped], previous, self.tick)
        for u, run in runs.items():
            is_poor = bool(self.quantity.fault(run)) or self.climbs[u].is_fluke(run)
            self.climbs[u].damped = is_poor and bool(run.numerics.is_sampled)
        damped = [u for u in fields if self.climbs[u].damped]
        runs |= self.archive.made(replace(rung, damped=True), damped, previous, self.tick)
        return {u: runs[u] for u in fields}

    def _at_fixed_numerics(self, fields: list[float], free: Rung, previous: Run | None) -> dict[float, Run]:
        numerics, runs = self.numerics, dict[float, Run]()
        for attempt in range(ATTEMPTS):
            rung = replace(free, **{name: getattr(numerics, name) for name in numerics.fixed}, attempt=attempt)
            runs |= self._evaluate(rung, fields, previous)
            fields = [u for u in fields if self.quantity.fault(runs[u])]
        return runs

    def _with_cruder_witnesses(self, runs: list[Run], u: float, rung: Rung) -> list[Run]:
        """Where the budget ended the climb before there were witnesses, smaller bonds make some."""
        runs = list(runs)
        while len(runs) <= WITNESSES:
            bond = max(1, int(BOND_RETREAT * runs[-1].numerics.bond))
            runs.append(self._evaluate(replace(rung, max_bond=bond, attempt=len(runs)), [u], None)[u])
        return runs

    def _record(self, reported: Run, free: list[Run]) -> Record:
        return verdict.record(self.quantity, reported, free, self.limited_by | int(reported.numerics.limited_by))
