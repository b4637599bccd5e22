"""A study as tasks, and the order in which ranks take them."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines import cost
from hpcheat.model.point import Point
from hpcheat.model.record import Target
from hpcheat.storage.layout import Layout, Status

BLOCK = 8  # values of u in a task, where they share one functional
COMPARABLE = 0.25  # a task with this share of the greatest cost may go first, to reuse a functional


@dataclass(frozen=True)
class Task:
    """Some slots of one point."""

    index: int
    slots: tuple[int, ...]
    targets: tuple[Target, ...]
    before: tuple[int, ...]  # each slot's status when the run began
    cost: float
    group: int  # tasks of one group use the same functionals


def _blocks(point: Point, targets: dict[int, Target]) -> Iterator[list[int]]:
    """They do not depend on the number of ranks, so any run can take up another's checkpoints."""
    shared: dict[object, list[int]] = defaultdict(list)
    by_field = point.numerics.engine == "tempo"
    for slot, target in targets.items():
        shared[target.field if by_field else target.kind].append(slot)
    for slots in shared.values():
        size = len(slots) if by_field else 1 if point.model.has_uncounted_losses and not point.counts_work else BLOCK
        yield from (slots[first : first + size] for first in range(0, len(slots), size))


def unfinished(layout: Layout, status: Array) -> list[Task]:
    status = status.reshape(layout.study.size, -1)
    wanted = ~np.isin(status, (Status.DONE, Status.UNUSED))
    groups: dict[object, int] = {}
    tasks: list[Task] = []
    for index in np.flatnonzero(wanted.any(axis=1)).tolist():
        point, before = layout.study.point(index), status[index].tolist()
        targets = {slot: target for slot, target in layout.targets(point).items() if wanted[index, slot]}
        baths = frozenset((contact.bath, contact.coupling.tobytes()) for contact in point.model.contacts)
        for slots in _blocks(point, targets):
            chosen = [targets[slot] for slot in slots]
            group = groups.setdefault(baths if point.numerics.engine == "uniform" else len(tasks), len(groups))
            tasks.append(
                Task(
                    index,
                    tuple(slots),
                    tuple(chosen),
                    tuple(before[s] for s in slots),
                    cost.estimate(point, chosen),
                    group,
                )
            )
    return tasks


class Queue:
    """Costliest first. Among tasks of comparable cost, a rank keeps to the functionals that it has built."""

    def __init__(self, tasks: list[Task]):
        ordered = sorted(tasks, key=lambda task: -task.cost)
        self.remaining = len(ordered)
        self.by_group: dict[int, deque[Task]] = defaultdict(deque)
        for task in ordered:
            self.by_group[task.group].append(task)
        self.ordered, self.untouched = deque(ordered), deque(self.by_group)
        self.last_group: dict[int, int] = {}
        self.touched: set[int] = set()

    def take(self, rank: int) -> Task | None:
        if not self.remaining:
            return None
        while not (tasks := self.by_group[self.ordered[0].group]) or tasks[0] is not self.ordered[0]:
            self.ordered.popleft()  # it was taken through its group
        while self.untouched and self.untouched[0] in self.touched:
            self.untouched.popleft()
        costliest = self.ordered[0]
        choices = (self.last_group.get(rank, -1), self.untouched[0] if self.untouched else -1, costliest.group)
        group = next(g for g in choices if self.by_group[g] and self.by_group[g][0].cost >= COMPARABLE * costliest.cost)
        self.last_group[rank], self.remaining = group, self.remaining - 1
        self.touched.add(group)
        return self.by_group[group].popleft()
