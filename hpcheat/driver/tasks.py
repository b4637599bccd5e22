"""A study as tasks, and the order in which ranks take them."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

from hpcheat.arrays import Array
from hpcheat.config.settings.parameters import PARAMETERS
from hpcheat.config.study import Study
from hpcheat.engines import registry
from hpcheat.engines.job import Job
from hpcheat.model.record import Target
from hpcheat.search.job import SearchJob
from hpcheat.storage.layout import Layout, Status, blocks, first_element

SEARCH_EFFORT = 10.0  # about the cost of a search, over that of its optimum alone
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

    @property
    def is_a_search(self) -> bool:
        return self.targets[0].kind == "search"


def maker(study: Study, task: Task) -> Callable[[], Job]:
    """What makes the task's job. It can be sent to another process, with no more of the study than it needs."""
    if task.is_a_search:
        return partial(SearchJob, study, task.index, int(task.targets[0].field))
    return partial(registry.job_for, study.point(task.index), list(task.targets))


def ready(layout: Layout, status: Array, of_searches: bool, indices: Iterable[int] | None = None) -> list[Task]:
    """The unfinished searches or, after those, all else at the points that need no search or have their optimum."""
    study = layout.study
    tasks = (task for task in unfinished(layout, status, indices) if task.is_a_search == of_searches)
    return [task for task in tasks if of_searches or not study.goal or task.index in study.optima]


def unfinished(layout: Layout, status: Array, indices: Iterable[int] | None = None) -> list[Task]:
    """List the unfinished tasks of some points or, by default, of all."""
    study, tasks = layout.study, list[Task]()
    status = status.reshape(study.size, -1)
    of_baths = [path.startswith(("bath", "leads", PARAMETERS)) for path in study.axes]
    for index in range(study.size) if indices is None else indices:
        before = status[index].tolist()
        if not (wanted := {slot for slot, code in enumerate(before) if code not in (Status.DONE, Status.UNUSED)}):
            continue
        engine = registry.engine_of(point := study.point(index))
        targets = {slot: target for slot, target in layout.targets(point).items() if slot in wanted}
        baths = first_element(
            study.shape, tuple(k * own for k, own in zip(study.position(index), of_baths, strict=True))
        )
        for slots in blocks(point, targets):
            chosen = [targets[slot] for slot in slots]
            group = study.size + index * len(before) + slots[0] if engine.works_by_field else baths
            statuses = tuple(before[slot] for slot in slots)
            cost = engine.cost(point, chosen) * (SEARCH_EFFORT if chosen[0].kind == "search" else 1)
            tasks.append(Task(index, tuple(slots), tuple(chosen), statuses, cost, group))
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
