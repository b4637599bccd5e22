"""What must be remembered of the outcomes, and the model with a register that remembers it.

A *record* is the set of the conditions that hold and that something may still ask for. The outcomes themselves are not
kept, so feedback at the very instant of a measurement needs no memory at all.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from hpcheat.arrays import Array
from hpcheat.model.conditions import Condition
from hpcheat.model.drive import Drive
from hpcheat.model.operations import NEGLIGIBLE, Occasion, Operation, occasions
from hpcheat.model.register import Event, Register
from hpcheat.model.system import Model

MOST_RECORDS = 32  # the cost grows as the square of their number
MOST_BRANCHES = 4096  # Kraus operators of one instant, each of which is applied on its own
OFF = 1e-15  # the share of its height below which a drive no longer asks for its condition

Record = frozenset[Condition]
Stage = frozenset[Record]  # the records that there can be between two instants
State = tuple[tuple[Condition, ...], int]  # of the register: the conditions that act all the time, and a number


class TooMuch(ValueError):
    """The operations are past a limit. The text is the rest of a sentence about them."""


class Branch(NamedTuple):
    """One way in which the operations of an instant can go."""

    kraus: Array
    record: Record
    outcomes: tuple[tuple[str, float], ...] = ()


class Records:
    """The records over a run of the length `span`, or over one period of a limit cycle."""

    def __init__(self, model: Model, span: float, is_a_cycle: bool):
        self.model, self.span, self.is_a_cycle = model, span, is_a_cycle
        self.occasions = occasions(model.operations, span, is_a_cycle)
        self.given = model.given if not is_a_cycle else None
        self.lasting = {own for own in (self.given, *(drive.condition for drive in model.drives)) if own}
        self.conditions = self.lasting | {own.condition for own in model.operations if own.condition}
        self.branches, self.event = cache(self._branches), cache(self._event)
        self.asked = self._still_asked()
        self.stages = self._stages_from(frozenset([Record()]))
        if is_a_cycle:
            first = self.stages[-1]
            while not (stages := self._stages_from(first))[-1] <= first:
                first |= stages[-1]
            self.stages = [*stages[:-1], first]
        self.states = sorted({state for stage in set(self.stages) for state in self._encoded(stage).values()})
        _refuse_many(len(self.states))

    def _still_asked(self) -> list[Record]:
        """Return the conditions that are needed after each instant. They are found backwards, and twice in a cycle."""
        times, needed = (
            self.model.telling_times(self.span),
            [{self.given} if self.given else set() for _ in self.occasions],
        )
        after = np.searchsorted([own.time for own in self.occasions], times) - 1
        for drive in self.model.drives if needed else ():
            if drive.condition:
                is_on = (abs(drive.shape(times)) > OFF * drive.shape.height()) & ((after >= 0) | self.is_a_cycle)
                for place in np.unique(after[is_on]).tolist():
                    needed[place].add(drive.condition)
        later = set[Condition]()
        for place in list(reversed(range(len(needed)))) * (2 if self.is_a_cycle else 1):
            needed[place] |= later
            later = set(needed[place])
            for operation in reversed(self.occasions[place].operations):
                if operation.condition:
                    later.add(operation.condition)
                else:
                    later = {condition for condition in later if condition.name != operation.name}
        return list(map(frozenset, needed))

    def _stages_from(self, first: Stage) -> list[Stage]:
        stages = [first]
        for occasion, asked in zip(self.occasions, self.asked, strict=True):
            branches = (branch for record in stages[-1] for branch in self.branches(occasion.operations, record))
            stages.append(frozenset(branch.record & asked for branch in branches))
            _refuse_many(len(stages[-1]))
        return stages

    def _branches(self, operations: tuple[Operation, ...], record: Record) -> list[Branch]:
        branches = [Branch(np.eye(self.model.dimension), record)]
        for operation in operations:
            if len(branches) * len(operation.kraus) > MOST_BRANCHES:
                raise TooMuch(f"have more than {MOST_BRANCHES:,} Kraus operators at one instant. Spread them in time.")
            branches = [longer for branch in branches for longer in self._continued(branch, operation)]
        return branches

    def _continued(self, branch: Branch, operation: Operation) -> Iterator[Branch]:
        if operation.condition and operation.condition not in branch.record:
            yield branch
            return
        if operation.name in dict(branch.outcomes):
            raise TooMuch(f"measure {operation.name} twice at one instant. Give each measurement its own name.")
        about_it = {condition for condition in self.conditions if condition.name == operation.name}
        for place, kraus in enumerate(operation.kraus):
            if abs(product := kraus @ branch.kraus).max() > NEGLIGIBLE:
                outcomes = ((operation.name, operation.outcomes[place]),) if operation.name else ()
                true = {condition for condition in about_it if condition.holds_for(operation.outcomes[place])}
                yield Branch(product, branch.record - about_it | true, branch.outcomes + outcomes)

    def _encoded(self, stage: Stage) -> dict[Record, State]:
        """Records that differ only for later operations are numbered afresh at each instant, and so share states."""
        taken, states = Counter[tuple[Condition, ...]](), {}
        for record in sorted(stage, key=sorted):
            acting = tuple(sorted(record & self.lasting))
            states[record] = acting, taken[acting]
            taken[acting] += 1
        return states

    def projector(self, condition: Condition | None) -> Array:
        """Return the projector on the register's states in which a condition holds."""
        return np.diag([1.0 if not condition or condition in acting else 0.0 for acting, _ in self.states])

    def _event(self, operations: tuple[Operation, ...], before: Stage, after: Stage, asked: Record) -> Event:
        """A state that is not in use at this instant goes the way of one that is, so that the trace is always kept."""
        records, new_states = {state: record for record, state in self._encoded(before).items()}, self._encoded(after)
        rows, one = Occasion(0.0, operations).outcomes(), np.eye(len(self.states))
        kraus, unrecorded, effects = [], [], np.zeros((len(rows), *[len(one) * self.model.dimension] * 2), complex)
        for old, state in zip(one, self.states, strict=True):
            for branch in self.branches(operations, records.get(state, records[min(records)])):
                new = one[self.states.index(new_states[branch.record & asked])]
                kraus.append(np.kron(np.outer(new, old), branch.kraus))
                unrecorded.append(np.kron(np.diag(old), branch.kraus))
                for outcome in branch.outcomes:
                    effects[rows.index(outcome)] += kraus[-1].conj().T @ kraus[-1]
        switches_a_drive = any(drive.condition for drive in self.model.drives)
        return Event(tuple(kraus), effects, Event(tuple(unrecorded), effects) if switches_a_drive else None)

    def register(self) -> Register:
        each = zip(self.occasions, self.stages, self.stages[1:], self.asked, strict=False)
        events = tuple((own.time, self.event(own.operations, *stages)) for own, *stages in each)
        given = np.kron(self.projector(self.given), np.eye(self.model.dimension)) if self.given else None
        return Register(len(self.states), events, self.span if self.is_a_cycle else 0.0, given)


def _refuse_many(records: int) -> None:
    if records > MOST_RECORDS:
        raise TooMuch(
            f"need more than {MOST_RECORDS} combinations of outcomes to be remembered at once, which is the limit. "
            "Ask for each outcome sooner after its measurement, or use fewer conditions."
        )


def with_its_register(model: Model, span: float, is_a_cycle: bool) -> Model:
    """Return the model that an engine runs, in which no drive has a condition."""
    records = Records(model, span, is_a_cycle)
    one = records.projector(None)
    whole = model.mapped(lambda operator: np.kron(one, operator))
    drives = [Drive(np.kron(records.projector(own.condition), own.operator), own.shape) for own in model.drives]
    return replace(
        whole,
        initial_state=np.kron(np.diag(one[0]), model.initial_state),
        drives=tuple(drive for drive in drives if drive.operator.any()),
        operations=tuple(replace(own, times=own.times.for_ever()) if is_a_cycle else own for own in whole.operations),
        fermions=None if model.fermions is None else np.tile(model.fermions, len(one)),
        oscillators=(),
        given=records.given,
        register=records.register(),
    )
