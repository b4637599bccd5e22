"""Refine a result until successive runs agree."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick
from hpcheat.engines.quantities.base import Quantity, Role, Run
from hpcheat.engines.refine import verdict
from hpcheat.engines.refine.archive import Archive
from hpcheat.engines.refinement import Refinement
from hpcheat.model.record import Budget, Record, Report
from hpcheat.statistics.uncertainty import COMPARISON_RUNS

TOP_LEVEL = 14  # its tolerance is near rounding
# Without error bars there is one run, at the level where the error is usually the accuracy: about this at level 0, and
# smaller by this factor on each further level.
FIRST_ERROR, ERROR_RATIO = 0.1, 4
# Once the decisive measures have converged, so many more levels may be spent on the others, by the most elements that a
# joint state has. In a larger model they would cost more than all the rest.
FURTHER_LEVELS = {5000: 3, 30_000: 1}
CYCLE_EFFORT = 4  # an element of a limit cycle counts so many times in that, since it is held at many times
ATTEMPTS = 3  # at the user's fixed numerics, each with other random paths, while the run is unphysical
BOND_RETREAT = 0.7  # between the bonds of the runs that stand in for refinements, where the budget left no room for any
SOLVERS_STRIDE = 4  # the levels between two runs that differ only in the tolerance of the solvers, which is cheap
HEAVY_TAIL = 2.0  # the q of J ~ ω^(−q), below which a bath gains a mode only every few levels
MOST_UNSOUND = 4  # unphysical runs with sampled functionals, after which hierarchies are tried in their place
# The trace improves about threefold on each level. One that is this much worse than the last, beyond rounding, shows a
# poor draw of the random paths.
OUTLIER, TRACE_ROUNDING = 10.0, 1e-10


@dataclass(frozen=True)
class HigherCumulants:
    """How far the cumulants beyond the variance are refined."""

    slack: float  # the bar that is good enough, in units of the accuracy
    most_elements: int  # of a joint state, beyond which a further level would cost several times all the rest


WITH_SAMPLED_BATHS, WITH_HIERARCHIES = HigherCumulants(1.0, 750), HigherCumulants(10.0, 4000)


@dataclass
class Sequence:
    """How far the refinements of one u have come."""

    sound: list[Run] = field(default_factory=list)  # the last few runs that were physical, the best first
    good_since: int | None = None  # the level from which the decisive measures have met the accuracy
    has_skipped: bool = False  # its last run was passed over as an outlier, so the next is taken as it comes
    damped: bool = False
    unsound_samples: int = 0  # runs with a sampled functional that damping did not mend
    finished: bool = False

    def is_outlier(self, run: Run) -> bool:
        """Whether the run is a poor fit by chance. If it were compared with, it would cost three more levels."""
        if self.finished or not self.sound:
            return False
        return run.trace_error > OUTLIER * self.sound[0].trace_error + TRACE_ROUNDING


class RefinedJob:
    """A restart goes through the same decisions again, and takes the finished runs from the archive."""

    def __init__(self, quantity: Quantity):
        self.quantity, self.point, self.numerics = quantity, quantity.point, quantity.point.numerics
        self.kind, self.level, self.archive = quantity.samples.kind, 0, Archive(quantity)
        self.sequences = {u: Sequence() for u in self.quantity.fields}
        self.limited_by = Budget.MET  # what has cut any run short
        self.results: dict[float, Record] = {}

    def save(self) -> dict[str, Array]:
        return self.archive.save()

    def load(self, saved: dict[str, Array]) -> None:
        self.archive.load(saved)

    def stage(self) -> str:
        found = [record.report for record in self.results.values()]
        bonds, errors = [report.bond for report in found], [r.achieved for r in found if math.isfinite(r.achieved)]
        text = f"{self.kind}, refinement {self.level + 1}" + (f", bond {max(bonds):.0f}" if bonds else "")
        states = max((report.states for report in found), default=0)
        text += f", {states:,.0f} bath states" if states > max(bonds, default=0) else ""
        return text + (f", error {max(errors):.1e} for {self.numerics.accuracy:g}" if errors else "")

    def finished_runs(self) -> int:
        return len(self.archive.runs)

    def records(self) -> list[Record | None]:
        return [self.results.get(u) for u in self.quantity.fields]

    def run(self, tick: Tick) -> None:
        if reason := self.quantity.why_undefined():
            self.results = dict.fromkeys(self.sequences, Record(report=Report(note=reason)))
            return
        if exact := self.quantity.exact():
            self.results = dict.fromkeys(self.sequences, Record(exact, Report(achieved=0.0, converged=True)))
            return
        self.tick = tick
        self.bond = self.quantity.method.affordable_bond(self.point)
        with np.errstate(all="ignore"):
            if self.numerics.error_bars and not self.point.held:
                self._refine(list(self.sequences))
            else:
                self._run_once()

    def _run_once(self) -> None:
        level = min(TOP_LEVEL, max(0, round(math.log(FIRST_ERROR / self.numerics.accuracy, ERROR_RATIO))))
        level = self.point.held.level if self.point.held else level
        for u, run in self._at_fixed_numerics(list(self.sequences), Refinement(level, self.bond), None).items():
            self.results[u] = self._record(run, [])

    def _refine(self, open_fields: list[float], avoids_sampling: bool = False) -> None:
        unsound = []
        for level in range(TOP_LEVEL % self._stride(), TOP_LEVEL + 1, self._stride()):
            previous = next(iter(self.sequences[open_fields[0]].sound), None)
            refinement = Refinement(level, self.bond, avoids_sampling=avoids_sampling)
            for u, run in self._evaluate(refinement, open_fields, previous).items():
                self._take(u, run, refinement)
            finished = [u for u in open_fields if self.sequences[u].finished]
            fixed = self._at_fixed_numerics(finished, refinement, previous) if self.numerics.fixed else {}
            for u in finished:
                free = self.sequences[u].sound
                self.results[u] = self._record(fixed.get(u, free[0]), free)
            unsound += [
                u for u in open_fields if u not in finished and self.sequences[u].unsound_samples >= MOST_UNSOUND
            ]
            if not (open_fields := [u for u in open_fields if u not in finished + unsound]):
                break
        if unsound:
            self.sequences.update({u: Sequence() for u in unsound})
            self._refine(unsound, avoids_sampling=True)

    def _stride(self) -> int:
        """Return the levels between two runs. Under a heavy tail, runs with the same modes would agree on a bias."""
        if not self.quantity.is_truncated:
            return SOLVERS_STRIDE
        baths = [contact.bath for contact in self.point.model.active_contacts if not contact.bath.rotating_wave]
        has_heavy_tail = any(bath.density.tail() < HEAVY_TAIL for bath in baths)
        return 2 if has_heavy_tail and not self.quantity.is_mean_only else 1

    def _take(self, u: float, run: Run, refinement: Refinement) -> None:
        """Add the run to its sequence if it is sound, and decide whether that is finished."""
        sequence, is_last = self.sequences[u], run.numerics.excess > 1 or refinement.level == TOP_LEVEL
        self.limited_by |= int(run.numerics.limited_by)
        if not (is_last or sequence.has_skipped) and sequence.is_outlier(run):
            sequence.has_skipped = True
        elif not self.quantity.fault(run):
            sequence.has_skipped, sequence.sound = False, [run, *sequence.sound[:COMPARISON_RUNS]]
            so_far = self._record(run, sequence.sound)
            self.results[u] = replace(so_far, report=replace(so_far.report, converged=False, note="unfinished"))
            sequence.finished = self._is_good_enough(sequence, refinement.level)
        else:
            sequence.unsound_samples += int(run.numerics.is_sampled)
        if is_last and not sequence.finished:
            sequence.sound = self._with_cruder_runs(sequence.sound or [run], u, refinement)
            sequence.finished = True

    def _is_good_enough(self, sequence: Sequence, level: int) -> bool:
        best, accuracy = sequence.sound[0], self.numerics.accuracy
        errors = verdict.errors(self.quantity, best, sequence.sound)
        if not (verdict.are_enough(self.quantity, sequence.sound) and errors.are_within(accuracy)):
            return False
        sequence.good_since = level if sequence.good_since is None else sequence.good_since
        elements = best.numerics.states * self.point.model.usual_dimension**2
        elements *= CYCLE_EFFORT if self.kind == "steady" and self.point.model.period() else 1
        further = max((levels for most, levels in FURTHER_LEVELS.items() if elements <= most), default=0)
        higher = WITH_SAMPLED_BATHS if best.numerics.is_sampled else WITH_HIERARCHIES
        wants_more = errors.largest(Role.FURTHER) > accuracy
        wants_more |= (
            elements <= higher.most_elements and errors.largest(Role.HIGHER_CUMULANT) > higher.slack * accuracy
        )
        return not wants_more or level - sequence.good_since >= further

    def _evaluate(self, refinement: Refinement, fields: list[float], previous: Run | None) -> dict[float, Run]:
        """A run that goes wrong is made again with its growing modes damped, and so are all after it."""
        self.level = refinement.level
        runs = self.archive.made(refinement, [u for u in fields if not self.sequences[u].damped], previous, self.tick)
        for u, run in runs.items():
            is_poor = bool(self.quantity.fault(run)) or self.sequences[u].is_outlier(run)
            self.sequences[u].damped = is_poor and bool(run.numerics.is_sampled)
        damped = [u for u in fields if self.sequences[u].damped]
        runs |= self.archive.made(replace(refinement, damped=True), damped, previous, self.tick)
        return {u: runs[u] for u in fields}

    def _at_fixed_numerics(self, fields: list[float], free: Refinement, previous: Run | None) -> dict[float, Run]:
        """Make the runs with the settings that the user has fixed, and with those of `free` for the rest."""
        numerics, runs = self.numerics, dict[float, Run]()
        for attempt in range(ATTEMPTS):
            refinement = replace(free, **{name: getattr(numerics, name) for name in numerics.fixed}, attempt=attempt)
            runs |= self._evaluate(refinement, fields, previous)
            fields = [u for u in fields if self.quantity.fault(runs[u])]
        return runs

    def _with_cruder_runs(self, runs: list[Run], u: float, refinement: Refinement) -> list[Run]:
        """Where the budget ended the sequence before there were runs to compare with, smaller bonds make some."""
        runs = list(runs)
        while len(runs) <= COMPARISON_RUNS:
            bond = max(1, int(BOND_RETREAT * runs[-1].numerics.bond))
            runs.append(self._evaluate(replace(refinement, max_bond=bond, attempt=len(runs)), [u], None)[u])
        return runs

    def _record(self, reported: Run, free: list[Run]) -> Record:
        return verdict.record(self.quantity, reported, free, self.limited_by | int(reported.numerics.limited_by))
