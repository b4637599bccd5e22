"""Carrying out a schedule, in such a way that a checkpoint can take it up again."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines import schedule
from hpcheat.engines.algebra.terms import Instant
from hpcheat.engines.journal import Page
from hpcheat.engines.schedule import Apart, Clock, Evolve, Flow, Insert, Operate, Read, Step, Switch
from hpcheat.engines.solve.motion import Motion
from hpcheat.engines.solve.propagators.base import Progress
from hpcheat.engines.solve.propagators.evolution import Evolution
from hpcheat.engines.solve.settings import SolverSettings
from hpcheat.model.register import Event

READS_AT_ONCE = 64  # whose closing steps are taken as one batch, which saves Python's time


@dataclass(frozen=True, eq=False)
class Moment:
    """The run at one of the times that it reads."""

    index: int  # among those times
    state: Array  # the vector of a `Motion`
    values: Array  # of the controls, just before that time
    work: float  # done by the drives and switches until then, if anything is counted
    operation_energy: float
    traces: Array | None = None  # for each state of the batch, what a `Read` with closing steps gives


class Runner:
    """It needs a `flow` for the steps `Apart`. `end` is the last time on any clock."""

    def __init__(self, motion: Motion, end: float, solver: SolverSettings, flow: Flow | None = None, repeats: int = 1):
        self.motion, self.backend, self.solver, self.flow = motion, motion.backend, solver, flow
        self.evolution = Evolution(motion, end, solver, repeats)

    @property
    def shortest_step(self) -> float:
        return self.flow.shortest if self.flow else self.evolution.steps.shortest

    def through(self, times: Array, y: Array, before: Array, page: Page | None = None) -> Iterator[Moment]:
        """Run the model's own protocol from t = 0. `before` holds the controls' values before that."""
        return self.run(schedule.protocol(self.motion.equation, times, before), y, page)

    def run(self, steps: Sequence[Step], y: Array, page: Page | None = None) -> Iterator[Moment]:
        """Yield the moments that the page has not yet seen."""
        page, reads = {} if page is None else page, [step for step in steps if isinstance(step, Read)]
        progress = Progress(*page["progress"].tolist()) if "progress" in page else Progress()
        y, forms = page.get("state", y if self.motion.equation.is_real else y + 0j), dict[Read, Array]()

        def save() -> None:
            page.update(state=y, progress=np.array(list(vars(progress).values()), float))

        for step in steps[int(progress.steps_done) :]:
            if isinstance(step, Evolve):
                progress.now = max(progress.now, step.start)
                while progress.now < step.stop:
                    reached = self.evolution.advance(y, step, progress)
                    for progress.now, y in reached:
                        while (done := int(progress.reads_done)) < len(step.times) and progress.now >= step.times[done]:
                            yield Moment(
                                step.first_index + done,
                                y,
                                step.values(progress.now),
                                progress.work,
                                progress.operation_energy,
                            )
                            progress.reads_done += 1
                    save()
            elif isinstance(step, Read):
                if self.flow and step not in forms:
                    forms = self._closing_forms(reads, step, y)
                traces = np.einsum("mbe,mbe->b", forms[step], self.motion.members(y)) if self.flow else None
                yield Moment(step.index, y, step.values, progress.work, progress.operation_energy, traces)
            else:
                y = self._changed(y, step, progress)
            progress.steps_done, progress.reads_done = progress.steps_done + 1, 0
            save()
        page.pop("state", None)

    def _changed(self, y: Array, step: Apart | Insert | Operate | Switch, progress: Progress) -> Array:
        motion, counting = self.motion, self.motion.counting
        if isinstance(step, Insert):
            return motion.packed(self.backend.multiplied(step.operator, motion.members(y)))
        if isinstance(step, Apart):
            assert self.flow
            return motion.packed(self.flow.forwards(motion.members(y), step)) if step.durations.any() else y
        if isinstance(step, Operate):
            return self._operated(y, step, progress)
        change = step.after - step.before
        if counting.counts and change[motion.equation.varies].any():
            progress.work += (change * motion.energies(y))[motion.equation.varies].sum()
        return (
            motion.inserted(y, counting.sudden(step.before, step.after)) if change[counting.felt_controls].any() else y
        )

    def _operated(self, y: Array, step: Operate, progress: Progress) -> Array:
        motion, members, instant = self.motion, self.motion.members(y), Instant.of(step.values)

        def applied(event: Event, x: Array) -> Array:
            return self.backend.action(motion.equation.operation(event), instant)(np.ascontiguousarray(x))

        if step.chosen is not None:
            return motion.packed(np.where(step.chosen[:, None], applied(step.event, members), members))
        if motion.counting.counts:
            after = motion.inserted(y, motion.counting.operation(step.event, step.values))
        else:
            after = motion.packed(applied(step.event, members), motion.tallies(y))
        if np.isrealobj(y):
            first = members[:, :1]
            operated = applied(step.event.before_the_feedback or step.event, first)
            progress.operation_energy += (motion.energies_of(operated - first)[0] @ step.values).real
            progress.work += (motion.energies_of(motion.members(after)[:, :1] - first)[0] @ step.values).real
        return after

    def _closing_forms(self, reads: list[Read], wanted: Read, y: Array) -> dict[Read, Array]:
        """Take the forms of this read and of some around it backwards through their closing steps.

        Without any shape the clocks do not matter, and most of those forms are then the same.
        """
        assert self.flow
        at_once = int(np.clip(self.solver.memory.working_states(2 * len(y)), 1, READS_AT_ONCE))
        first = reads.index(wanted) // at_once * at_once
        reads, batch = reads[first : first + at_once], self.motion.members(y).shape[1]
        closing = [_as_one_batch(steps) for steps in zip(*(read.closing for read in reads), strict=True)]
        distinct = which = np.arange(len(reads) * batch)
        if wanted.operators is not None:
            forms = self.backend.form(np.concatenate([np.asarray(read.operators) for read in reads]))
        else:
            if closing and not self.backend.model.shapes:
                durations = np.transpose([step.durations for step in closing])
                _, distinct, which = np.unique(durations, axis=0, return_index=True, return_inverse=True)
            forms = np.repeat(self.backend.trace_form, len(distinct), axis=1)
        for step in closing[::-1]:
            forms = self.flow.backwards(forms, step.of(distinct)) if step.durations.any() else forms
        return dict(zip(reads, np.split(forms[:, which.ravel()], len(reads), axis=1), strict=True))


def _as_one_batch(steps: Sequence[Apart]) -> Apart:
    def joined(clocks: list[Clock | None]) -> Clock | None:
        return clocks[0] and Clock(np.concatenate([clock.times for clock in clocks if clock]), clocks[0].speed)

    ket, bra = joined([step.ket for step in steps]), joined([step.bra for step in steps])
    return Apart(ket, bra, np.concatenate([step.durations for step in steps]))
