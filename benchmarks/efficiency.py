"""Simulate the real scheduler on many ranks, from task costs measured here: python benchmarks/efficiency.py"""

from __future__ import annotations

import heapq
import time
from collections.abc import Callable

import numpy as np
from common import REFERENCE, row
from threadpoolctl import threadpool_limits

from hpcheat.config import reading
from hpcheat.driver import ranks, tasks
from hpcheat.engines import registry
from hpcheat.engines.uniform.bath import choice
from hpcheat.storage.layout import Layout

MEASURED, SIDE = 3, 64  # points along each axis of the measured grid, and of the simulated one
SERVICE = 1e-3  # seconds of rank 0 for each task: about what overhead.py measures


def _tasks(side: int) -> tuple[Layout, list[tasks.Task]]:
    bath = {
        "alpha": {"start": 0.05, "stop": 1.5, "num": side},
        "cutoff": 5,
        "temperature": {"start": 0.1, "stop": 10, "num": side, "scale": "log"},
    }
    layout = Layout(
        reading.read(
            REFERENCE["weak_T1"]["input"] | {"bath": bath, "counting": {"u": {"start": 0.25, "stop": 8, "step": 0.25}}}
        ).study
    )
    return layout, tasks.unfinished(layout, layout.blank("status"))


def measure() -> tuple[Callable[[tasks.Task, bool], float], float]:
    """The seconds of a task with and without its functionals at hand, and the mean wait for a tick of rank 0."""
    layout, measured = _tasks(MEASURED)
    seconds, gaps, ticks = {}, list[float](), list[float]()
    for task in measured:
        choice.forget_functionals()
        for cached in (False, True):
            ticks[:] = [time.perf_counter()]
            registry.job_for(layout.study.point(task.index), list(task.targets)).run(
                lambda: ticks.append(time.perf_counter())
            )
            seconds[task.index, task.slots, cached] = time.perf_counter() - ticks[0]
            gaps.extend(np.diff(ticks))

    def cost(task: tasks.Task, cached: bool) -> float:
        alpha, temperature = (round(k * (MEASURED - 1) / (SIDE - 1)) for k in divmod(task.index, SIDE))
        return seconds[alpha * MEASURED + temperature, task.slots, cached]

    return cost, float(np.square(gaps).sum() / np.sum(gaps) / 2)


def makespan(todo: list[tasks.Task], size: int, cost: Callable[[tasks.Task, bool], float], wait: float) -> float:
    """Rank 0 answers one request at a time. A rank waits for its tick too, unless it got its task in advance."""
    queue, free, answered, end = tasks.Queue(todo), [(0.0, rank, -1, np.inf) for rank in range(size)], 0.0, 0.0
    while True:
        now, rank, group, last = heapq.heappop(free)
        if (task := queue.take(rank)) is None:
            return end
        answered = max(answered, now) + SERVICE * (size > 1)
        in_advance = size == 1 or (last < ranks.SHORT_TASK and queue.remaining > 2 * size)
        seconds = cost(task, task.group == group)
        end = max(end, finish := answered + wait * (not in_advance) + seconds)
        heapq.heappush(free, (finish, rank, task.group, seconds))


if __name__ == "__main__":
    with threadpool_limits(1):
        seconds_of, tick_wait = measure()
    grid = _tasks(SIDE)[1]
    serial = makespan(grid, 1, seconds_of, 0)
    print(f"{len(grid)} tasks, {serial / 3600:.1f} hours on one rank; a tick comes after {1000 * tick_wait:.0f} ms")
    row("ranks", "seconds", "efficiency", "with tasks 100 times as long")
    for count in (128, 512, 1024, 4096):
        span = makespan(grid, count, seconds_of, tick_wait)
        slow = makespan(grid, count, lambda task, cached: 100 * seconds_of(task, cached), tick_wait)
        row(count, span, f"{serial / count / span:.0%}", f"{100 * serial / count / slow:.0%}")
