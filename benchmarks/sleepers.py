"""The real driver and file, with tasks that sleep and then return a full-sized result. It prints its costs as JSON.

mpiexec -n 64 python benchmarks/sleepers.py TASKS SECONDS
"""

from __future__ import annotations

import json
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from hpcheat.arrays import Array
from hpcheat.driver import ranks, runner, world
from hpcheat.engines import registry
from hpcheat.engines.job import Tick
from hpcheat.model.point import Point
from hpcheat.model.record import Record, Report, Target
from hpcheat.model.samples import CumulantSamples
from hpcheat.statistics.uncertainty import RUNS

COUNT, SECONDS = int(sys.argv[1]), float(sys.argv[2])
spent = defaultdict[str, float](float)


class Sleeper:
    def __init__(self, point: Point, targets: list[Target]):
        self.count = len(point.times)

    def run(self, tick: Tick) -> None:
        tick()
        time.sleep(SECONDS)

    def records(self) -> list[Record | None]:
        samples = CumulantSamples(
            cumulants=np.ones((RUNS, 2, self.count)),
            state=np.ones((RUNS, self.count, 2, 2), complex),
            interaction_energy=np.ones((RUNS, self.count)),
            drive_work=np.ones((RUNS, self.count)),
        )
        return [Record(samples, Report(converged=True))]

    def finished_runs(self) -> int:
        return 0

    def stage(self) -> str:
        return ""

    def save(self) -> dict[str, Array]:
        return {}

    def load(self, saved: dict[str, Array]) -> None:
        pass


def clock(owner: type, name: str, only_if_true: bool = False) -> None:
    method = getattr(owner, name)

    def timed(*arguments: Any) -> Any:
        began, result = time.perf_counter(), method(*arguments)
        spent[name] += (time.perf_counter() - began) * (bool(result) or not only_if_true)
        return result

    setattr(owner, name, timed)


def main(connection: world.World) -> None:
    registry.job_for, ranks.MANY_RANKS = Sleeper, min(ranks.MANY_RANKS, connection.size)
    clock(ranks.Leader, "_serve", only_if_true=True)
    clock(ranks.Leader, "lead")
    clock(ranks.Rank, "compute")
    clock(world.World, "shared")
    bath = {"alpha": {"start": 0.1, "stop": 1, "num": 64}, "cutoff": 5}
    bath["temperature"] = {"start": 1, "stop": 2, "num": COUNT // 64}
    with tempfile.TemporaryDirectory() as own:
        results, began = Path(connection.from_first(own.__str__), "results.h5"), time.perf_counter()
        settings = {"system": {"tunnelling": 1}, "bath": bath, "time": {"end": 1}}
        outcome = runner.run(connection, settings, (), results, runner.Options(quiet=True, serial_io=True))
        whole = time.perf_counter() - began
    assert outcome.summary.done == COUNT
    computing = connection.communicator.reduce(spent["compute"])
    if connection.rank == 0:
        print(json.dumps(spent | {"whole": whole, "compute": computing}))


if __name__ == "__main__":
    with world.connected() as everyone:
        main(everyone)
