"""The efficiency on many ranks, simulated with the real queue and costs measured from the real driver.

python benchmarks/efficiency.py
"""

from __future__ import annotations

import heapq
import json
from collections import deque
from dataclasses import dataclass

import numpy as np
from common import HERE, row
from launching import launch, output_of

from hpcheat.driver import ranks, tasks, world

SECONDS, TASKS_FOR_EACH = 0.5, 100
SPREAD = 0.3  # of the logarithm of a task's time, which the queue does not foresee
MEASURED = 128, 12_800  # tasks, to tell the fixed costs from those of each task
REAL_RANKS, REAL_TASKS_FOR_EACH = 64, 40


@dataclass(frozen=True)
class Costs:
    """Seconds for each task, but for the first."""

    fixed: float  # of a run, on rank 0
    alone: float  # on rank 0 while the others wait: making the file, ordering the tasks, the summary
    planning: float  # shared by all ranks
    service: float  # on rank 0, which takes the messages and writes every result
    own: float  # on the rank that computes it


def real(size: int, count: int, seconds: float) -> dict[str, float]:
    command = [*launch(size), str(HERE / "sleepers.py"), str(count), str(seconds)]
    return json.loads(output_of(command, 600))


def measured() -> Costs:
    few, many = (real(2, count, 0) for count in MEASURED)
    fixed, alone = (found["whole"] - found["lead"] - found["shared"] for found in (few, many))
    each = (alone - fixed, 2 * many["shared"], many["_serve"], many["compute"])
    return Costs(fixed, *(seconds / MEASURED[1] for seconds in each))


def makespan(size: int, durations: list[float], costs: Costs) -> float:
    """From the first task to the last result. Rank 0 answers one message at a time, after a nap if it was idle."""
    queue = tasks.Queue([tasks.Task(k, (), (), (), 1.0, k) for k in range(len(durations))])
    in_hand, free = dict.fromkeys(range(1, size), 0), dict.fromkeys(range(1, size), 0.0)
    finished: list[tuple[float, int, float]] = []
    starting, now = deque(in_hand), 0.0
    while starting or finished:
        arrived, rank, last = (now, starting.popleft(), np.inf) if starting else heapq.heappop(finished)
        now = max(now, arrived + min(world.LONGEST_NAP, max(0, arrived - now) / 10)) + costs.service
        in_hand[rank] -= np.isfinite(last)
        for _ in range(ranks.batch_size(in_hand[rank], last, queue.remaining, size)):
            if task := queue.take(rank):
                in_hand[rank] += 1
                free[rank] = max(free[rank], now) + durations[task.index] + costs.own
                heapq.heappush(finished, (free[rank], rank, durations[task.index]))
    return now


def efficiencies(size: int, costs: Costs) -> tuple[float, float]:
    """From the first task to the last result, and from reading the input to the summary."""
    durations = SECONDS * np.random.default_rng(0).lognormal(-(SPREAD**2) / 2, SPREAD, size * TASKS_FOR_EACH)
    span, ideal = makespan(size, durations.tolist(), costs), durations.sum() / size
    return ideal / span, ideal / (span + costs.fixed + len(durations) * (costs.alone + costs.planning / size))


def main() -> None:
    costs = measured()
    print("Milliseconds:", {name: round(1000 * seconds, 3) for name, seconds in vars(costs).items()})
    row("ranks, simulated", "while the tasks run", "with the checks, and making the file")
    for size in (64, 128, 512, 1024, 4096):
        row(size, *(f"{share:.0%}" for share in efficiencies(size, costs)))
    count = REAL_RANKS * REAL_TASKS_FOR_EACH
    spans = real(REAL_RANKS, count, SECONDS)["lead"], makespan(REAL_RANKS, [SECONDS] * count, costs)
    found, simulated = (f"{REAL_TASKS_FOR_EACH * SECONDS / span:.1%}" for span in spans)
    print(f"From the first task to the last result, {REAL_RANKS} real ranks: {found}; simulated: {simulated}.")


if __name__ == "__main__":
    main()
